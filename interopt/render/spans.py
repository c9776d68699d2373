"""Styled text as plain data. A user's text is only ever a span's text, so it is never read as markup."""

from interopt.session.displays import Tone

# A piece of text and its Rich style.
Span = tuple[str, str]
TextLine = list[Span]

ACCENT = "#5fd7ff"
MUTED = "#9aa5b1"
CURSOR = "bold #ffd75f"
STYLES = {
    Tone.PLAIN: "",
    Tone.HEADING: "bold",
    Tone.HINT: MUTED,
    Tone.GOOD: "bold #87d787",
    Tone.WARNING: "#ffd75f",
    Tone.ERROR: "bold #ff8787",
    Tone.TYPED: f"bold {ACCENT}",
}
_CURVE_COLOURS = (ACCENT, "#ffaf5f", "#87d787", "#d787ff", "#ff8787", "#d7d787", "#87afff", "#e4e4e4")


def colour_of_run(number: int) -> str:
    return _CURVE_COLOURS[(number - 1) % len(_CURVE_COLOURS)]


def plain(line: TextLine) -> str:
    return "".join(text for text, _ in line)
