"""Styled text as plain data. A user's text is only ever a span's text, so it is never read as markup."""

from interopt.session.displays import Tone

# A piece of text and its Rich style.
Span = tuple[str, str]
TextLine = list[Span]

ACCENT = "#5fd7ff"
MUTED = "#9aa5b1"
FAINT = "#5f6f80"
GREEN, YELLOW, ORANGE, RED = "#87d787", "#ffd75f", "#ffaf5f", "#ff8787"
CURSOR = f"bold {YELLOW}"
SHADE = "on #1f3347"
STYLES = {
    Tone.PLAIN: "",
    Tone.HEADING: "bold",
    Tone.HINT: MUTED,
    Tone.GOOD: f"bold {GREEN}",
    Tone.WARNING: YELLOW,
    Tone.ERROR: f"bold {RED}",
    Tone.TYPED: f"bold {ACCENT}",
}
_CURVE_COLOURS = (ACCENT, ORANGE, GREEN, "#d787ff", RED, "#d7d787", "#87afff", "#e4e4e4")


def colour_of_run(number: int) -> str:
    return _CURVE_COLOURS[(number - 1) % len(_CURVE_COLOURS)]


def plain(line: TextLine) -> str:
    return "".join(text for text, _ in line)
