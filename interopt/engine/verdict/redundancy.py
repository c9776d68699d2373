"""The verdict on a fit whose model has more parameters than it needs, as a·b·t has.

Where the Jacobian's rank is the same as at any other point, the fitted values stay the same along a smooth valley (the
constant rank theorem), and it is enough to judge a section across it. A run towards infinity loses rank on the way.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.judge import judge
from interopt.errors import listing
from interopt.methods.verdict import Outcome, Verdict
from interopt.numerics.arrays import Mask, Matrix, Vector, all_finite

if TYPE_CHECKING:
    from interopt.problems.fit.model import Fit

# An exact dependence among columns of length 1 leaves a singular value of a few roundings, and nothing near this.
_LEAST_SINGULAR_VALUE = 1e-13
# A parameter takes part in a dependence if its share of the null space is above this.
_LEAST_SHARE = 1e-6


def judge_redundant_fit(candidate: Candidate) -> Verdict | None:
    """The verdict, if this is such a fit and the point a minimum of it."""
    evaluator, x = candidate.evaluator, candidate.point.x
    problem, fit = evaluator.problem, evaluator.problem.fit
    if fit is None or not (fit.has_residuals and problem.from_formula and candidate.exact) or problem.constraints:
        return None
    is_inside = (problem.bounds.lower < x) & (x < problem.bounds.upper)
    null = _null_space(fit, x, is_inside)
    if null is None or not len(null):
        return None
    random, origin = np.random.default_rng(1976), candidate.origin.x
    places = (base * random.uniform(0.5, 1.5, len(x)) for base in (x, origin, np.sign(x), np.sqrt(np.abs(x))))
    others = [
        each for place in places if (each := _null_space(fit, np.where(is_inside, place, x), is_inside)) is not None
    ]
    if not others or any(len(other) < len(null) for other in others):
        return None
    inside = np.flatnonzero(is_inside)
    evaluator.problem = problem.with_fixed({problem.names[index]: x[index] for index in inside[_pivots(null)]})
    try:
        verdict = judge(replace(candidate, inverse_hessian_factor=None))
    finally:
        evaluator.problem = problem
    if verdict.outcome != Outcome.MINIMUM:
        return None
    names = listing((problem.label_of(index) for index in inside[np.linalg.norm(null, axis=0) > _LEAST_SHARE]), most=4)
    reason = (
        f"A local minimum, but it is not unique: other values of {names} give the same fit, and no probe across them "
        "found f lower."
    )
    verdict = replace(verdict, reason=reason, is_level=True, inverse_hessian_factor=None)
    return verdict if problem.is_constrained else replace(verdict, multipliers=None, bound_multipliers=None)


def _null_space(fit: Fit, x: Vector, chosen: Mask) -> Matrix | None:
    """Rows that span it, for the chosen columns of the Jacobian scaled to length 1; None if one of them vanishes."""
    factor = fit.linearized(x)[0][:, chosen]
    lengths = np.linalg.norm(factor, axis=0)
    if not (chosen.any() and all_finite(lengths) and lengths.all()):
        return None
    _, values, directions = np.linalg.svd(factor / lengths)
    return np.asarray(directions[np.count_nonzero(values > _LEAST_SINGULAR_VALUE * values[0]) :])


def _pivots(null: Matrix) -> list[int]:
    """A column for each row, such that holding those parameters removes the whole null space."""
    pivots = []
    for _ in range(len(null)):
        pivots.append(int(np.linalg.norm(null, axis=0).argmax()))
        unit = null[:, pivots[-1]] / np.linalg.norm(null[:, pivots[-1]])
        null = null - np.outer(unit, unit @ null)
    return pivots
