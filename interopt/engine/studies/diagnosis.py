"""The measurements behind CHECK. Taking them changes nothing in the run."""

import math
from dataclasses import dataclass

import numpy as np

from interopt.engine.derivatives.checking import MOST_CHECKED, Component, Tolerance, check_component, most_calls
from interopt.engine.run import Run
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.noise import measure_noise
from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import EPSILON, Matrix, Vector, all_finite, axis

# Without a gradient, a Hessian takes about n² calls.
_MOST_BY_VALUES = 30
_LENGTHENINGS = 4


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """All of the function that is minimized. `hessian` is over `free`, the variables that no bound holds."""

    noise: float
    is_noisy: bool
    scales: Vector
    # Of the user's own gradient.
    components: list[Component]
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
    return 28 + most_calls(problem.gradient is not None) * size + for_hessian + 4 * size * problem.is_constrained


def diagnose(run: Run) -> Diagnosis:
    try:
        with run.evaluator.uncounted(), np.errstate(all="ignore"):
            return _diagnosis(run)
    except FunctionError as error:
        raise UserError(f"The function failed close to the current point: {error}") from None


def _diagnosis(run: Run) -> Diagnosis:
    evaluator, problem, point = run.evaluator, run.problem, run.state.point.without_derivatives()
    local = Neighbourhood(Candidate(evaluator, point, run.origin, problem.from_formula), problem.from_formula)
    bounds, x, scales = problem.bounds, point.x, local.scales
    inward = np.where(x + 1e-4 * scales > bounds.upper, -1.0, 1.0) * (bounds.lower < bounds.upper)
    direction = (
        local.active.null_space().sum(axis=1)
        if local.active.rows.any()
        else inward * scales * local.random.uniform(0.5, 1.5, len(x))
    )
    noise = measure_noise(local, local.unit(direction)) if direction.any() else local.rounding
    movable = np.flatnonzero(bounds.lower < bounds.upper)[:MOST_CHECKED].tolist()
    given = evaluator.gradient(x) if problem.gradient else np.zeros(len(x))
    components = (
        []
        if problem.from_formula
        else [
            check_component(evaluator, point, index, given[index], scales[index], noise, Tolerance())
            for index in movable
        ]
    )
    is_trusted = problem.gradient is not None and not any(each.is_wrong for each in components)
    gradient = given.copy()
    for each in [] if is_trusted else components:
        gradient[each.variable] = each.measured
    free = [index for index in movable if not local.active.at_bound[index]]
    hessians = None
    if free and len(x) <= (MOST_CHECKED if is_trusted else _MOST_BY_VALUES):
        hessians = _hessian(run, free, scales, noise, is_trusted)
    is_noisy = noise > 1e3 * max(
        local.rounding,
        EPSILON * min(local.total_decrease, float(np.abs(gradient) @ scales) + 1e-3 * local.total_decrease),
    )
    (hessian, error_bound), active = hessians or (None, None), local.active
    checked = components if problem.gradient else []
    return Diagnosis(
        noise,
        is_noisy,
        scales,
        checked,
        gradient,
        free,
        hessian,
        error_bound,
        active.multipliers,
        active.bound_multipliers,
    )


def _felt_step(run: Run, index: int, step: float, room: float, noise: float) -> tuple[float, float]:
    """A step and the second difference over it.

    It is lengthened until that stands out from the noise, for a variable may be far below its natural size.
    """
    point, unit, tried = run.state.point, axis(index, run.problem.size), []
    for trial in (step * 30**power for power in range(_LENGTHENINGS + 1) if not power or step * 30**power <= room):
        sides = run.evaluator.points([point.x + trial * unit, point.x - trial * unit])
        second_difference = sum(each.objective - point.objective for each in sides)
        tried.append((trial, second_difference))
        if not math.isfinite(second_difference):
            break
        if abs(second_difference) > 1e3 * noise:
            return trial, second_difference
    return tried[0]


def _hessian(
    run: Run, free: list[int], scales: Vector, noise: float, uses_gradient: bool
) -> tuple[Matrix, Matrix] | None:
    evaluator, point, bounds = run.evaluator, run.state.point, run.problem.bounds
    if run.problem.from_formula:
        matrix = evaluator.hessian(point.x)[np.ix_(free, free)]
        roots = np.sqrt(np.abs(np.diag(matrix)))
        return (matrix, 1e-13 * np.outer(roots, roots)) if all_finite(matrix) else None
    share = 1e-5 if uses_gradient else min(max((noise / max(abs(point.objective), noise)) ** 0.25, 1e-3), 0.03)
    room = np.minimum(point.x - bounds.lower, bounds.upper - point.x) / 2
    steps = np.minimum(share * scales, room)[free]
    if not uses_gradient:
        felt = [_felt_step(run, index, step, room[index], noise) for index, step in zip(free, steps, strict=True)]
        steps, single = np.reshape(felt, (-1, 2)).T
    moves = [step * axis(index, len(scales)) for index, step in zip(free, steps, strict=True)]
    if uses_gradient:
        changes = np.array(
            [(evaluator.gradient(point.x + move) - evaluator.gradient(point.x - move))[free] for move in moves]
        )
        matrix = changes / (2 * steps[:, None])
        matrix, error_bound = (matrix + matrix.T) / 2, np.abs(matrix - matrix.T)
    else:
        pairs = [(row, column) for row in range(len(free)) for column in range(row + 1)]
        corners = [point.x + sign * (moves[row] + moves[column]) for row, column in pairs for sign in (1, -1)]
        bends = (
            (np.array([each.objective for each in evaluator.points(corners)]) - point.objective)
            .reshape(-1, 2)
            .sum(axis=1)
        )
        matrix = np.zeros((len(free), len(free)))
        for (row, column), second_difference in zip(pairs, bends, strict=True):
            matrix[row, column] = matrix[column, row] = (second_difference - single[row] - single[column]) / 2
        # The diagonal has been measured over two steps, whose difference shows the error of both.
        error = np.sqrt(np.abs(np.diag(matrix) - single) + 4 * noise) / steps
        np.fill_diagonal(matrix, single)
        matrix, error_bound = matrix / np.outer(steps, steps), np.outer(error, error)
    roots = np.sqrt(np.abs(np.diag(matrix)))
    return (matrix, error_bound + 1e-9 * np.outer(roots, roots)) if all_finite(matrix) else None
