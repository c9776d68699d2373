"""The first screen: pick a problem from the list, or type one."""

import os

from textual import events
from textual.strip import Strip

from interopt.render.spans import ACCENT, FAINT, MUTED, TextLine
from interopt.render.text import lines_of, wrapped
from interopt.render.variables import fitted
from interopt.session.dialogue.syntax import COMMANDS
from interopt.session.displays import Message
from interopt.tui.offers import IN_THIS_FOLDER, Offer, beginning, from_catalogue, from_folder
from interopt.tui.views.view import Picked, View
from interopt.tui.widgets.strips import strip_of

_INTRODUCTION: list[TextLine] = [
    [("Step through a minimization, steer it, and get a verdict that you can trust.", "")],
    [("Pick below, or type a formula such as ", MUTED), ("(x - 1)^2 + 10*(y - x^2)^2", ACCENT)],
]
# More would push the catalogue out of view. Typing finds the rest.
_FILES_LISTED = 4
_NAME_WIDTH, _LIST_WIDTH = 21, 80
# Where there is no room for it beside the list, the preview takes so many lines below.
_NARROWEST_PREVIEW, _PREVIEW_LINES = 34, 5


class Welcome(View):
    KEYS = (("↑ ↓", "choose"), ("Enter", "open"), ("Tab", "complete"), ("F1", "help"), ("^Q", "quit"))

    def __init__(self, extras: list[Offer]) -> None:
        super().__init__()
        self._files, problems = from_folder(), from_catalogue()
        self._others = extras + problems
        self._default = problems[0]
        self._typed = ""
        self._error: Message | None = None
        self._lines: list[TextLine] = []
        # The list as it is now: offers, each group under its heading.
        self._rows: list[Offer | str] = []
        self._marked: int | None = None
        self._top = self._page = 0
        self.border_title = "Welcome to interopt"
        self._list()

    @property
    def names(self) -> list[str]:
        return [offer.name for offer in self._others if offer.file]

    @property
    def marked(self) -> Offer | None:
        row = None if self._marked is None else self._rows[self._marked]
        return row if isinstance(row, Offer) else None

    @staticmethod
    def is_command(text: str) -> bool:
        """Whether it begins with a command's whole name. `print + watch^2` and `fit.csv` are none."""
        first, *rest = text.upper().split() or [""]
        for command in COMMANDS:
            if first in (name.split()[0] for name in (command.name, *command.aliases)):
                return command.is_released or not rest or rest[0][0] not in "+-*/^"
        return False

    @classmethod
    def line_for(cls, text: str) -> str:
        """The command line for typed text: whatever is not a command is a problem to load."""
        return text if cls.is_command(text) else f"LOAD {text}"

    def hint(self) -> str:
        if self.marked:
            return "Enter opens the marked line. Type to search, or type a formula or a file name."
        return "Enter runs this command." if self.is_command(self._typed) else "Enter loads this formula or file."

    def search(self, typed: str) -> None:
        """List only the offers that match the typed text."""
        if typed.strip() != self._typed:
            self._typed, self._error = typed.strip(), None if typed else self._error
            self._list()

    def show_error(self, message: Message) -> None:
        self._error = message
        self._redraw()

    def press(self, key: str) -> bool:
        move = {"up": -1, "down": 1, "pageup": -self._page, "pagedown": self._page}.get(key)
        if move is not None:
            self._move(move)
        elif key == "enter" and (offer := self.marked):
            self.post_message(Picked(offer.action)) if isinstance(offer.action, str) else offer.action()
            return True
        return move is not None

    def on_click(self, event: events.Click) -> None:
        """A click marks a line, and a click on the marked line opens it."""
        place = event.get_content_offset(self)
        if place is None or not 0 <= (row := place.y - len(_INTRODUCTION) - 1) < self._page:
            return
        if self._top + row == self._marked:
            self.press("enter")
        elif self._top + row < len(self._rows) and isinstance(self._rows[self._top + row], Offer):
            self._marked = self._top + row
            self._redraw()

    def on_mouse_scroll_up(self) -> None:
        self._move(-1)

    def on_mouse_scroll_down(self) -> None:
        self._move(1)

    def on_resize(self) -> None:
        self._redraw()

    def render_line(self, y: int) -> Strip:
        return strip_of(self._lines[y] if y < len(self._lines) else [], self)

    def _list(self) -> None:
        typed, group = self._typed, ""
        offers = self._files[:_FILES_LISTED] + self._others
        if typed:
            offers = [offer for offer in self._files + self._others if offer.matches(typed)]
        self._rows = []
        for offer in offers:
            if offer.group != group:
                hidden = len(self._files) - _FILES_LISTED if offer.group == IN_THIS_FOLDER and not typed else 0
                self._rows.append(offer.group + f" (type to find {hidden} more)" * (hidden > 0))
            self._rows.append(offer)
            group = offer.group
        # A name that was typed in full wins; failing that, a command or a file wins over a mere match.
        named = [offer for offer in offers if offer.name.lower() == typed.lower()] if typed else [self._default]
        begun = [offer for offer in offers if offer.name.lower().startswith(typed.lower())]
        best = named or ([] if self.is_command(typed) or os.path.isfile(typed) else begun or offers)
        self._marked, self._top = self._rows.index(best[0]) if best else None, 0
        self._redraw()

    def _move(self, rows: int) -> None:
        places = [place for place, row in enumerate(self._rows) if isinstance(row, Offer)]
        if places:
            place = 0 if self._marked is None else places.index(self._marked) + rows
            self._marked, self._error = places[min(max(place, 0), len(places) - 1)], None
            self._redraw()

    def _redraw(self) -> None:
        width, height = self.size
        if not width:
            return
        is_beside = width >= _LIST_WIDTH + _NARROWEST_PREVIEW
        below = [] if self._error is None else [[], *lines_of(self._error, width)]
        if not (below or is_beside):
            below = [[("─" * width, FAINT)], *(self._preview(width) + [[]] * _PREVIEW_LINES)[: _PREVIEW_LINES - 1]]
        self._page = max(height - len(_INTRODUCTION) - 1 - len(below), 1)
        if self._marked is not None:
            # One row more than the marked one stays in view above it, for that may be its heading.
            self._top = max(min(max(self._top, self._marked - self._page + 1), self._marked - (self._page > 1)), 0)
        rows = [self._row(self._top + row, _LIST_WIDTH if is_beside else width) for row in range(self._page)]
        if is_beside:
            preview = self._preview(width - _LIST_WIDTH - 3) + [[]] * self._page
            rows = [[*row, (" │ ", FAINT), *beside] for row, beside in zip(rows, preview, strict=False)]
        self._lines = [*_INTRODUCTION, [], *rows, *below]
        more = sum(isinstance(row, Offer) for row in self._rows[self._top + self._page :])
        self.border_subtitle = f"↓ {more} more" if more else ""
        self.refresh()

    def _row(self, place: int, width: int) -> TextLine:
        row = self._rows[place] if place < len(self._rows) else ""
        if isinstance(row, str):
            return [(fitted(row, width), f"bold {MUTED}")]
        is_marked = place == self._marked
        name = [(f"{'▶' if is_marked else ' '} {fitted(row.name, _NAME_WIDTH)}", ACCENT + " bold reverse" * is_marked)]
        return [*name, (" " + fitted(row.about, width - _NAME_WIDTH - 3), "bold" * is_marked)]

    def _preview(self, width: int) -> list[TextLine]:
        """The marked file's text. A script's commands come first, since few lines may be in view."""
        offer = self.marked
        if offer is None or offer.file is None:
            return [[(line, "")] for line in wrapped(offer.about, width)] if offer else []
        lines = beginning(offer.file).splitlines()[: self.size.height]
        if offer.file.suffix.lower() != ".opt":
            return [[(fitted(line.expandtabs(), width), "")] for line in lines] or [[("No preview.", MUTED)]]
        preview: list[TextLine] = []
        for line in sorted(lines, key=lambda line: line.startswith("#")):
            if line.startswith("#"):
                preview += [[(part, MUTED)] for part in wrapped(line.lstrip("# "), width)]
            elif line.strip() and not line.startswith(f"TITLE {offer.about}"):
                first, *rest = wrapped(line[: 3 * width], width, "    ")
                command = "SUBJECT TO" if first.startswith("SUBJECT TO") else first.partition(" ")[0]
                preview += [[(command, ACCENT), (first[len(command) :], "")], *([(part, "")] for part in rest)]
        return preview
