"""The variables pane: it scrolls, holds and releases a variable, and nudges its value."""

import math
import sys
from collections.abc import Callable

from textual import events

from interopt.numerics.arrays import Vector
from interopt.problems.formula.names import without_brackets
from interopt.problems.numbers import is_number, to_float
from interopt.render.spans import ACCENT, MUTED, TextLine
from interopt.render.variables import VariableLines
from interopt.tui.inspector import Inspector
from interopt.tui.widgets.strips import Lines

_NUDGES = {"left": -1, "right": 1, "shift+left": -10, "shift+right": 10, "ctrl+left": -0.1, "ctrl+right": 0.1}
# A nudge is about this share of the range in view, or else of that between the bounds, or else of the value.
_NUDGE_SHARE = 0.02
# So many standard errors move a fitted curve visibly, and keep it near its data.
_ERRORS_IN_A_NUDGE = 3
# A value below this may be a rounded zero, and bounds this many times wider than a value say nothing of its scale.
_NO_SIZE, _LOOSE_BOUNDS = 1e-12, 1000
_HOLD_BOX = range(3)


def nudge_size(value: float, between_bounds: float, in_view: float | None, error: float) -> float:
    """A step that can be seen in the picture or in the fit, made round: 1, 2 or 5 times a power of ten."""
    size = abs(value) if abs(value) > _NO_SIZE else 1.0
    span = in_view or (between_bounds if 0 < between_bounds < _LOOSE_BOUNDS * size else size)
    rough = min(_NUDGE_SHARE * span, sys.float_info.max / 100)
    if not in_view and error > _NO_SIZE * size:
        # The place of a narrow peak must move by far less than its size.
        rough = min(rough, _ERRORS_IN_A_NUDGE * error)
    decade = 10.0 ** math.floor(math.log10(rough))
    return max(factor * decade for factor in (1, 2, 5) if factor * decade <= rough * (1 + 1e-9))


