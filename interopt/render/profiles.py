"""Plots of profiles."""

import math
from collections.abc import Sequence

import numpy as np

from interopt.errors import shorten
from interopt.render.axes import Axis
from interopt.render.chart import Chart, wrapped_entries
from interopt.render.spans import ACCENT, CURSOR, MUTED, TextLine, plain
from interopt.session.pictures import ProfileCurve, Profiles
from interopt.store.text import number, printable

# The vertical axis reaches this many times the threshold.
HEADROOM = 1.8
_NARROWEST = 25
_THRESHOLD, _END, _PARABOLA = "╌", "●", "·"


def title(shown: Profiles) -> str:
    """What the plots show."""
    return f"{shown.rise_name} with the others free" + ", at an earlier point" * shown.is_stale


def profile_chart(shown: Profiles, curve: ProfileCurve, width: int, height: int) -> Chart:
    top = HEADROOM * shown.threshold
    chart = Chart(Axis.around(curve.xs), Axis(0.0, top), width, height, margin=4)
    # In every other column, so that the parabola reads as a lighter line than the profile, without colour too.
    places = np.array([chart.position_at(column) for column in range(0, chart.columns, 2)])
    level = chart.row_of(shown.threshold)
    chart.put(level, 0, _THRESHOLD * chart.columns, MUTED)
    for place, rise in zip(places, np.interp(places, curve.xs, curve.parabola), strict=True):
        if rise <= top:
            chart.put(chart.row_of(rise), chart.column_of(place), _PARABOLA, MUTED)
    # The first point above the top is drawn at the top, so that a steep curve does not end in mid-air.
    is_shown = np.convolve(curve.rises <= top, np.ones(3), "same") > 0
    chart.draw(curve.xs, np.where(is_shown, np.minimum(curve.rises, top), np.nan), ACCENT)
    for end in (each for each in curve.ends if np.isfinite(each)):
        rise = min(float(np.interp(end, curve.xs, curve.rises)), top)
        is_crossing = np.isclose(rise, shown.threshold, rtol=0.05)
        chart.put(level if is_crossing else chart.row_of(rise), chart.column_of(end), _END, "bold")
    chart.put(chart.row_of(0.0), chart.column_of(curve.best), "◆", CURSOR)
    return chart


def plots_across(count: int, width: int) -> int:
    return max(1, min(width // _NARROWEST, count if count <= 3 else math.ceil(math.sqrt(count))))


def _label(curve: ProfileCurve, width: int) -> str:
    """The name and the interval, rounded to fit. If an end would then merge with the best value, the name alone."""
    name, texts = printable(curve.name), list(curve.end_texts)
    for digits in range(max(map(len, texts)), 0, -1):
        if len(label := f"{name}: {' to '.join(texts)}") <= width:
            return label
        for side, end in enumerate(curve.ends):
            if math.isfinite(end) and (end == curve.best or number(end, digits) != number(curve.best, digits)):
                texts[side] = min(texts[side], number(end, digits), key=len)
    return shorten(name, width)


def side_by_side(
    shown: Profiles, curves: Sequence[ProfileCurve], across: int, width: int, height: int
) -> list[TextLine]:
    """One row of small plots, each under its variable's name and interval."""
    each = width // across
    lines: list[TextLine] = [[] for _ in range(height)]
    for curve in curves:
        chart = profile_chart(shown, curve, each - 1, height - 1)
        label = _label(curve, max(each - 2, 2))
        indent = min(chart.margin, each - 1 - len(label))
        for line, part in zip(lines, [[(" " * indent + label, "bold")], *chart.lines], strict=False):
            line += [*part, (" " * (each - len(plain(part))), "")]
    return lines


def key(shown: Profiles, width: int) -> list[TextLine]:
    entries = [("◆", CURSOR, "best"), (_END, "bold", "end"), (_THRESHOLD * 2, MUTED, shown.level)]
    return wrapped_entries([*entries, (f"{_PARABOLA} {_PARABOLA}", MUTED, "parabola of ERRORS")], width)
