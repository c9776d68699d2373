import math
from dataclasses import dataclass, replace

import numpy as np

from interopt.methods.beliefs import Trials, heading, promise
from interopt.methods.gradient import metric
from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingMethod, SelfTerminatingState, has_converged
from interopt.methods.tools import SearchPath, Tools
from interopt.numerics.arrays import Matrix, is_zero, norm, norm_inf
from interopt.numerics.quadratic_program import QPSolution, model_step


@dataclass(frozen=True, eq=False)
class BFGSState(SelfTerminatingState):
    factor: Matrix
    # False until the factor holds some measured curvature.
    has_curvature: bool = False
    # In sizes of the variables.
    longest_step: float = math.inf


def search_to_bounds(
    point: Point, solution: QPSolution, tools: Tools, *, is_scaled: bool = True, limit: float = math.inf
) -> Point:
    bounds, move = tools.bounds, solution.move
    if not bounds.exist:
        return tools.search(point, move, SearchPath(limit=limit, is_scaled=is_scaled))
    # Beyond the model's step the path bends along the bounds, up to where nothing moves any more.
    ahead = (np.where(move > 0, bounds.upper, bounds.lower) - point.x)[move != 0] / move[move != 0]
    limit = min(float(ahead.max(initial=1.0)), limit)
    path = SearchPath(lambda x: tools.at(bounds.snap(x, point.x)), None, limit, is_scaled, bounds)
    return tools.search(point, move, path)


def expected_gain(point: Point, solution: QPSolution) -> float:
    return -float(point.g.dot(solution.move)) - float(solution.z.dot(solution.z)) / 2


class QuasiNewton(SelfTerminatingMethod[BFGSState]):
    """The quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno. Like D-F-P it learns the inverse
    Hessian from the gradients, but it needs no accurate line searches. Ours starts from the sizes of the
    variables, scales its estimate up whenever that proves too small, and meets bounds by minimizing its model
    within them. Without an exact gradient it takes differences along its own conjugate directions.
    """

    name = "BFGS"
    summary = "quasi-Newton, with bounds"
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> BFGSState:
        return BFGSState(point, metric.first_factor(point, tools))

    def start_with(self, point: Point, inverse_hessian_factor: Matrix | None, tools: Tools) -> BFGSState:
        return (
            super().start_with(point, None, tools)
            if inverse_hessian_factor is None
            else BFGSState(point, inverse_hessian_factor, True)
        )

    def inverse_hessian_factor(self, state: BFGSState) -> Matrix | None:
        return state.factor if state.has_curvature else None

    def step(self, state: BFGSState, tools: Tools) -> BFGSState:
        old, factor = state.point, state.factor
        solution = model_step(old.x, old.g, factor, tools.bounds)
        if solution is None or is_zero(solution.move):
            return replace(state, is_settled=True)
        limit = (
            state.longest_step / norm_inf(solution.move / tools.scales(old.x))
            if state.longest_step < math.inf
            else math.inf
        )
        new = search_to_bounds(old, solution, tools, is_scaled=state.has_curvature, limit=limit)
        if new is old:
            # So near the end, a failed search means that the differences or f itself have run out of digits.
            return replace(state, is_settled=state.has_curvature and expected_gain(old, solution) < 1e-9 * abs(old.f))
        new = tools.with_gradient(new)
        move = new.x - old.x
        z = solution.z * (norm(move) / norm(solution.move))
        if tools.bounds.exist and norm(factor.dot(z) - move) > 1e-6 * norm(move):
            z = metric.coordinates(factor, move)
        factor = metric.updated(factor, z, new.g - old.g, is_first=not state.has_curvature)
        ahead = model_step(new.x, new.g, factor, tools.bounds)
        is_settled = ahead is None or has_converged(expected_gain(new, ahead), ahead.move, new, tools)
        return BFGSState(new, factor, True, state.longest_step, is_settled=is_settled, retries=state.retries)

    def explain(self, before: BFGSState, after: BFGSState, trials: Trials, tools: Tools) -> list[str]:
        old = before.point
        solution = model_step(old.x, old.g, before.factor, tools.bounds)
        if solution is not None and not before.has_curvature:
            return [f"It knew no curvature yet, so it went by the variables' sizes: {heading(old, solution.move)}."]
        return [promise("The model that it has learnt from the gradients", old, solution)]
