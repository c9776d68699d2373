"""A fit's data and model, with the residuals beneath."""

import itertools

import numpy as np

from interopt.render.axes import Axis
from interopt.render.braille import BLANK
from interopt.render.chart import Chart
from interopt.render.spans import ACCENT, MUTED, TextLine
from interopt.session.pictures import FitPlot
from interopt.store.text import printable

_DATA = "#ffaf5f"


def fit_title(plot: FitPlot) -> str:
    return printable(f"{plot.y_name} against {plot.x_name}")


def fit_lines(plot: FitPlot, width: int, height: int) -> list[TextLine]:
    x, lower_height = Axis.around(plot.xs), max(height // 3, 5)
    # A model that is far off is cut, or the data would shrink to a line.
    data = Axis.around(plot.measured)
    near = np.clip(plot.model[1], data.low - data.half_span, data.high + data.half_span)
    y, residual_sizes = Axis.around(np.append(near, [data.low, data.high])), Axis.around(np.abs(plot.residuals))
    residual_axis = Axis.around(np.array([-residual_sizes.high, residual_sizes.high]))
    sizes = (y, max(height - lower_height, 4)), (residual_axis, lower_height)
    margin = max(Chart(x, axis, width, rows).margin for axis, rows in sizes)
    upper, lower = (Chart(x, axis, width, rows, margin) for axis, rows in sizes)
    draw_model = upper.draw if plot.is_curve else upper.draw_dots
    draw_model(*plot.model, f"bold {ACCENT}")
    model = upper.copy()
    upper.scatter(plot.xs, plot.measured, _DATA)
    if len(plot.xs) > upper.columns // 2:
        # A few points stand on top of the curve. So many would hide it, or it them, so they take turns.
        for row, column in itertools.product(range(upper.rows), range(0, upper.columns, 2)):
            if model.cell(row, column)[0] != BLANK:
                upper.put(row, column, *model.cell(row, column))
    lower.put(lower.row_of(0.0), 0, "┄" * lower.columns * (lower.rows > 5), MUTED)
    # In a few lines, only dots have the resolution to show a pattern.
    (lower.scatter if lower.rows > 5 else lower.draw_dots)(plot.xs, plot.residuals, f"bold {_DATA}")
    mark = "•" if len(plot.xs) <= 2 * upper.columns else "⠪"
    key = [
        (" " * margin + mark, _DATA),
        (" data  ", MUTED),
        ("⠤⠒" if plot.is_curve else "⠂", f"bold {ACCENT}"),
        (" model", MUTED),
    ]
    key.append((f"   below: data - model{', in SIGMA' * plot.is_weighted}", MUTED))
    return [*upper.lines[:-1], key, *lower.lines]
