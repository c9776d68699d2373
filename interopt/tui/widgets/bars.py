"""The text of the title bar, the status panel and the footer."""

from collections.abc import Sequence

from interopt.errors import counted, shorten
from interopt.methods.verdict import Outcome
from interopt.render.spans import ACCENT, MUTED, STYLES, TextLine
from interopt.session.displays import Status, Tone
from interopt.store.text import number, printable

# Keys with what each does, for the footer.
Keys = Sequence[tuple[str, str]]


def title_line(status: Status | None, width: int) -> TextLine:
    right = "" if status is None or not status.names else f"run {status.run} · " * bool(status.run) + status.conditions
    room = max(width - len(right) - 13, 1)
    problem = shorten(printable(status.problem), room) if status else ""
    return [(" interopt ", f"bold {ACCENT}"), (f" {problem:<{room}} ", "bold"), (right, "")]


def status_lines(status: Status, width: int, height: int) -> list[TextLine]:
    if status.x is None or not status.names:
        return []
    first: TextLine = [("not started", MUTED)]
    if row := status.row:
        facts = [f"iteration {status.iteration}", counted(status.evaluations, "evaluation"), f"f {number(row.f, 8)}"]
        facts += [] if status.gradient_norm is None else [f"|g| {number(status.gradient_norm, 2)}"]
        facts += [f"violation {number(row.violation, 2)}"] * (row.violation > 0)
        first = [(" · ".join(facts), "bold")]
        if status.outcome:
            tone = Tone.GOOD if status.outcome == Outcome.MINIMUM else Tone.WARNING
            first.insert(0, (f"{status.outcome} ", STYLES[tone]))
            first.insert(1, ("· ", "bold"))
    if height < 2:
        return [first]
    lines: list[TextLine] = [[]]
    used = 0
    for name, value in zip(status.names, status.x, strict=True):
        cell = [(f"{printable(name)} ", MUTED), (f"{number(value, 7)}  ", "")]
        length = len(cell[0][0]) + len(cell[1][0])
        if used + length > width - 1:
            if len(lines) >= height - 1:
                lines[-1].append(("…", MUTED))
                break
            lines.append([])
            used = 0
        lines[-1] += cell
        used += length
    return [first, *lines]


def footer_line(keys: Keys, width: int) -> TextLine:
    """The keys and their labels. Those that do not fit are left out, from the last but one backwards."""
    shown = list(keys)
    while len(shown) > 2 and sum(len(key) + len(label) + 3 for key, label in shown) > width + 1:
        del shown[-2]
    return [span for key, label in shown for span in ((f" {key}", f"bold {ACCENT}"), (f" {label} ", ""))]
