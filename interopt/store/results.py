"""The JSON object of the contract, and the history as CSV."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.start import BadStart
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Indices, Vector
from interopt.problems.fit.statement import LossKind
from interopt.store.wording import run_message

if TYPE_CHECKING:
    from interopt.problems.data.table import Column
    from interopt.problems.fit.model import Fit

FORMAT = 1


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _numbers(values: Vector | None) -> list[float | None] | None:
    return None if values is None else [_number(value) for value in values.tolist()]


def history_rows(run: Run) -> Iterator[dict[str, Any]]:
    for index, row in enumerate(run.history):
        x = _numbers(run.history.x(index))
        yield {"iteration": row.iteration, "evaluations": row.evaluations, "f": _number(row.f), "x": x}


def run_fields(number: int, run: Run) -> dict[str, Any]:
    """A run's fields in the JSON, all but the history."""
    state, termination, sign = run.state, run.termination, run.problem.sign
    fields = {
        "run": number,
        "variables": list(run.problem.names),
        "method": run.settings.method_name,
        "line_search": run.settings.line_search_name,
        "stop": termination.stop.code,
        "outcome": termination.verdict.outcome,
        "message": run_message(run),
        "x": _numbers(state.point.x),
        "f": _number(sign * state.point.objective),
        "violation": _number(run.evaluator.violation(state.point)),
        "iterations": state.iteration,
        "evaluations": state.counts.values,
        "gradient_evaluations": state.counts.gradients,
        "extra_evaluations": run.extra_evaluations,
    }
    if run.swept:
        fields["swept"] = run.swept
    if outputs := run.outputs:
        fields["outputs"] = {name: _number(value) for name, value in outputs.values.items()}
    if run.is_penalized:
        fields |= {"r": run.weight, "penalized": _number(sign * state.point.f)}
    if run.problem.is_constrained:
        fields |= {"multipliers": _numbers(run.multipliers), "constraint_evaluations": state.counts.constraints}
    if merits := run.goodness:
        fields |= {"aic": _number(merits.aic), "bic": _number(merits.bic)}
    if found := run.uncertainty:
        fields |= {"errors": _numbers(found.errors), "correlations": [_numbers(row) for row in found.correlations]}
        if run.is_fit:
            fields |= {"dof": found.degrees_of_freedom, "residual_deviation": _number(found.deviation)}
    fields |= estimate_fields(run)
    return fields


def estimate_fields(run: Run) -> dict[str, Any]:
    """`intervals` and `derived`, if PROFILE and ERRORS have found them at the run's current point."""
    if run.kept_estimates is None:
        return {}
    estimates = run.estimates
    intervals = {name: list(map(_number, ends)) for name, ends in estimates.intervals.items()}
    derived = {
        text: {"value": _number(value), "error": _number(error)} for text, (value, error) in estimates.derived.items()
    }
    return {name: each for name, each in (("intervals", intervals), ("derived", derived)) if each}


def failed_start_fields(
    number: int, names: Sequence[str], x: Vector, settings: Settings, error: BadStart
) -> dict[str, Any]:
    """The record of a run that could not begin."""
    return {
        "run": number,
        "variables": list(names),
        "method": settings.method_name,
        "line_search": settings.line_search_name,
        "stop": None,
        "outcome": Outcome.ERROR,
        "message": error.cause,
        "x": _numbers(x),
        "f": None,
        "violation": None,
        "iterations": 0,
        "evaluations": error.calls,
        "gradient_evaluations": 0,
        "extra_evaluations": 0,
    }


def write_json(file: TextIO, title: str, runs: Sequence[Run], failed: dict[str, Any] | None = None) -> None:
    """Write the results row by row, so that a long history is never in memory twice."""
    records = [(run_fields(number, run), history_rows(run)) for number, run in enumerate(runs, 1)]
    records += [(failed, iter(()))] if failed else []
    file.write(f'{{"format": {FORMAT}, "title": {json.dumps(title)}, "runs": [')
    for index, (fields, rows) in enumerate(records):
        file.write("," * (index > 0) + "\n " + json.dumps(fields, allow_nan=False)[:-1] + ', "history": [')
        file.writelines("," * (place > 0) + "\n  " + json.dumps(row) for place, row in enumerate(rows))
        file.write("]}")
    file.write("]}\n")


def write_table(file: TextIO, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Every CSV goes through here: a spreadsheet must not run a user's text as a formula.

    Excel reads UTF-8 only after a byte order mark. That trips some other readers, so plain ASCII goes without.
    """

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    header = list(header)
    if not "".join(header).isascii():
        file.write("\ufeff")
    writer = csv.writer(file)
    writer.writerow(map(as_text, header))
    writer.writerows(map(as_text, row) for row in rows)


def write_history_csv(file: TextIO, runs: Sequence[Run]) -> None:
    names = list(dict.fromkeys(name for run in runs for name in run.problem.names))
    columns = ["iteration", "evaluations", "f"]
    columns += ["penalized", "violation"] * any(run.problem.is_constrained for run in runs)

    # A swept variable has its column already.
    constants = list(dict.fromkeys(name for run in runs for name in run.swept if name not in run.problem.names))

    def rows() -> Iterator[list[object]]:
        for number, run in enumerate(runs, 1):
            swept = [run.swept.get(name) for name in constants]
            for index, row in enumerate(run.history):
                x = run.history.x(index)
                values = {} if x is None else dict(zip(run.problem.names, x.tolist(), strict=True))
                yield [number, *(getattr(row, column) for column in columns), *map(values.get, names), *swept]

    header = ["run", *columns]
    header += [f"variable {name}" if name in header else name for name in names]
    header += [f"constant {name}" if name in header else name for name in constants]
    write_table(file, header, rows())


def write_fit_csv(file: TextIO, fit: Fit, x: Vector) -> None:
    """The rows that were fitted. A residual is the measured value less the fitted one."""
    left, by_name = fit.statement.left_text, fit.table.by_name
    results = _fit_results(fit, x)
    columns = {name: _cells(by_name[name])[fit.rows] for name in fit.columns}
    if fit.has_residuals and not fit.is_implicit:
        columns = {name: cells for name, cells in columns.items() if name != left} | {left: fit.measured}
    named = [(f"column {name}" if name in results else name, values) for name, values in columns.items()]
    named += results.items()
    blocks = (
        [values[first : first + 10_000].tolist() for _, values in named] for first in range(0, len(fit.rows), 10_000)
    )
    write_table(file, [name for name, _ in named], (row for block in blocks for row in zip(*block, strict=True)))


def _fit_results(fit: Fit, x: Vector) -> dict[str, Vector | Indices]:
    fitted = fit.model(x)
    if not fit.has_residuals:
        return {"log-likelihood": fitted}
    results: dict[str, Vector | Indices] = {"fitted": fitted, "residual": fit.measured - fitted}
    if fit.sigma is not None:
        results["residual/sigma"] = results["residual"] / fit.sigma
    if fit.kind is LossKind.POISSON:
        results["deviance residual"] = -fit.residuals(x)
    if fit.kind is LossKind.ROBUST:
        results["outlier"] = fit.outliers(x).astype(np.intp)
    return results


def _cells(column: Column) -> Any:
    """A column as an array of numbers, or of texts. A missing number is an empty cell."""
    if column.values is None or column.flaw:
        return np.array(column.texts(), object)
    is_missing = np.isnan(column.values)
    return np.where(is_missing, "", column.values.astype(object)) if is_missing.any() else column.values