class VariablesPane(Lines):
    KEYS = (
        ("↑ ↓", "choose"),
        ("← →", "nudge"),
        ("Space", "hold"),
        ("Enter", "accept"),
        ("Esc", "back"),
        ("[ ]", "timeline"),
        ("F2", "step"),
        ("F4", "solve"),
    )

    def __init__(
        self, inspector: Inspector, take_keys: Callable[[], None], span_of: Callable[[str], float | None]
    ) -> None:
        super().__init__("variables")
        self._inspector, self._take_keys, self._span_of = inspector, take_keys, span_of
        # The errors at the point that the nudges started from.
        self._errors: Vector | None = None
        self.has_keys = False
        self.marked = self._top = 0
        self._height = -1
        # The names of the families whose members are listed.
        self._opened: set[str] = set()
        self._table = VariableLines(inspector.shown, 0)
        # The marked variable's index and its nudge, which stays the same as the value passes through zero.
        self._nudge: tuple[int, float] | None = None
        self._dragged_from: int | None = None

    def hint(self) -> str:
        if self._table.outline.family_at(self.marked):
            return "Space lists the members, or hides them. Or type one to find, and Enter."
        return "Shift nudges more, Ctrl less. Or type a value, or a name to find, and Enter."

    @property
    def wanted_height(self) -> int:
        return len(self._table) + 1

    def redraw(self) -> None:
        self._table = table = VariableLines(self._inspector.shown, self.size.width, self._opened)
        if not self._inspector.look.moves:
            self._nudge, self._errors = None, self._inspector.shown.errors
        is_cut = self.wanted_height > self.size.height
        page = self._page
        self.marked = max(min(self.marked, len(table) - 1), 0)
        self._top = max(min(self._top, len(table) - page), 0)
        if not self.size.height:
            return
        rows = range(self._top, min(self._top + page, len(table)))
        lines = [table.line(index, is_marked=self.has_keys and index == self.marked) for index in rows]
        heading = table.heading(f"bold reverse {ACCENT}" if self.has_keys else "bold")
        self.show([heading, *lines, *[self._rest(rows)] * is_cut])

    def fit_into(self, most_lines: int) -> None:
        height = min(self.wanted_height, max(most_lines, 3)) if len(self._table) else 0
        if height != self._height:
            self._height = self.styles.height = height

    def on_resize(self) -> None:
        self.redraw()

    def press(self, key: str) -> bool:
        """Act on a key pressed at an empty prompt. False leaves it to the prompt."""
        page, everything = self._page, len(self._table)
        move = {"up": -1, "down": 1, "pageup": -page, "pagedown": page, "home": -everything, "end": everything}.get(key)
        if move is not None:
            self._mark(self.marked + move)
        elif key in _NUDGES:
            self._nudge_by(_NUDGES[key])
        elif key == "space" and (family := self._table.outline.family_at(self.marked)):
            self._opened ^= {family}
            self._rearrange()
        elif key == "space" and self._is_on_a_variable:
            self._inspector.switch_hold(self._variable)
        return move is not None or key in _NUDGES or key == "space"

    def take(self, typed: str) -> bool:
        """Take a typed number as the marked variable's value, or go to a typed name. False if it is neither."""
        shown = self._inspector.shown
        if name := next((each for each in (typed, without_brackets(typed)) if each in shown.names), None):
            variable = shown.names.index(name)
            self._opened |= {each.base for each in shown.families if variable in each.places}
            self._rearrange()
            self._mark(self._table.outline.line_of(variable))
        elif is_number(typed) and math.isfinite(to_float(typed)):
            self._set(to_float(typed))
        else:
            return False
        return True

    def on_mouse_down(self, event: events.MouseDown) -> None:
        index, was_marked = self._top + event.y - 1, self.marked if self.has_keys else None
        self._take_keys()
        if not (0 < event.y <= self._page and index < len(self._table)):
            return
        self._mark(index)
        value = self._table.columns["value"]
        if event.x in _HOLD_BOX:
            self.press("space")
        elif index == was_marked and event.x in (value[1], value[-1]):
            self._nudge_by(-1 if event.x == value[1] else 1)
        else:
            self._dragged_from = event.x
            self.capture_mouse()
            if event.x in self._gauge:
                self._slide_to(event.x)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._dragged_from is None:
            return
        if self._dragged_from in self._gauge:
            self._slide_to(event.x)
        elif event.x != self._dragged_from and event.x not in self._gauge:
            self._nudge_by(event.x - self._dragged_from)
            self._dragged_from = event.x

    def on_mouse_up(self) -> None:
        self._dragged_from = None
        self.release_mouse()

    def on_mouse_scroll_up(self) -> None:
        self._scroll(-3)

    def on_mouse_scroll_down(self) -> None:
        self._scroll(3)

    @property
    def _page(self) -> int:
        """How many lines are in view. A pane that cannot hold them all ends with one that says so."""
        return max(self.size.height - 1 - (self.wanted_height > self.size.height), 1)

    @property
    def _is_on_a_variable(self) -> bool:
        return self._table.outline.variable_at(self.marked) is not None and self._inspector.shown.x is not None

    @property
    def _variable(self) -> int:
        variable = self._table.outline.variable_at(self.marked)
        assert variable is not None
        return variable

    def _rearrange(self) -> None:
        """After a change of the lines, which may call for another height."""
        self.redraw()
        self._take_keys()

    @property
    def _bounds(self) -> tuple[float, float]:
        bounds = self._inspector.shown.bounds
        assert bounds is not None
        return float(bounds.lower[self._variable]), float(bounds.upper[self._variable])

    @property
    def _gauge(self) -> range:
        """The cells in which the marked variable can be slid from one bound to the other."""
        is_bounded = self._is_on_a_variable and 0 < self._bounds[1] - self._bounds[0] < math.inf
        return self._table.columns.get("gauge", range(0))[2:] if is_bounded else range(0)

    def _rest(self, rows: range) -> TextLine:
        below = len(self._table) - rows.stop
        return [(f"   {f'↑ {rows.start:,} more   ' * bool(rows.start)}{f'↓ {below:,} more' * bool(below)}", MUTED)]

    def _mark(self, index: int) -> None:
        self.marked = min(max(index, 0), len(self._table) - 1)
        self._top = min(max(self._top, self.marked - self._page + 1), self.marked)
        self.redraw()

    def _scroll(self, rows: int) -> None:
        self._top = max(min(self._top + rows, len(self._table) - self._page), 0)
        self._mark(min(max(self.marked, self._top), self._top + self._page - 1))

    def _nudge_by(self, nudges: float) -> None:
        x = self._inspector.shown.x
        if x is None or not self._is_on_a_variable:
            return
        value = dict(self._inspector.look.moves).get(self._variable, float(x[self._variable]))
        if self._nudge is None or self._nudge[0] != self._variable:
            (lower, upper), name = self._bounds, self._inspector.shown.names[self._variable]
            error = math.nan if self._errors is None else float(self._errors[self._variable])
            self._nudge = self._variable, nudge_size(value, upper - lower, self._span_of(name), error)
        step = self._nudge[1]
        # Rounded to a hundredth of a nudge, so that the saved script holds short numbers.
        self._set(round(value + nudges * step, 2 - math.floor(math.log10(step))))

    def _slide_to(self, column: int) -> None:
        cells, (lower, upper) = self._gauge, self._bounds
        share = (column - cells.start - 1) / (len(cells) - 3)
        inside = round(lower + share * (upper - lower), 2 - math.floor(math.log10(upper - lower)))
        self._set(lower if share <= 0 else upper if share >= 1 else inside)

    def _set(self, value: float) -> None:
        if self._is_on_a_variable and math.isfinite(value):
            lower, upper = self._bounds
            self._inspector.nudge(self._variable, min(max(value, lower), upper))
