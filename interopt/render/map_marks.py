"""What is drawn over a map's ground: paths, borders and the method's beliefs, with their legend.

In colour, lines are Braille dots. Without it only paths are, and every other kind of line has its own characters.
"""

import math
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Indices, Matrix, Vector
from interopt.render import braille
from interopt.render.chart import Chart, wrapped_entries
from interopt.render.spans import MUTED, RED, TextLine, colour_of_run
from interopt.session.pictures import Map, Overlay, OverlayKind, RunPath

INFEASIBLE, UNDEFINED, EQUALITY, BORDER = "░", "╳", "=", "#"
START, HERE, BEST, VERTEX, END = "S", "◆", "*", "▲", "●"
_WHITE, _DOTTED = "#ffffff", "⠒⠒"
_HEADS, _STROKES = "→↗↑↖←↙↓↘", "─╱│╲"
_MOST_PATH_POINTS = 1500
# Of 255, in any of red, green and blue.
_LIGHTEST_GROUND = 115
# An overlay that spans less than this share of the map hides behind the current point.
_LEAST_EXTENT = 0.025
# The legend names so many runs one by one, and a path has its number at so many places.
_MOST_NAMED_RUNS, _LABELS_ON_A_PATH = 8, 2


class _Pen(NamedTuple):
    """A line without colour has one character, or one for each direction."""

    colour: str
    characters: str


_PENS = {
    OverlayKind.OUTLINE: _Pen("#7df9ff", _STROKES * 2),
    OverlayKind.ELLIPSE: _Pen("#7df9ff", "o"),
    OverlayKind.REGION: _Pen("#ffff5f", "o"),
    OverlayKind.AXES: _Pen("#7df9ff", _STROKES * 2),
    OverlayKind.ARROW: _Pen("#ffafff", _HEADS),
    OverlayKind.SEARCH: _Pen("#ffff5f", ":"),
    OverlayKind.POINTS: _Pen("#7df9ff", VERTEX),
    OverlayKind.TRIALS: _Pen("#ffff5f", "×"),
    OverlayKind.FAILURES: _Pen("#ff8787", "!"),
}
_MARKED = (OverlayKind.POINTS, OverlayKind.TRIALS, OverlayKind.FAILURES)


