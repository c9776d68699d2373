"""The first screen: pick a problem from the catalogue, or type one."""

from collections.abc import Callable
from typing import NamedTuple

from textual import events
from textual.strip import Strip

from interopt.errors import shorten
from interopt.problems import catalogue
from interopt.render.spans import ACCENT, MUTED, TextLine
from interopt.render.text import lines_of
from interopt.session.dialogue.syntax import COMMANDS
from interopt.session.displays import Message
from interopt.store.text import printable
from interopt.tui.views.view import Picked, View
from interopt.tui.widgets.strips import strip_of

_FIRST = ("rosenbrock", "wood", "powell", "banana")
_INTRODUCTION: list[TextLine] = [
    [("Step through a minimization, steer it, and get a verdict that you can trust.", "")],
    [("Pick below, or type a formula such as ", MUTED), ("(x - 1)^2 + 10*(y - x^2)^2", ACCENT)],
    [],
]


class Offer(NamedTuple):
    """An entry of the welcome list. Picking it enters a line, or calls a function."""

    name: str
    about: str
    action: str | Callable[[], object]


class Welcome(View):
    KEYS = (("↑ ↓", "choose"), ("Enter", "open"), ("^Q", "quit"))
    HINT = "Enter opens the marked line. Or type a formula, a name, or a .py or .opt file."

    def __init__(self, extras: list[Offer]) -> None:
        super().__init__()
        names = [*_FIRST, *(name for name in catalogue.names() if name not in _FIRST)]
        self._offers = extras + [Offer(name, catalogue.title(name), f"LOAD {name}") for name in names]
        self._chosen = len(extras)
        self._top = 0
        self._error_lines: list[TextLine] = []
        self.border_title = "Welcome to interopt"

    @staticmethod
    def line_for(text: str) -> str:
        """The command line for typed text: whatever is not a command is a problem to load."""
        words = text.upper().split()
        is_command = any(words[0] == name.split()[0] for each in COMMANDS for name in (each.name, *each.aliases))
        return text if is_command else f"LOAD {text}"

    def show_error(self, message: Message) -> None:
        self._error_lines = [[], *lines_of(message, self.size.width)]
        self._move(0)

    def press(self, key: str) -> bool:
        move = {"up": -1, "down": 1, "pageup": -self._page, "pagedown": self._page}.get(key)
        if move is not None:
            self._move(move)
        elif key == "enter":
            action = self._offers[self._chosen].action
            self.post_message(Picked(action)) if isinstance(action, str) else action()
        return move is not None or key == "enter"

    def on_click(self, event: events.Click) -> None:
        place = event.get_content_offset(self)
        if place and 0 <= (row := place.y - len(_INTRODUCTION)) < min(self._page, len(self._offers) - self._top):
            self._move(self._top + row - self._chosen)
            self.press("enter")

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._move(-1)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._move(1)

    def on_resize(self) -> None:
        self._move(0)

    def render_line(self, y: int) -> Strip:
        row = y - len(_INTRODUCTION)
        if row < 0:
            return strip_of(_INTRODUCTION[y], self)
        if row >= self._page:
            return strip_of((self._error_lines[row - self._page :] or [[]])[0], self)
        if self._top + row >= len(self._offers):
            return strip_of([], self)
        offer, is_chosen = self._offers[self._top + row], self._top + row == self._chosen
        name = f"{'▶' if is_chosen else ' '} {offer.name:<20}"
        about = shorten(printable(offer.about), max(self.size.width - len(name) - 1, 10))
        return strip_of([(name, f"bold {ACCENT}" + " reverse" * is_chosen), (f" {about}", "bold" * is_chosen)], self)

    @property
    def _page(self) -> int:
        return max(self.size.height - len(_INTRODUCTION) - len(self._error_lines), 1)

    def _move(self, rows: int) -> None:
        self._chosen = min(max(self._chosen + rows, 0), len(self._offers) - 1)
        if self.size.height:
            self._top = min(max(self._top, self._chosen - self._page + 1), self._chosen)
        below = len(self._offers) - self._top - self._page
        self.border_subtitle = f"↓ {below} more" if below > 0 else ""
        self.refresh()
