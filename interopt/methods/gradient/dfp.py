"""In Guirguis 1976, A1.5, `inverse_hessian` is H, `move` is alpha times s, and `change` is y."""

from dataclasses import dataclass

import numpy as np

from interopt.methods.base import Method, State
from interopt.methods.beliefs import Shape, Trials, heading, quadratic_model
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Matrix, all_finite


@dataclass(frozen=True, eq=False)
class DFPState(State):
    inverse_hessian: Matrix


class DavidonFletcherPowell(Method[DFPState]):
    """Builds an estimate H of the inverse Hessian from the changes of the gradient, starting from the
    identity, and searches along -H·g. It finishes a quadratic in n iterations. Guirguis 1976, A1.5, where
    the last term of the update is misprinted: it is subtracted. Our safeguard: an update that would make H
    indefinite is skipped.
    """

    name = "D-F-P"
    summary = "variable metric, Davidon, Fletcher and Powell"
    uses_gradient = True
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> DFPState:
        return DFPState(point, np.eye(len(point.x)))

    def step(self, state: DFPState, tools: Tools) -> DFPState:
        old, matrix = state.point, state.inverse_hessian
        new = tools.with_gradient(tools.search(old, -(matrix @ old.g)))
        move, change = new.x - old.x, new.g - old.g
        predicted = matrix @ change
        if move @ change > 0 and predicted @ change > 0:
            added = np.outer(move, move / (move @ change))
            removed = np.outer(predicted, predicted / (predicted @ change))
            if all_finite(updated := matrix + added - removed):
                matrix = updated
        return DFPState(new, matrix)

    def geometry(self, state: DFPState, tools: Tools) -> list[Shape]:
        values, vectors = np.linalg.eigh(state.inverse_hessian)
        return quadratic_model(state.point, vectors * np.sqrt(np.maximum(values, 0.0)))

    def explain(self, before: DFPState, after: DFPState, trials: Trials, tools: Tools) -> list[str]:
        way = heading(before.point, -(before.inverse_hessian @ before.point.g))
        if np.array_equal(before.inverse_hessian, after.inverse_hessian):
            return [f"It searched along -H·g, {way}. The step showed no upward curvature, so H stays as it was."]
        return [f"It searched along -H·g, {way}, and updated H with the change of the gradient."]
