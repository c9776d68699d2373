"""Plots of f along single variables."""

import math
from collections.abc import Sequence

import numpy as np

from interopt.errors import shorten
from interopt.render.axes import Axis
from interopt.render.chart import Chart
from interopt.render.spans import ACCENT, CURSOR, MUTED, TextLine, plain
from interopt.session.pictures import Slice
from interopt.store.text import number, printable

KEY: TextLine = [
    (" ◆", CURSOR),
    (" now  ", MUTED),
    ("┃", "bold"),
    (" bound  ", MUTED),
    ("░ infeasible  ╳ undefined", MUTED),
]
_NARROWEST, LOWEST = 30, 7
# A long sum comes out differently by up to this share, when it is worked out for many points at once.
_ROUNDING = 1e-12
# Dim, so that the curve stands out against it.
_SHADED = "#4d5660"
# As light as that shading looks, so that the curve cuts no holes in it.
_BEHIND_THE_CURVE = "on #22282e"


def value_axis(one: Slice, marked: list[float]) -> Axis:
    """The vertical axis. Steep rises are clipped where they would flatten the better half of the curve."""
    sign = -1 if one.maximize else 1
    values = np.sort(sign * one.values[np.isfinite(one.values)])
    if len(values) > 4:
        top = float(values[0]) + 6 * (float(values[len(values) // 2]) - float(values[0]))
        values = np.minimum(values, top) if top > values[0] else values
    if len(values) and values[0] == values[-1] and np.allclose(marked, sign * values[0], _ROUNDING, 0):
        return Axis.around(sign * values)
    return Axis.around(np.append(sign * values, marked))


def slice_chart(one: Slice, width: int, height: int) -> Chart:
    x, value = one.here
    is_in_view = one.xs[0] <= x <= one.xs[-1]
    chart = Chart(Axis.around(one.xs), value_axis(one, [value] * bool(is_in_view)), width, height)
    chart.draw(one.xs, one.values, ACCENT)
    nearest = np.round(np.linspace(0, len(one.xs) - 1, chart.columns)).astype(int)
    infeasible = np.flatnonzero(one.infeasible[nearest]).tolist()
    chart.tint_curves(infeasible, _BEHIND_THE_CURVE)
    chart.hatch(infeasible, "░", _SHADED)
    chart.hatch(np.flatnonzero(np.isnan(one.values[nearest])).tolist(), "╳", _SHADED)
    for bound in one.bounds:
        for row in range(chart.rows) if one.xs[0] <= bound <= one.xs[-1] else ():
            chart.put(row, chart.column_of(bound), "┃", "bold")
    if is_in_view:
        chart.put(chart.row_of(value), chart.column_of(x), "◆", CURSOR)
    return chart


def plots_across(count: int, width: int) -> int:
    return max(1, min(width // _NARROWEST, math.ceil(math.sqrt(count))))


def side_by_side(slices: Sequence[Slice], across: int, width: int, height: int) -> list[TextLine]:
    """One row of small plots, each under its variable's name."""
    each = width // across
    lines: list[TextLine] = [[] for _ in range(height)]
    for one in slices:
        chart = slice_chart(one, each - 1, height - 1)
        label = shorten(f"{printable(one.name)} = {number(one.here[0], 6)}", max(each - chart.margin, 2))
        for line, part in zip(lines, [[(" " * chart.margin + label, "bold")], *chart.lines], strict=False):
            line += [*part, (" " * (each - len(plain(part))), "")]
    return lines
