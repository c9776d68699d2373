"""Any display as lines of a given width."""

import textwrap
from collections.abc import Iterator
from functools import singledispatch

from interopt.render.spans import ACCENT, MUTED, STYLES, TextLine
from interopt.session.displays import Cells, Definitions, Echo, Grid, HistoryTable, Message, Plot, Tone
from interopt.session.pictures import FamilyMap, FamilyPlot, FitPlot, Map, Profiles, Search, Slices, SweepPlot
from interopt.store.text import aligned, flow, number, printable

PICTURE_HEIGHT = 16
# A line of over twice as many characters, such as a start of thousands of values, is cut to these when it is echoed.
_LONGEST_ECHO = 400
_HEADING = STYLES[Tone.HEADING]


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """The printable text as lines of at most `width`. A line that fits is left exactly as it is."""
    text = printable(text)
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, max(width, len(indent) + 8), subsequent_indent=indent, break_on_hyphens=False)


def _heading(text: str, width: int) -> list[TextLine]:
    return [[(line, _HEADING)] for line in wrapped(text, width)] if text else []


@singledispatch
def lines_of(display: object, width: int) -> Iterator[TextLine]:
    """The display as styled lines. One that only a screen can use, such as `Status`, has none."""
    return iter(())


@lines_of.register
def _echo(display: Echo, width: int) -> Iterator[TextLine]:
    more = len(display.line) - _LONGEST_ECHO
    text = f"{display.line[:_LONGEST_ECHO]}… ({more:,} more characters)" if more > _LONGEST_ECHO else display.line
    for index, line in enumerate(wrapped(f"{display.prompt} {text}", width, "  ")):
        split = 0 if index else len(display.prompt)
        yield [(line[:split], MUTED), (line[split:], STYLES[Tone.TYPED])]


@lines_of.register
def _message(display: Message, width: int) -> Iterator[TextLine]:
    for line in wrapped(display.text, width):
        yield [(line, STYLES[display.tone])]
    lines = [printable(line) for line in display.lines]
    if display.points:
        # An excerpt is cut to fit, for wrapping would part it from its caret.
        first = max(len(lines[1]) - width + 12, 0) if len(lines[0]) + 2 > width else 0
        lines = [line[first : first + width - 2] for line in lines]
    for line in lines:
        yield from ([(part, "")] for part in wrapped(f"  {line}", width, "    "))


@lines_of.register
def _cells(display: Cells, width: int) -> Iterator[TextLine]:
    yield from _heading(display.heading, width)
    cells = [printable(cell) for cell in display.cells]
    if display.heading:
        yield from ([(part, "")] for line in flow(cells, width) for part in wrapped(line, width, "    "))
        return
    line = ""
    for cell in cells:
        if line and len(line) + len(cell) + 3 > width:
            yield [(line, "")]
            line = ""
        line += f"   {cell}" if line else cell
    yield [(line, "")]


@lines_of.register
def _definitions(display: Definitions, width: int) -> Iterator[TextLine]:
    yield from _heading(display.heading, width)
    column = max((len(term) for term, _ in display.entries), default=0) + 4
    for term, meaning in display.entries:
        for index, line in enumerate(wrapped(meaning, max(width - column, 16))):
            yield [(f"  {'' if index else printable(term)}".ljust(column), ACCENT), (line, "")]


@lines_of.register
def _grid(display: Grid, width: int) -> Iterator[TextLine]:
    yield from _heading(display.heading, width)
    rows = [[printable(cell) for cell in row] for row in display.rows]
    for header, *body in aligned(rows, width, display.text_columns):
        yield [(header, MUTED)]
        yield from ([(line, "")] for line in body)


@lines_of.register
def _table(display: HistoryTable, width: int) -> Iterator[TextLine]:
    yield from _heading(display.heading, width)
    yield [(display.layout.header, MUTED)]
    for index in range(display.first, display.last):
        yield [(display.layout.line(display.history[index]), "")]


