"""Plots of a sweep."""

from collections.abc import Sequence

import numpy as np

from interopt.errors import shorten
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector
from interopt.render.axes import Axis
from interopt.render.chart import Chart, wrapped_entries
from interopt.render.spans import ACCENT, CURSOR, MUTED, ORANGE, RED, YELLOW, TextLine, plain
from interopt.session.pictures import SweepCurve, SweepPlot
from interopt.store.text import number, printable

NARROWEST, LOWEST = 25, 10
# A marker fills a cell, so in a lower plot it would stand off the curve.
_ROWS_FOR_MARKERS = 12
_CHANGE, _ANSWER, _DOUBTFUL, _NO_ANSWER = "┊", "•", "?", "✕"
# A curve that varies by less than this share of its size shows only the rounding of its answers.
_LEVEL = 1e-7


def title(shown: SweepPlot) -> str:
    if shown.limit_of:
        return f"Trade-off curve of {shorten(printable(shown.limit_of), 50)}"
    return f"The answer against {printable(shown.name)}"


def span_of(curve: SweepCurve) -> Vector:
    """The values that the vertical axis must reach."""
    values = curve.values[np.isfinite(curve.values)]
    is_level = len(values) and values.max() / 2 - values.min() / 2 <= _LEVEL * np.abs(values).max()
    return values[:1] if is_level else values


def sweep_chart(shown: SweepPlot, curve: SweepCurve, width: int, height: int, margin: int = 7) -> Chart:
    chart = Chart(Axis.around(shown.values), Axis.around(span_of(curve)), width, height, margin)
    has_room = len(shown.values) <= chart.columns / 2 and chart.rows >= _ROWS_FOR_MARKERS
    is_alone = np.convolve(np.pad(np.isfinite(curve.values), 1), np.ones(3), "valid") == 1
    # With a change at nearly every value, as in a family, lines would hide the curve.
    for mark in shown.marks if len(shown.marks) <= chart.columns / 8 else ():
        chart.hatch([chart.column_of(shown.place_of(mark))], _CHANGE, ORANGE)
    order = np.argsort(shown.values)
    chart.draw(shown.values[order], curve.values[order], ACCENT)
    for place, (value, height_there) in enumerate(zip(shown.values, curve.values, strict=True)):
        column = chart.column_of(value)
        if np.isnan(shown.curves[0].values[place]):
            chart.mark_axis([column], _NO_ANSWER, CURSOR if place == shown.here else f"bold {RED}")
        elif np.isfinite(height_there) and shown.outcomes[place] != Outcome.MINIMUM:
            chart.put(chart.row_of(height_there), column, _DOUBTFUL, f"bold {YELLOW}")
        elif np.isfinite(height_there) and (has_room or is_alone[place]):
            chart.put(chart.row_of(height_there), column, _ANSWER, ACCENT)
    for mark in shown.marks:
        chart.mark_axis([chart.column_of(shown.place_of(mark))], mark.letter, f"bold {ORANGE}")
    if shown.here is not None and np.isfinite(curve.values[shown.here]):
        chart.put(chart.row_of(curve.values[shown.here]), chart.column_of(shown.values[shown.here]), "◆", CURSOR)
    return chart


def side_by_side(
    shown: SweepPlot, curves: Sequence[SweepCurve], across: int, width: int, height: int
) -> list[TextLine]:
    """One row of plots, each under its name and its value in the run in view."""
    each = width // across
    lines: list[TextLine] = [[] for _ in range(height)]
    for curve in curves:
        chart = sweep_chart(shown, curve, each - 1, height - 1, 7 if across == 1 else 5)
        value = np.nan if shown.here is None else curve.values[shown.here]
        reading = f" = {number(value, 6)}" if np.isfinite(value) else ""
        label = shorten(printable(curve.name), max(each - chart.margin - len(reading) - 1, 2))
        heading = [(" " * chart.margin + label, "bold"), (reading, MUTED)]
        for line, part in zip(lines, [heading, *chart.lines], strict=False):
            line += [*part, (" " * (each - len(plain(part))), "")]
    return lines


def key(shown: SweepPlot, width: int) -> list[TextLine]:
    entries = []
    if shown.here is not None:
        outcome = shown.outcomes[shown.here]
        place = f"{printable(shown.name)} = {number(shown.values[shown.here], 6)}, run {shown.runs[shown.here]}"
        entries.append(("◆", CURSOR, place + f", {outcome}" * (outcome != Outcome.MINIMUM)))
    entries += [("A", f"bold {ORANGE}", "active constraints change")] * bool(shown.marks)
    has_answer = np.isfinite(shown.curves[0].values)
    is_doubtful = has_answer & (np.array(shown.outcomes) != Outcome.MINIMUM)
    entries += [(_DOUBTFUL, f"bold {YELLOW}", "no verified minimum")] * bool(is_doubtful.any())
    entries += [(_NO_ANSWER, f"bold {RED}", "no answer")] * (not has_answer.all())
    return wrapped_entries(entries, width)