class MapMarks:
    """Draws on a chart, and keeps the colour of the ground behind each mark."""

    def __init__(self, chart: Chart, *, has_colour: bool) -> None:
        self._chart, self._has_colour = chart, has_colour

    def border(self, across: Vector, up: Vector) -> None:
        if self._has_colour:
            self._dots(across, up, RED)
        else:
            self._characters(across, up, BORDER, RED)

    def equality(self, across: Vector, up: Vector) -> None:
        self._characters(across, up, EQUALITY, RED)

    def best(self, place: Vector) -> None:
        self._at(place, BEST, _WHITE)

    def lines(self, contour_map: Map) -> None:
        paths = [(each.path, colour_of_run(each.number)) for each in contour_map.runs] or [(contour_map.path, _WHITE)]
        for path, colour in paths:
            self._dots(*self._along(_thinned(path))[:2], colour)
        for overlay in contour_map.overlays:
            if overlay.kind not in _MARKED:
                self._line(overlay)

    def points(self, contour_map: Map) -> None:
        for overlay in sorted(contour_map.overlays, key=lambda each: each.kind is not OverlayKind.TRIALS):
            pen = _PENS[overlay.kind]
            if overlay.kind in _MARKED:
                self._at(np.vstack(overlay.parts), pen.characters, pen.colour)
            elif overlay.vertices is not None:
                self._at(overlay.vertices, VERTEX, pen.colour)
        for run in contour_map.runs:
            self._at(run.path[-1], END, colour_of_run(run.number))
        starts = np.array([run.path[0] for run in contour_map.runs] or [contour_map.path[0]])
        self._label_runs(list(contour_map.runs))
        for place, mark in [(starts[0], START)] * _share_a_start(contour_map) + [(contour_map.path[-1], HERE)]:
            if self.is_in_view(place):
                self._chart.put(self._chart.row_of(place[1]), self._chart.column_of(place[0]), mark, "bold reverse")

    def is_in_view(self, place: Vector) -> bool:
        shares = self._shares(place)
        return bool(((shares >= 0) & (shares <= 1)).all())

    def _line(self, overlay: Overlay) -> None:
        colour, characters = _PENS[overlay.kind]
        across, up, headings = map(np.concatenate, zip(*map(self._along, overlay.parts), strict=True))
        if self._has_colour:
            self._dots(across, up, colour)
        for heading in () if self._has_colour else np.unique(headings).tolist():
            chosen = headings == heading
            self._characters(across[chosen], up[chosen], characters[heading % len(characters)], colour)
        if overlay.kind is OverlayKind.ARROW and len(across):
            self._characters(across[-1:], up[-1:], _HEADS[headings[-1]], colour)

    def _label_runs(self, runs: list[RunPath]) -> None:
        """Put each run's number at a start of its own, or else where its path runs apart from the others."""
        cells = [list(dict.fromkeys(self._cells(*self._along(_thinned(run.path))[:2]))) for run in runs]
        uses, taken = Counter(cell for path in cells for cell in path), set[tuple[int, int]]()
        starts = Counter(run.path[0].tobytes() for run in runs)
        for run, path in zip(runs, cells, strict=True):
            free = [cell for cell in path[1:-1] if cell not in taken]
            apart = [cell for cell in free if uses[cell] == 1] or free
            places = [apart[len(apart) * (k + 1) // (_LABELS_ON_A_PATH + 1)] for k in range(_LABELS_ON_A_PATH) if apart]
            if starts[run.path[0].tobytes()] == 1 and self.is_in_view(run.path[0]):
                places = self._cells(*self._shares(run.path[0]).T)
            for row, column in places:
                if (row, column) not in taken or len(places) == 1:
                    self._chart.put(row, column, str(run.number), _label_style(run.number))
                    taken |= {(row, column + offset) for offset in range(-3, 4)}

    def _shares(self, points: Matrix) -> Matrix:
        points = np.atleast_2d(points)
        return np.column_stack([self._chart.x.share(points[:, 0]), self._chart.y.share(points[:, 1])])

    @np.errstate(all="ignore")
    def _along(self, corners: Matrix) -> tuple[Vector, Vector, Indices]:
        """Shares of points along the parts of a broken line that are in view, and its heading there in eighths."""
        chart, shares = self._chart, self._shares(corners)
        firsts, moves = shares[:-1], np.diff(shares, axis=0)
        crossings = np.sort([-firsts / moves, (1 - firsts) / moves], axis=0)
        enters, leaves = np.fmax(np.fmax(*crossings[0].T), 0.0), np.fmin(np.fmin(*crossings[1].T), 1.0)
        lengths = np.nan_to_num((leaves - enters) * np.abs(moves).max(axis=1), posinf=0.0, neginf=0.0)
        counts = np.ceil(np.clip(lengths, 0, 1) * 2 * max(chart.columns, 2 * chart.rows)).astype(int)
        owners = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]) / counts[owners]
        points = firsts[owners] + (enters[owners] + along * (leaves - enters)[owners])[:, None] * moves[owners]
        # A cell is twice as high as it is wide.
        angles = np.arctan2(moves[owners, 1] * 2 * chart.rows, moves[owners, 0] * chart.columns)
        return points[:, 0], points[:, 1], np.round(angles / (math.pi / 4)).astype(np.intp) % 8

    def _cells(self, across: Vector, up: Vector) -> list[tuple[int, int]]:
        inside = (across >= 0) & (across <= 1) & (up >= 0) & (up <= 1)
        rows = self._chart.rows - 1 - np.round(up[inside] * (self._chart.rows - 1)).astype(int)
        columns = np.round(across[inside] * (self._chart.columns - 1)).astype(int)
        return list(zip(rows.tolist(), columns.tolist(), strict=True))

    def _at(self, points: Matrix, character: str, colour: str) -> None:
        across, up = self._shares(points).T
        self._characters(across, up, character, colour)

    def _characters(self, across: Vector, up: Vector, character: str, colour: str) -> None:
        for row, column in set(self._cells(across, up)):
            self._mark(row, column, character, colour)

    def _dots(self, across: Vector, up: Vector, colour: str) -> None:
        for row, line in enumerate(braille.dots(across, up, self._chart.columns, self._chart.rows)):
            for column, character in enumerate(line) if line.strip() else ():
                if character != braille.BLANK:
                    # A cell has one colour, but it keeps the dots of every line that crosses it.
                    under = self._chart.cell(row, column)[0]
                    dots = chr(ord(character) | ord(under)) if "⠀" <= under <= "⣿" else character
                    self._mark(row, column, dots, colour)

    def _mark(self, row: int, column: int, character: str, colour: str) -> None:
        _, is_tinted, tint = f" {self._chart.cell(row, column)[1]}".rpartition(" on ")
        style = f"bold {colour}" if self._has_colour else MUTED if character == BORDER else "bold"
        tint = tint if colour == _WHITE or not is_tinted else darkened(tint, tint)
        self._chart.put(row, column, character, f"{style} on {tint}" if is_tinted else style)