@lines_of.register
def _plot(display: Plot, width: int) -> Iterator[TextLine]:
    from interopt.render.plots import PlotPicture, prefers_logarithm

    picture = PlotPicture(display, prefers_logarithm(display), min(width, 100), PICTURE_HEIGHT)
    yield [(picture.title, _HEADING), (f"   {picture.scale}", MUTED)]
    yield from picture.chart.lines
    yield [(picture.ranges(), MUTED)]
    yield from picture.legend()


@lines_of.register
def _search(display: Search, width: int) -> Iterator[TextLine]:
    from interopt.render.search import SearchPicture, search_legend

    picture = SearchPicture(display, min(width, 100), PICTURE_HEIGHT)
    yield [(f"LINEAR SRCH # {display.number}", _HEADING), (f"   {picture.ranges()}", MUTED)]
    yield from (*picture.chart(display).lines, *search_legend(display, width))
    yield [(f"IOU FROM {number(display.low)} TO {number(display.high)}", "")]


@lines_of.register
def _contour_map(display: Map, width: int) -> Iterator[TextLine]:
    from interopt.render.contour import MapPicture

    picture = MapPicture(display, min(width, 80), PICTURE_HEIGHT + 10, has_colour=False)
    yield [(f"MAP OF {picture.title}", _HEADING)]
    yield from (*picture.chart.lines, *picture.key(width), picture.scale(width))


@lines_of.register
def _slices(display: Slices, width: int) -> Iterator[TextLine]:
    from interopt.render import slices

    count, width = len(display.slices), min(width, 100)
    across = slices.plots_across(count, width)
    yield [(f"{display.subject} ALONG " + ("EACH VARIABLE" if count > 1 else "ONE VARIABLE"), _HEADING)]
    for first in range(0, count, across):
        yield from slices.side_by_side(
            display.slices[first : first + across], across, width, 10 if count > 1 else PICTURE_HEIGHT
        )
    yield slices.KEY


@lines_of.register
def _profiles(display: Profiles, width: int) -> Iterator[TextLine]:
    from interopt.render import profiles

    count, width = len(display.curves), min(width, 100)
    across, height = profiles.plots_across(count, width), 10 if count > 1 else PICTURE_HEIGHT
    yield [("PROFILES", _HEADING), (f"   {profiles.title(display)}", MUTED)]
    for first in range(0, count, across):
        yield from profiles.side_by_side(display, display.curves[first : first + across], across, width, height)
    yield from profiles.key(display, width)


@lines_of.register
def _sweep(display: SweepPlot, width: int) -> Iterator[TextLine]:
    from interopt.render import sweep

    (first, *others), width = display.curves, min(width, 100)
    across = max(min(len(others), width // sweep.NARROWEST, 3), 1)
    yield from _heading(sweep.title(display), width)
    yield from sweep.side_by_side(display, [first], 1, width, PICTURE_HEIGHT)
    for start in range(0, len(others), across):
        yield from sweep.side_by_side(display, others[start : start + across], across, width, 10)
    yield from sweep.key(display, width)


@lines_of.register
def _families(display: FamilyPlot | FamilyMap, width: int) -> Iterator[TextLine]:
    from interopt.render import families

    picture = (
        families.MapPicture(display, min(width, 80), PICTURE_HEIGHT + 10, has_colour=False)
        if isinstance(display, FamilyMap)
        else families.CurvesPicture(display, min(width, 100), PICTURE_HEIGHT + 4)
    )
    yield from (*_heading(families.title(display), width), *picture.chart.lines, *picture.key)


@lines_of.register
def _fit(display: FitPlot, width: int) -> Iterator[TextLine]:
    from interopt.render.fit import fit_lines, fit_title

    yield [(f"FIT OF {fit_title(display)}", _HEADING)]
    yield from fit_lines(display, min(width, 100), PICTURE_HEIGHT + 8)
