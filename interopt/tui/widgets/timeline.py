"""The timeline of the run in view, with the figures of the iteration that it points at."""

import math
from collections.abc import Iterator

from textual import events

from interopt.errors import counted
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import norm
from interopt.render.outline import Kind, Outline
from interopt.render.spans import ACCENT, CURSOR, FAINT, MUTED, STYLES, TextLine, plain
from interopt.render.variables import value_range
from interopt.session.displays import Inspection, Tone
from interopt.store.text import number, printable
from interopt.tui.inspector import Inspector
from interopt.tui.widgets.strips import Lines

# The track's cells where it shares its line with the figures.
_SHORT_TRACK = 16


def track(shown: Inspection, width: int) -> TextLine:
    if shown.row is None or not shown.last_iteration:
        return [("●", MUTED), ("┄" * (width - 1), FAINT)]
    place = round(shown.row.iteration / shown.last_iteration * (width - 1))
    mark = ACCENT if shown.look.iteration is None else CURSOR
    return [("━" * place, ACCENT), ("●", mark), ("─" * (width - 1 - place), FAINT)]


def figures(shown: Inspection, width: int) -> TextLine:
    """The outcome, the counts and f. What does not fit is left out, the least telling first."""
    row = shown.row
    if row is None:
        return [("not started", MUTED)]
    tone = Tone.GOOD if shown.outcome == Outcome.MINIMUM and not shown.is_doubted else Tone.WARNING
    is_now, is_nudged = shown.look.iteration is None, bool(shown.look.moves)
    place = f"iteration {row.iteration}" + f" of {shown.last_iteration}" * (not is_now)
    is_free = not (shown.constraints or shown.held or (shown.bounds and shown.bounds.exist))
    spans = {
        "outcome": (shown.outcome + ", doubtful fit" * shown.is_doubted, STYLES[tone]),
        "place": (f"nudged from {place}" if is_nudged else place, "bold" if is_now and not is_nudged else CURSOR),
        "cost": ("" if is_nudged else shown.budget or counted(row.evaluations, "evaluation"), ""),
        "f": (f"f {number(row.f, 8 if width > 70 else 6)}" if math.isfinite(row.f) else "no value of f", "bold"),
        "slope": (f"|g| {number(norm(shown.gradient), 2)}" if shown.gradient is not None and is_free else "", ""),
        "violation": (f"violation {number(row.violation, 2)}" if row.violation > 0 else "", ""),
    }
    for spared in ("slope", "place", "violation", "cost") if shown.budget else ("slope", "cost", "violation"):
        if sum(len(text) + 3 for text, _ in spans.values() if text) - 3 > width:
            del spans[spared]
    return [each for span in spans.values() if span[0] for each in ((" · ", MUTED), span)][1:]


def _entries(shown: Inspection) -> Iterator[tuple[str, str, str]]:
    """Each variable or family, with its value and a remark."""
    if shown.x is None:
        return
    outline = Outline(shown._replace(constraints=None, watches=()), ())
    for kind, item in map(outline.__getitem__, range(len(outline))):
        if kind is Kind.VARIABLES:
            family = shown.families[item]
            yield family.span, value_range(family.values(shown.x)), ""
        else:
            name, error = shown.names[item], math.nan if shown.errors is None else shown.errors[item]
            after = " held" if name in shown.held else "" if math.isnan(error) else f" ± {number(error, 2)}"
            yield name, number(shown.x[item], 6), after


def values(shown: Inspection, width: int) -> TextLine:
    """As many variables as one line holds, for a screen that has no room for their pane."""
    line: TextLine = []
    for name, value, after in _entries(shown):
        cell = [(f"{printable(name)} ", ACCENT), (value, ""), (f"{after}   ", MUTED)]
        if len(plain(line + cell).rstrip()) > width - 2:
            return [*line, ("…", MUTED)]
        line += cell
    return line


class Timeline(Lines):
    """A click or a drag on the track goes to that iteration. `is_wide` gives the track a line of its own."""

    def __init__(self, inspector: Inspector) -> None:
        super().__init__("timeline")
        self._inspector = inspector
        self.is_wide = self._is_dragged = False

    def redraw(self) -> None:
        shown, width = self._inspector.shown, self.size.width
        if not shown.names or not width:
            self.show([])
        elif self.is_wide:
            self.show([track(shown, width), figures(shown, width)])
        else:
            first = [*track(shown, _SHORT_TRACK), (" ", ""), *figures(shown, width - _SHORT_TRACK - 1)]
            self.show([first, values(shown, width)])

    def on_resize(self) -> None:
        self.redraw()

    def on_mouse_down(self, event: events.MouseDown) -> None:
        if event.y == 0 and event.x - self.gutter.left <= self._cells:
            self._is_dragged = True
            self.capture_mouse()
            self._point(event)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._is_dragged:
            self._point(event)

    def on_mouse_up(self) -> None:
        self._is_dragged = False
        self.release_mouse()

    def on_mouse_scroll_up(self) -> None:
        self._inspector.move(-1)

    def on_mouse_scroll_down(self) -> None:
        self._inspector.move(1)

    @property
    def _cells(self) -> int:
        return self.size.width if self.is_wide else _SHORT_TRACK

    def _point(self, event: events.MouseEvent) -> None:
        share = (event.x - self.gutter.left) / max(self._cells - 1, 1)
        self._inspector.go_to(round(share * self._inspector.shown.last_iteration))