@cache
def darkened(colour: str, lightest: str) -> str:
    """The colour, darkened by as much as `lightest` needs for a coloured mark to show on it."""
    channels = bytes.fromhex(colour[1:])
    factor = min(1.0, _LIGHTEST_GROUND / max(*bytes.fromhex(lightest[1:]), 1))
    return "#" + bytes(round(factor * each) for each in channels).hex()


def _thinned(path: Matrix) -> Matrix:
    """The early steps are the long ones, so they are all kept."""
    if len(path) <= _MOST_PATH_POINTS:
        return path
    later = np.geomspace(_MOST_PATH_POINTS // 2, len(path) - 1, _MOST_PATH_POINTS // 2).round().astype(int)
    return np.vstack([path[: _MOST_PATH_POINTS // 2], path[later]])


def _share_a_start(contour_map: Map) -> bool:
    """Whether one mark does for the start. A lone run among several keeps its number there."""
    return not contour_map.runs or len(contour_map.runs) > len({run.path[0].tobytes() for run in contour_map.runs}) == 1


def _label_style(number: int) -> str:
    return f"bold reverse {colour_of_run(number)} on #000000"


def legend(contour_map: Map, width: int, *, has_colour: bool) -> list[TextLine]:
    """The most particular entries come first, since a small screen shows only the first lines."""
    # A lone trial is mostly the current point, whose mark hides it.
    shown = [each for each in contour_map.overlays if (np.vstack(each.parts) != contour_map.path[-1]).any()]
    entries = [_overlay_entry(each, contour_map, has_colour) for each in shown] + _run_entries(contour_map)
    marks = [(START, "bold", "start")] * _share_a_start(contour_map) + [(HERE, "bold", "now")]
    marks += [(BEST, "bold", "highest" if contour_map.maximize else "lowest")] * (not contour_map.is_model)
    marks += [(_DOTTED if has_colour else BORDER, f"bold {RED}", "border")] * bool(contour_map.borders)
    marks += [(EQUALITY, f"bold {RED}", "equality")] * bool(contour_map.equalities)
    marks += [(INFEASIBLE, "bold", "infeasible")] * bool(contour_map.infeasible.any())
    marks += [(UNDEFINED, "bold", "undefined")] * bool((np.isnan(contour_map.values) & ~contour_map.infeasible).any())
    return wrapped_entries([*entries, *marks], width)


def _overlay_entry(overlay: Overlay, contour_map: Map, has_colour: bool) -> tuple[str, str, str]:
    colour, characters = _PENS[overlay.kind]
    sample = characters[0] if overlay.kind in _MARKED else _DOTTED if has_colour else characters[0] * 2
    if overlay.vertices is not None or overlay.kind is OverlayKind.ARROW:
        sample = sample[0] + (VERTEX if overlay.vertices is not None else _HEADS[0])
    extent = np.ptp(np.vstack([*overlay.parts, contour_map.path[-1]]), axis=0)
    is_small = (extent < _LEAST_EXTENT * np.array([np.ptp(contour_map.xs), np.ptp(contour_map.ys)])).all()
    is_belief = overlay.kind not in (OverlayKind.SEARCH, OverlayKind.TRIALS, OverlayKind.ARROW)
    return sample, f"bold {colour}", overlay.label + " (zoom in)" * bool(is_small and is_belief)


def _run_entries(contour_map: Map) -> list[tuple[str, str, str]]:
    runs = contour_map.runs
    entries = [(str(run.number), _label_style(run.number), run.label) for run in runs]
    if len(runs) > _MOST_NAMED_RUNS:
        entries = [(*entries[0][:2], f"and so on: {len(runs):,} runs")]
    return entries + [(END, "bold", "end")] * bool(runs)
