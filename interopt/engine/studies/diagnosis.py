"""The measurements behind CHECK. Taking them changes nothing in the run."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from interopt.engine.derivatives.checking import (
    MOST_CHECKED,
    MOST_CHECKS,
    GradientCheck,
    Tolerance,
    check_component,
    check_gradient,
    most_calls,
)
from interopt.engine.derivatives.hessians import (
    Parabola,
    gradient_difference,
    hessian_from_values,
    mixed_differences,
    symmetrized,
)
from interopt.engine.run import Run
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.noise import measure_noise
from interopt.engine.verdict.thresholds import GENERIC_WEIGHTS, THREE_DIGITS
from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import Matrix, Vector, all_finite, axis

# Without a gradient, a Hessian takes about n² calls.
_MOST_BY_VALUES = 30
# How often, and by which factor, a step is lengthened if f hardly responds to it: six decades in all.
_LENGTHENINGS, _GROWTH = 4, 30
# Relative steps of central differences: of gradients, near the cube root of EPSILON, and the range for values.
_GRADIENT_STEP, _VALUE_STEPS = 1e-5, (1e-3, 0.03)
# The least relative error of a Hessian: from a formula, and from differences.
_FORMULA_ROUNDING, _DIFFERENCE_ROUNDING = 1e-13, 1e-9
# The noise is sampled downwards in a variable that is within this scaled distance of its upper bound.
_ROOM_FOR_NOISE = 1e-4
# Seven values at each of up to four spacings.
_CALLS_FOR_NOISE = 28


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """All of the function that is minimized. `hessian` is over `free`, the variables that no bound holds."""

    noise: float
    is_noisy: bool
    scales: Vector
    # Of the user's own gradient.
    check: GradientCheck
    gradient: Vector
    free: list[int]
    hessian: Matrix | None
    # How far each of its entries may be off.
    hessian_error_bound: Matrix | None
    multipliers: Vector
    bound_multipliers: Vector


def evaluations_to_diagnose(run: Run) -> int:
    size, problem = min(run.problem.size, MOST_CHECKED), run.problem
    for_hessian = 0 if problem.gradient or size > _MOST_BY_VALUES else size * (size + 3 + 2 * _LENGTHENINGS)
    return (
        _CALLS_FOR_NOISE
        + most_calls(problem.gradient is not None) * (MOST_CHECKS if problem.gradient and problem.size > size else size)
        + for_hessian
        + 4 * size * problem.is_constrained
    )


@contextmanager
def diagnosing(run: Run) -> Iterator[None]:
    try:
        with run.evaluator.uncounted(), np.errstate(all="ignore"):
            yield
    except FunctionError as error:
        raise UserError(f"The function failed close to the current point: {error}") from None


def diagnose(run: Run) -> Diagnosis:
    with diagnosing(run):
        return _diagnosis(run)


def _diagnosis(run: Run) -> Diagnosis:
    evaluator, problem, point = run.evaluator, run.problem, run.state.point.without_derivatives()
    local = Neighbourhood(Candidate(evaluator, point, run.origin, problem.from_formula), problem.from_formula)
    bounds, x, scales = problem.bounds, point.x, local.scales
    inward = np.where(x + _ROOM_FOR_NOISE * scales > bounds.upper, -1.0, 1.0) * (bounds.lower < bounds.upper)
    direction = (
        local.active.null_space().sum(axis=1)
        if local.active.rows.any()
        else inward * scales * local.random.uniform(*GENERIC_WEIGHTS, len(x))
    )
    noise = local.noise = measure_noise(local, local.unit(direction)) if direction.any() else local.rounding
    movable = np.flatnonzero(bounds.lower < bounds.upper)[:MOST_CHECKED].tolist()
    given = evaluator.gradient(x) if problem.gradient else np.zeros(len(x))
    check = GradientCheck([])
    if not problem.gradient:
        check = GradientCheck(
            [check_component(evaluator, point, k, 0.0, scales[k], noise, Tolerance()) for k in movable]
        )
    elif not problem.from_formula:
        check = check_gradient(evaluator, point, given, scales, noise, Tolerance())
    is_trusted = problem.gradient is not None and not check.wrong
    gradient = given.copy()
    for each in [] if is_trusted else check.components:
        gradient[each.variable] = each.measured
    free = [index for index in movable if not local.active.at_bound[index]]
    hessians = None
    if free and len(x) <= (MOST_CHECKED if is_trusted else _MOST_BY_VALUES):
        hessians = _hessian(run, free, scales, noise, is_trusted)
    hessian, error_bound = hessians or (None, None)
    multipliers = local.active.multipliers, local.active.bound_multipliers
    checked = check if problem.gradient else GradientCheck([])
    return Diagnosis(noise, local.is_noisy, scales, checked, gradient, free, hessian, error_bound, *multipliers)


def _rises(run: Run, moves: list[Vector]) -> list[float]:
    point = run.state.point
    return [each.objective - point.objective for each in run.evaluator.points([point.x + move for move in moves])]


def _resolved_parabola(run: Run, move: Vector, room: float, noise: float) -> Parabola:
    """The parabola over a move along an axis, lengthened until its second difference stands out from the noise.

    A variable may be far below its natural scale. The slope is left at 0, for it cancels in central differences.
    """
    tried = []
    for power in range(_LENGTHENINGS + 1):
        trial = move * _GROWTH**power
        if power and trial.max() > room:
            break
        tried.append(Parabola(trial, 0.0, sum(_rises(run, [trial, -trial]))))
        if not math.isfinite(tried[-1].second_difference):
            break
        if abs(tried[-1].second_difference) > THREE_DIGITS * noise:
            return tried[-1]
    return tried[0]


def _hessian(
    run: Run, free: list[int], scales: Vector, noise: float, uses_gradient: bool
) -> tuple[Matrix, Matrix] | None:
    """The Hessian over the free variables, and a bound on the error of each entry."""
    point, bounds, rounding = run.state.point, run.problem.bounds, _DIFFERENCE_ROUNDING
    balanced = (noise / max(abs(point.objective), noise)) ** 0.25
    share = _GRADIENT_STEP if uses_gradient else float(np.clip(balanced, *_VALUE_STEPS))
    room = np.minimum(point.x - bounds.lower, bounds.upper - point.x) / 2
    moves = [min(share * scales[index], room[index]) * axis(index, len(scales)) for index in free]
    found: tuple[Matrix, Matrix] | None
    if run.problem.from_formula:
        matrix, rounding = run.evaluator.hessian(point.x)[np.ix_(free, free)], _FORMULA_ROUNDING
        found = matrix, np.zeros_like(matrix)
    elif uses_gradient:
        found = _from_gradients(run, free, moves)
    else:
        parabolas = [_resolved_parabola(run, move, room[index], noise) for index, move in zip(free, moves, strict=True)]
        found = _from_values(run, parabolas, noise)
    if found is None or not all_finite(found[0]):
        return None
    roots = np.sqrt(np.abs(np.diag(found[0])))
    return found[0], found[1] + rounding * np.outer(roots, roots)


def _from_gradients(run: Run, free: list[int], moves: list[Vector]) -> tuple[Matrix, Matrix] | None:
    x, gradient, columns = run.state.point.x, run.evaluator.gradient, []
    for move in moves:
        column = gradient_difference(gradient(x - move)[free], [(2 * move.max(), gradient(x + move)[free])])
        if column is None:
            return None
        columns.append(column)
    return symmetrized(np.array(columns))


def _from_values(run: Run, parabolas: list[Parabola], noise: float) -> tuple[Matrix, Matrix] | None:
    """Central differences, as the mean of those towards opposite corners."""
    matrix, doubled, rises = np.zeros((len(parabolas),) * 2), np.zeros(len(parabolas)), partial(_rises, run)
    for corner in ((1, 1), (-1, -1)):
        one_sided = hessian_from_values(parabolas, rises, [corner])
        diagonal = mixed_differences([(each, each) for each in parabolas], rises, [corner])
        if one_sided is None or diagonal is None:
            return None
        matrix, doubled = matrix + one_sided / 2, doubled + np.array(diagonal) / 2
    steps = np.array([each.move.max() for each in parabolas])
    # The diagonal has been measured over two steps, whose difference shows the error of both.
    error = np.sqrt(np.abs(doubled - np.diag(matrix)) + 4 * noise) / steps
    return matrix / np.outer(steps, steps), np.outer(error, error)
