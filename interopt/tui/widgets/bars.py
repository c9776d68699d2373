"""The text of the title bar and the footer."""

from collections.abc import Sequence

from interopt.errors import shorten
from interopt.render.spans import ACCENT, CURSOR, TextLine
from interopt.session.displays import Inspection, Status
from interopt.store.text import printable

# Keys with what each does, for the footer.
Keys = Sequence[tuple[str, str]]


def title_line(status: Status | None, shown: Inspection, width: int) -> TextLine:
    right = "" if status is None or not status.names else f"run {status.run} · " * bool(status.run) + status.conditions
    if shown.look.run:
        right = f"looking at run {shown.run} · {shown.conditions}"
    room = max(width - len(right) - 14, 1)
    problem = shorten(printable(status.problem), room) if status else ""
    if status and shown.look.run and shown.names != status.names:
        problem = shorten("an earlier problem", room)
    return [(" interopt ", f"bold {ACCENT}"), (f" {problem:<{room}}  ", "bold"), (right, CURSOR * bool(shown.look.run))]


def footer_line(keys: Keys, width: int) -> TextLine:
    """The keys and their labels. Those that do not fit are left out, from the last but one backwards."""
    shown = list(keys)
    while len(shown) > 2 and sum(len(key) + len(label) + 3 for key, label in shown) > width + 1:
        del shown[-2]
    return [span for key, label in shown for span in ((f" {key}", f"bold {ACCENT}"), (f" {label} ", ""))]
