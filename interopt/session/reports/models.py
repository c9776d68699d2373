"""What FIT understood of a model, and the rows that a robust fit found outlying."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from interopt.engine.run import Run
from interopt.errors import counted, did_you_mean, listing
from interopt.numerics.arrays import Indices
from interopt.problems.fit.statement import LossKind
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.store.text import number

if TYPE_CHECKING:
    from interopt.problems.fit.model import Fit

_MOST_OUTLIERS = 12


def understood(fit: Fit) -> Iterator[Display]:
    rows = counted(len(fit.rows), "row")
    yield Message(f"Columns: {listing(fit.columns, 12)}. Parameters: {listing(fit.names, 12)}. {rows}.")
    if fit.groups:
        labels = fit.groups.labels
        yield Message(f"{counted(len(labels), 'group')} by {fit.groups.name}: {listing(labels, 8)}.")
    if fit.statement.where:
        yield Message(f"WHERE leaves out {counted(len(fit.excluded_rows), 'row')}.")
    if len(rows_lacking := fit.incomplete_rows):
        left_out = f"{counted(len(rows_lacking), 'row')} left out for a missing value"
        yield Message(f"{left_out}: {_places(fit, rows_lacking)}.", Tone.WARNING)
    if loss := _loss(fit):
        yield Message(loss, Tone.HINT)
    for warning in _warnings(fit):
        yield Message(f"WARNING: {warning}", Tone.WARNING)


def _places(fit: Fit, rows: Indices) -> str:
    if fit.table.stacked_names:
        return "; ".join([*(fit.table.place(row) for row in rows[:3].tolist()), *["…"] * (len(rows) > 3)])
    return f"line {listing(map(str, fit.table.lines[rows].tolist()), 6)}"


def _loss(fit: Fit) -> str:
    if fit.kind is LossKind.ROBUST:
        scale = f"{fit.scale:g}{' SIGMA' * (fit.sigma is not None)}"
        source = "" if fit.statement.scale or fit.sigma is not None else ", the scatter of most rows,"
        return f"Residuals beyond {scale}{source} weigh less."
    return {
        LossKind.POISSON: "f is the Poisson deviance.",
        LossKind.LIKELIHOOD: "f is -2 times the sum of the rows' log-likelihoods.",
    }.get(fit.kind, "")


def _warnings(fit: Fit) -> Iterator[str]:
    by_name = fit.table.by_name
    in_model = {by_name[name].name for name in fit.inputs}
    used = {by_name[name].name for name in fit.columns}
    unused = [name for name, column in by_name.items() if column.name not in used]
    # A parameter often shares its letter with a column, as T with t, unless the model then lacks that column.
    alike = {name.casefold(): name for name, column in by_name.items() if column.name not in in_model}
    left = fit.statement.left_text.casefold()
    for name in fit.names[:1000]:
        spelling = alike.get(name.casefold()) if name.casefold() != left else None
        hint = f" Did you mean {spelling}?" if spelling else did_you_mean(name, unused) if len(name) > 2 else ""
        if hint and (spelling or name in fit.ungrouped_names):
            yield f"{name} is no column, so it is taken for a parameter.{hint}"
    if not fit.inputs and not fit.groups:
        yield "the model uses no column, so it can only fit a constant."
    if fit.kind is LossKind.POISSON and not (is_whole := fit.measured == np.round(fit.measured)).all():
        yield (
            f"{fit.place_of(is_whole)}: {fit.statement.left_text} is {fit.measured[is_whole.argmin()]:g}. POISSON's "
            "errors hold for raw counts, not for rates or corrected counts."
        )


def outliers(run: Run) -> Iterator[Display]:
    """The outliers of a robust fit, the worst first."""
    fit, x = run.problem.fit, run.state.point.x
    if fit is None or fit.kind is not LossKind.ROBUST:
        return
    residuals, found = -fit.residuals(x), np.flatnonzero(fit.outliers(x))
    if not len(found):
        yield Message("No row is an outlier.", Tone.HINT)
        return
    name, across = fit.against
    rows = [["ROW", "PLACE", name, fit.statement.left_text, "RESIDUAL" + "/SIGMA" * (fit.sigma is not None)]]
    for at in found[np.argsort(-np.abs(residuals[found]), kind="stable")][:_MOST_OUTLIERS].tolist():
        row = int(fit.rows[at])
        place = fit.table.place(row) if fit.table.stacked_names else f"line {fit.table.lines[row]}"
        rows.append([str(row + 1), place, number(across[at], 8), number(fit.measured[at], 8), number(residuals[at], 4)])
    yield Grid(counted(len(found), "outlier").upper(), rows, (1,))
    if len(found) > _MOST_OUTLIERS:
        yield Message("EXPORT FIT file.csv marks them all.", Tone.HINT)
