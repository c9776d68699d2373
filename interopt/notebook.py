"""Notebooks, which show a result as a small table beside the convergence plot.

The HTML has no script and no style sheet, and draws in the page's own text colour, so that it suits any theme.
"""

import sys
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from interopt.errors import shorten
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector
from interopt.render.axes import Axis
from interopt.store.text import number, printable

NO_SCREEN = (
    "interopt.explore has no screen here, because a notebook is not a terminal.\n"
    "It solves the problem at once. To step through it, run Python in a terminal."
)
_MOST_VARIABLES, _LONGEST_MESSAGE = 8, 1500
# Each has a contrast of 3 or more on white and on near-black.
_GREEN, _AMBER, _RED, _BLUE = "#22994a", "#bf8300", "#e5484d", "#2f81f7"
_COLOURS = {Outcome.MINIMUM: _GREEN, Outcome.LIMIT: _AMBER, Outcome.STOPPED: _AMBER, Outcome.STALLED: _AMBER}
_FIGURES = {"maxcv": "violation", "optimality": "optimality"}
_COUNTS = {"dof": "degrees of freedom", "nit": "iterations", "nfev": "evaluations", "njev": "derivatives"}
_CELL = "padding:1px 12px 1px 0;border:0;background:none;white-space:nowrap;color:inherit;text-align:"
# The plot's size, and the edges of its frame, in pixels.
_WIDTH, _HEIGHT, _TOP, _RIGHT, _BOTTOM = 360, 190, 24, 346, 154
_DIGIT_WIDTH = 7
# A longer curve is thinned to the highest and lowest point of so many stretches. A short one shows its points.
_STRETCHES, _MOST_MARKED = 300, 40
# Fewer points show no rate, and values within this ratio read better on a linear axis.
_LEAST_FOR_A_RATE, _WIDE_RANGE = 3, 100


def is_in_notebook() -> bool:
    """Whether this is a Jupyter kernel. IPython in a terminal has none."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None


def result_html(fields: Mapping[str, Any], values: Vector) -> str:
    """`values` holds the objective at each iteration."""
    outcome, name = fields.get("outcome", ""), "cost" if "cost" in fields else "f"
    rows = "".join(
        f'<tr style="background:none"><td style="{_CELL}left;opacity:.75">{_text(label)}</td>'
        f'<td style="{_CELL}right">{_text(value)}</td><td style="{_CELL}left;opacity:.75">{_text(remark)}</td></tr>'
        for label, value, remark in _rows(fields, name)
    )
    plot = _plot(values, name, has_converged=outcome == Outcome.MINIMUM) if np.isfinite(values).sum() > 1 else ""
    # The classes keep MathJax from reading a message with two dollar signs as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="font:13px/1.5 system-ui,sans-serif;max-width:760px">'
        f'<div><b><span style="color:{_COLOURS.get(outcome, _RED)}">●</span> {_text(outcome)}</b></div>'
        f"<div>{_text(shorten(str(fields.get('message', '')), _LONGEST_MESSAGE))}</div>"
        '<div style="display:flex;flex-wrap:wrap;gap:8px 16px;align-items:flex-start;margin-top:8px">'
        '<table style="margin:0;border:0;border-collapse:collapse;width:auto;font:inherit;color:inherit;'
        f'font-variant-numeric:tabular-nums">{rows}</table>{plot}</div></div>'
    )


def _text(value: object) -> str:
    return escape(printable(str(value).replace("\n", " ")))


def _rows(fields: Mapping[str, Any], name: str) -> Iterator[tuple[str, str, str]]:
    if np.size(value := fields.get("cost", fields.get("fun", ()))) == 1:
        yield name, number(np.asarray(value, float).item()), ""
    x = np.ravel(fields.get("x", ()))
    shown = len(x) if len(x) <= _MOST_VARIABLES else _MOST_VARIABLES - 1
    for index, error in zip(range(shown), fields.get("errors", np.full(shown, np.nan)), strict=False):
        yield f"x[{index}]", number(x[index], 8), f"± {number(error, 3)}" if np.isfinite(error) else ""
    if shown < len(x):
        yield "…", f"{len(x) - shown:,} more", ""
    yield from ((label, number(fields[key], 3), "") for key, label in _FIGURES.items() if fields.get(key) is not None)
    yield from ((label, f"{fields[key]:,}", "") for key, label in _COUNTS.items() if fields.get(key))


@np.errstate(all="ignore")
def _heights(values: Vector, name: str, *, has_converged: bool) -> tuple[Vector, str, bool]:
    """What is plotted, its title, and whether those are logarithms.

    The distance from the final value shows the rate of convergence, but would make any run look converged.
    """
    distances = np.log10(np.abs(values - values[-1]))
    if has_converged and np.isfinite(distances).sum() >= _LEAST_FOR_A_RATE:
        return distances, f"|{name} − final {name}|", True
    is_wide = bool(0 < _WIDE_RANGE * np.nanmin(values) < np.nanmax(values))
    return np.log10(values) if is_wide else values, name, is_wide


def _plot(values: Vector, name: str, *, has_converged: bool) -> str:
    heights, title, is_logarithmic = _heights(values, name, has_converged=has_converged)
    across, up = Axis(0, len(values) - 1, counts=True), Axis.around(heights, is_logarithmic=is_logarithmic)
    ticks = up.ticks(5)
    left = 10 + _DIGIT_WIDTH * max(len(label) for _, label in ticks)

    def column(iterations: Any) -> Any:
        return left + across.share(iterations) * (_RIGHT - left)

    def row(height: Any) -> Any:
        return _BOTTOM - up.share(height) * (_BOTTOM - _TOP)

    drawn = _thinned(heights)
    points = list(zip(column(drawn), row(heights[drawn]), strict=True))
    grid = "".join(f"M{left} {row(value):.1f}H{_RIGHT}" for value, _ in ticks)
    labels = [
        _label(left, 12, title, "start"),
        _label((left + _RIGHT) / 2, _HEIGHT - 4, "iteration", "middle"),
        *(_label(left - 6, row(value) + 4, label, "end") for value, label in ticks),
        *(_label(column(value), _BOTTOM + 16, label, "middle") for value, label in across.ticks(6)),
    ]
    marks = (f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2.5"/>' for x, y in points if len(points) <= _MOST_MARKED)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title} by iteration" style="max-width:100%">'
        f'<g fill="none" stroke="currentColor"><path d="{grid}" opacity=".15"/>'
        f'<path d="M{left} {_TOP}V{_BOTTOM}H{_RIGHT}" opacity=".5"/></g>'
        f'<g fill="currentColor" font-size="11" opacity=".8">{"".join(labels)}</g>'
        f'<polyline fill="none" stroke="{_BLUE}" stroke-width="1.8" stroke-linejoin="round" '
        f'points="{" ".join(f"{x:.1f},{y:.1f}" for x, y in points)}"/><g fill="{_BLUE}">{"".join(marks)}</g></svg>'
    )


def _label(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _thinned(heights: Vector) -> Any:
    """The iterations that are drawn."""
    finite = np.flatnonzero(np.isfinite(heights))
    if len(finite) <= 2 * _STRETCHES:
        return finite
    stretches = np.array_split(finite, _STRETCHES)
    return np.unique([each[pick(heights[each])] for each in stretches for pick in (np.argmin, np.argmax)])
