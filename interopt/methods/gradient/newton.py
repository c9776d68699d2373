from dataclasses import dataclass, replace

import numpy as np

from interopt.methods.beliefs import Trials, promise
from interopt.methods.gradient.bfgs import BFGSState, QuasiNewton, expected_gain, search_to_bounds
from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingMethod, SelfTerminatingState, has_converged
from interopt.methods.tools import Hessians, Tools, Traits
from interopt.numerics.arrays import EPSILON, Matrix, Vector, all_finite, norm_inf
from interopt.numerics.quadratic_program import QPSolution, model_step

# A change of f below this share of it, over a variable's whole size or over 1, is rounding.
_ROUNDING = 10 * EPSILON
_BFGS = QuasiNewton()


@dataclass(frozen=True, eq=False)
class NewtonState(SelfTerminatingState):
    # Of the inverse of the last modified Hessian.
    factor: Matrix | None = None
    # AUTO has it open with so many steps of BFGS, whose estimate `factor` is until then.
    opening_steps: int = 0


class Newton(SelfTerminatingMethod[NewtonState]):
    """Steps to the minimum of the quadratic model from the Hessian: exact for a formula, your hess(x), or else
    from n more gradients. Where f curves downward the curvature's sign is reversed, and near a saddle the
    search follows that direction instead. It meets bounds as BFGS does. Fiacco and McCormick 1968, §8.2, which
    finds the downward direction from a triangular factorization; we use eigenvectors.
    """

    name = "NEWTON"
    summary = "Newton's method with a modified Hessian"
    needs = (Traits, Hessians)
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> NewtonState:
        return NewtonState(point)

    def inverse_hessian_factor(self, state: NewtonState) -> Matrix | None:
        return state.factor

    def step(self, state: NewtonState, tools: Tools) -> NewtonState:
        if state.opening_steps:
            after = _BFGS.step(_as_bfgs(state, tools), tools)
            left = state.opening_steps - 1 if after.point is not state.point else 0
            opened = replace(state, point=after.point, factor=after.factor, opening_steps=left)
            return (
                replace(opened, is_settled=after.is_settled)
                if after.point is not state.point
                else self.step(opened, tools)
            )
        old = state.point
        factor, downward = _modified(tools.use(Hessians).at(old), old, tools)
        solution = model_step(old.x, old.g, factor, tools.bounds)
        if solution is None:
            return state
        scales = tools.scales(old.x)
        if downward is not None and norm_inf(solution.move / scales) < 1e-3:
            downward = downward * (-0.1 if old.g @ downward > 0 else 0.1) / norm_inf(downward / scales)
            solution = QPSolution(solution.z, tools.bounds.clip(old.x + downward) - old.x, solution.multipliers)
            new = _down_from_saddle(old, solution.move, tools)
            if new is not old:
                return replace(state, point=new, factor=factor, is_settled=False)
            solution = model_step(old.x, old.g, factor, tools.bounds) or solution
        new = tools.with_gradient(search_to_bounds(old, solution, tools))
        ahead = model_step(new.x, new.g, factor, tools.bounds) or solution
        is_settled = has_converged(expected_gain(new, ahead), ahead.move, new, tools)
        return replace(state, point=new, factor=factor, is_settled=is_settled)

    def explain(self, before: NewtonState, after: NewtonState, trials: Trials, tools: Tools) -> list[str]:
        if before.opening_steps:
            opening = "It opens with a few steps of BFGS, which keep closer to the slope than Newton's."
            return [opening, *_BFGS.explain(_as_bfgs(before, tools), _as_bfgs(after, tools), trials, tools)]
        old = before.point
        solution = None if after.factor is None else model_step(old.x, old.g, after.factor, tools.bounds)
        return [promise("The model from the Hessian, with any downward curvature reversed,", old, solution)]


def _as_bfgs(state: NewtonState, tools: Tools) -> BFGSState:
    return _BFGS.start(state.point, tools) if state.factor is None else BFGSState(state.point, state.factor, True)


def _down_from_saddle(point: Point, move: Vector, tools: Tools) -> Point:
    """The slope is no guide here, so the search goes by values alone."""
    flat = point.without_derivatives()
    found = tools.search(flat, move)
    return point if found is flat else found


def _modified(hessian: Matrix, point: Point, tools: Tools) -> tuple[Matrix, Vector | None]:
    """A factor of the inverse of a positive definite Hessian, and a direction of downward curvature if any."""
    x, bounds, scales = point.x, tools.bounds, tools.scales(point.x)
    hessian = hessian if all_finite(hessian) else np.zeros_like(hessian)
    # An entry that is only rounding would be magnified by the unit of a variable that f ignores, and send it far away.
    sizes = np.maximum(scales, 1.0)
    is_ignored = np.maximum(np.abs(hessian * sizes).max(axis=1), np.abs(point.g)) * sizes <= _ROUNDING * abs(point.f)
    if is_ignored.any():
        hessian = np.where(is_ignored | is_ignored[:, None], np.diag(abs(point.f) / sizes**2), hessian)
    # Curvature that involves a variable held by its bound must not deflect the step of the others.
    held = ((x <= bounds.lower) & (point.g > 0)) | ((x >= bounds.upper) & (point.g < 0))
    hessian = np.where(held | held[:, None], np.diag(np.abs(np.diag(hessian))), hessian)
    # Where there is no curvature, this much makes a step of the variable's own size.
    least = np.abs(point.g) / scales + 1e-300
    diagonal = np.abs(np.diag(hessian))
    units = 1 / np.sqrt(
        np.maximum(diagonal, np.maximum(1e-8 * np.abs(hessian * scales).max(axis=1) / scales, least / 1e3))
    )
    values, vectors = np.linalg.eigh(hessian * units * units[:, None])
    directions = vectors * units[:, None]
    enough = np.abs(point.g @ directions) * np.abs(directions / scales[:, None]).max(axis=0) / 1e3
    curvatures = np.maximum(np.abs(values), np.maximum(enough, 1e-15 * max(norm_inf(values), 1.0)))
    return directions / np.sqrt(curvatures), directions[:, 0] if values[0] < -1e-6 else None
