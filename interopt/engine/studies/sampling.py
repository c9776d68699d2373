"""Values for a picture. Taking them changes nothing in the run."""

from typing import NamedTuple

import numpy as np

from interopt.engine.evaluation.evaluator import FEASIBLE
from interopt.engine.run import Run
from interopt.errors import FunctionError
from interopt.methods.point import Point
from interopt.numerics.arrays import Indices, Mask, Matrix, Vector

# The coordinates of a batch of points, which then take 16 MB.
_BATCH_CELLS = 2_000_000


class Sample(NamedTuple):
    """f at many points. `values` have the user's sign, and are NaN where f is undefined or was not wanted."""

    values: Vector
    infeasible: Mask
    # A row for each of the constraints' rows. Equalities make no point infeasible, for they would leave nothing to see.
    rows: Matrix
    # What the function raised, if it did.
    failure: str = ""


def sample(run: Run, moves: dict[int, Vector], rows: Indices, *, when_infeasible: bool = False) -> Sample:
    """f at points that differ from the current one in the given variables, which may be fixed ones.

    f is never wanted beyond the bounds, and beyond other constraints only `when_infeasible`. Of the constraints'
    rows, only `rows` are returned, though all decide what is feasible.
    """
    evaluator, problem, count = run.evaluator, run.stated_problem, len(next(iter(moves.values())))
    cells = max(problem.size, len(evaluator.rows.equality))
    parts, batch = [], max(1, min(_BATCH_CELLS // cells, count if problem.values_at else 256))
    held, keeps_bounds = evaluator.problem, evaluator.keeps_bounds
    evaluator.problem, evaluator.keeps_bounds = problem, True
    try:
        with evaluator.uncounted(), np.errstate(all="ignore"):
            for first in range(0, count, batch):
                evaluator.interrupts.check()
                xs = np.tile(problem.bounds.clip(run.state.point.x), (min(batch, count - first), 1))
                for index, places in moves.items():
                    xs[:, index] = places[first : first + batch]
                part = _sample_formula(run, xs) if problem.values_at else _sample_by_evaluator(run, xs, when_infeasible)
                parts.append(part._replace(rows=part.rows[rows]))
    finally:
        evaluator.problem, evaluator.keeps_bounds = held, keeps_bounds
    values, infeasible, slacks, failures = zip(*parts, strict=True)
    taken = Sample(np.concatenate(values), np.concatenate(infeasible), np.hstack(slacks), max(failures))
    return taken if when_infeasible else taken._replace(values=np.where(taken.infeasible, np.nan, taken.values))


def as_sample(run: Run, xs: Matrix, values: Vector, rows: Matrix, failure: str = "") -> Sample:
    bounds, equality = run.stated_problem.bounds, run.evaluator.rows.equality
    is_outside = ((xs < bounds.lower) | (xs > bounds.upper)).any(axis=1)
    # A run ends on a border only to within rounding, which must not make every point in line with it infeasible.
    infeasible = np.asarray(is_outside | (rows[:, ~equality] < -FEASIBLE).any(axis=1))
    is_shown = np.isfinite(values) & np.isfinite(rows).all(axis=1) & ~is_outside
    return Sample(np.where(is_shown, values, np.nan), infeasible, rows.T, failure)


def _sample_formula(run: Run, xs: Matrix) -> Sample:
    problem, columns = run.stated_problem, np.ascontiguousarray(xs.T)
    assert problem.values_at is not None
    blocks = [each.values_at(columns) for each in problem.constraints if each.values_at]
    raw = np.vstack([np.zeros((0, len(xs))), *blocks])
    run.evaluator.caller.calls += len(xs)
    return as_sample(run, xs, problem.values_at(columns), run.evaluator.rows.values(raw.T))


def _sample_by_evaluator(run: Run, xs: Matrix, when_infeasible: bool) -> Sample:
    evaluator, inequality, failure = run.evaluator, ~run.evaluator.rows.equality, ""
    points: list[Point] = []

    def is_wanted(x: Vector, rows: Vector) -> bool:
        return when_infeasible or not len(rows) or bool((rows[inequality] >= -FEASIBLE).all())

    # Workers want many points at once; without them, one at a time loses least to a function that raises.
    size = evaluator.resources.workers.count * 2 if evaluator.resources.workers else 1
    while len(points) < len(xs):
        batch = list(xs[len(points) : len(points) + size])
        try:
            points += evaluator.points(batch, is_wanted)
        except FunctionError as error:
            failure = str(error)
            points += [Point(batch[0], np.inf, np.inf, np.zeros(len(inequality)))] * (size == 1)
            size = 1
    values = evaluator.problem.sign * np.array([point.objective for point in points])
    return as_sample(run, xs, values, np.array([point.constraints for point in points]), failure)
