"""Braille pictures. This is the one adapter to plotext, which only ever sees finite numbers in the unit square.

plotext aborts the process on a NaN, and takes seconds and gigabytes for a point far outside its limits.
It has one global figure, so only one thread may draw.
"""

import numpy as np

from interopt.numerics.arrays import Vector

BLANK = " "
# Of a polyline: a corner is drawn at most so many sides of the picture away, and so many dots fill any picture.
_FARTHEST, _MOST_DOTS = 20.0, 200_000


def trace(xs: Vector, ys: Vector, columns: int, rows: int) -> list[str]:
    """A curve in Braille dots. It breaks at points that are not finite or lie outside the unit square."""
    import plotext

    figure = plotext.figure
    plotext.terminal.limit(False, False)
    figure.clear()
    figure.theme("colorless")
    figure.plot_size(columns, rows)
    figure.axes(False)
    for name in "xy":
        figure.ruler(name).lim(0, 1)
        figure.ruler(name).frequency(0)
    for piece_xs, piece_ys in _pieces(xs, ys, 2 * columns):
        signal = figure.signal(piece_xs.tolist(), piece_ys.tolist(), marker="braille")
        figure.draw(signal.lines())
    lines = figure.build().string(True).replace("\u2800", BLANK).split("\n")
    return [line.ljust(columns)[:columns] for line in (lines + [""] * rows)[:rows]]


def _pieces(xs: Vector, ys: Vector, width: int) -> list[tuple[Vector, Vector]]:
    """The unbroken stretches of a curve that are in view."""
    defined = np.isfinite(xs) & np.isfinite(ys) & (xs >= 0) & (xs <= 1)
    inside = defined & (ys >= 0) & (ys <= 1)
    # A neighbour that lies outside is kept, on the edge, so that a steep curve is seen to leave the picture.
    beside = np.concatenate([inside[1:], [False]]) | np.concatenate([[False], inside[:-1]])
    kept = np.flatnonzero(inside | (defined & beside))
    stretches = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
    if len(stretches) > 2 * width:
        stretches = stretches[:: len(stretches) // width]
    return [_thinned(xs[each], np.clip(ys[each], 0, 1), width) for each in stretches if len(each)]


def _thinned(xs: Vector, ys: Vector, width: int) -> tuple[Vector, Vector]:
    """At most the first, lowest, highest and last point of each column of dots, which draws the same."""
    if len(xs) <= 4 * width:
        return xs, ys
    firsts = np.concatenate([[0], np.flatnonzero(np.diff(np.floor(xs * width))) + 1])[: 4 * width]
    lasts = np.concatenate([firsts[1:], [len(xs)]]) - 1
    heights = [ys[firsts], np.minimum.reduceat(ys, firsts), np.maximum.reduceat(ys, firsts), ys[lasts]]
    return np.column_stack([xs[firsts]] * 3 + [xs[lasts]]).ravel(), np.column_stack(heights).ravel()


_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def dots(xs: Vector, ys: Vector, columns: int, rows: int) -> list[str]:
    """Separate points in Braille dots. There may be millions, which is too many for plotext."""
    inside = (xs >= 0) & (xs <= 1) & (ys >= 0) & (ys <= 1)
    across = (xs[inside] * (2 * columns - 2) + 1).astype(np.intp)
    down = ((1 - ys[inside]) * (4 * rows - 4) + 2).astype(np.intp)
    raster = np.zeros((4 * rows, 2 * columns), bool)
    raster[down, across] = True
    codes = (raster.reshape(rows, 4, columns, 2) * _BITS[:, None]).sum(axis=(1, 3))
    return ["".join(chr(0x2800 + code) if code else BLANK for code in line) for line in codes.tolist()]


def polyline(xs: Vector, ys: Vector, columns: int, rows: int) -> list[str]:
    """As `trace`, for a curve that may turn back and have very many corners."""
    points = np.column_stack([xs, ys])
    points = np.where(np.isfinite(points), np.clip(points, -_FARTHEST, _FARTHEST), np.nan)
    moves = np.diff(points, axis=0)
    lengths = np.nan_to_num(np.abs(moves * (2 * columns, 4 * rows)).max(axis=1))
    counts = np.ceil(lengths * min(1.0, _MOST_DOTS / max(lengths.sum(), 1.0))).astype(np.intp)
    segment = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / counts[segment]
    every = np.vstack([points, points[segment] + shares[:, None] * moves[segment]])
    return dots(every[:, 0], every[:, 1], columns, rows)
