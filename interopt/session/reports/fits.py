"""What DATA and FIT understood, and the errors of a fit."""

import math
from collections.abc import Iterator

import numpy as np

from interopt.engine.run import Run
from interopt.errors import counted, listing, shorten
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Matrix
from interopt.problems.data.table import Table
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.store.text import number

_MOST_COLUMNS = 40
_MOST_CORRELATED = 10


def table(data: Table) -> Iterator[Display]:
    size = f"{counted(len(data.lines), 'row')} and {counted(len(data.columns), 'column')}"
    separator = f", separated by {data.separator}" * (len(data.columns) > 1 and bool(data.separator))
    yield Message(" ".join([f"{data.file_name}: {size}{separator}.", *data.remarks]))
    has_headings = any(column.heading not in ("", column.name) for column in data.columns)
    rows = [["COLUMN", *["IN THE FILE"] * has_headings, "FROM", "TO", "MISSING"]]
    for column in data.columns[:_MOST_COLUMNS]:
        cells = ["text", "", ""]
        if column.values is not None:
            missing = int(np.count_nonzero(np.isnan(column.values)))
            ends = (np.fmin.reduce(column.values), np.fmax.reduce(column.values))
            digits = 6 if number(ends[0], 4) != number(ends[1], 4) else 15
            cells = [
                *(number(end, max(digits, 8 * column.is_date)) * (missing < len(data.lines)) for end in ends),
                str(missing),
            ]
        rows.append([shorten(column.name, 40), *[shorten(column.heading, 30)] * has_headings, *cells])
    yield Grid(
        "",
        rows + [["…", *[""] * (len(rows[0]) - 1)]] * (len(data.columns) > _MOST_COLUMNS),
        (0, 1) if has_headings else (0,),
    )
    for column in data.columns:
        if column.flaw:
            yield Message(f"WARNING: {column.flaw} That column cannot be used until it is mended.", Tone.WARNING)


def errors(run: Run) -> Iterator[Display]:
    fit, found, names = run.problem.fit, run.uncertainty, run.problem.names
    assert fit is not None and found is not None
    rows = [["PARAMETER", "VALUE", "STANDARD ERROR"]]
    for index, (name, value, error) in enumerate(zip(names, run.state.point.x, found.errors, strict=True)):
        reason = "fixed" if name in run.settings.fixed else "at its bound" if found.held[index] else "not determined"
        rows.append([name, number(value), reason if math.isnan(error) else number(error, 5)])
    yield Grid("THE FIT", rows, (0,))
    freedom = f"DEGREES OF FREEDOM = {found.degrees_of_freedom:,}"
    if not found.degrees_of_freedom:
        yield Message(f"{freedom}, so the data say nothing about their own scatter.", Tone.WARNING)
    elif fit.sigma is None:
        yield Message(f"{freedom}   RESIDUAL DEVIATION = {number(found.deviation, 6)}")
        yield Message("Without SIGMA, the errors take that deviation as the error of every row.", Tone.HINT)
    else:
        yield Message(
            f"{freedom}   CHI²/DOF = {number(found.deviation**2, 5)}   RESIDUAL DEVIATION = "
            f"{number(found.deviation, 5)} SIGMA"
        )
        scaling = f"If SIGMA gives only relative weights, multiply them by {number(found.deviation, 3)}."
        yield Message(
            f"The errors take SIGMA as absolute: the true standard deviation of each row. {scaling}", Tone.HINT
        )
    if found.undetermined.any():
        lost = [names[index] for index in np.flatnonzero(found.undetermined)]
        cause = f"tell {listing(lost)} apart" if len(lost) > 1 else f"determine {lost[0]}"
        yield Message(f"The data cannot {cause}. FIX {lost[-1]}, or take it out of the model.", Tone.WARNING)
    yield from _correlations(names, found.correlations)
    if run.termination.verdict.outcome != Outcome.MINIMUM:
        yield Message(
            "This point is not known to be a minimum, so the errors may mean little. SOLVE goes on.", Tone.WARNING
        )


def _correlations(names: tuple[str, ...], matrix: Matrix) -> Iterator[Display]:
    known = np.flatnonzero(np.isfinite(np.diag(matrix))).tolist()
    if len(known) > _MOST_CORRELATED:
        pairs = sorted(((a, b) for a in known for b in known if a < b), key=lambda pair: -abs(matrix[pair]))
        strongest = [[f"{names[a]}, {names[b]}", f"{matrix[a, b]:.4f}"] for a, b in pairs[:_MOST_CORRELATED]]
        yield Grid("", [["STRONGEST CORRELATIONS", ""], *strongest], (0,))
    elif len(known) > 1:
        rows = [[names[a], *(f"{matrix[a, b]:.4f}" * (b < a) for b in known[:-1])] for a in known[1:]]
        yield Grid("", [["CORRELATION", *(names[b] for b in known[:-1])], *rows], (0,))
