"""The encodings of the standard streams. On Windows, those of a pipe or a file default to a legacy code page."""

import codecs
import io
import os
import sys
import unicodedata
from contextlib import suppress

_IN_ASCII = {
    **dict.fromkeys("─━═−–—", "-"),
    **dict.fromkeys("│┃║", "|"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("‘’", "'"),
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "±": "+-",
    "×": "x",
    "·": ".",
    "→": "->",
    "←": "<-",
    "\u2800": " ",
}
# The Unicode blocks that pictures are drawn with: lines, blocks, shapes and Braille dots.
_DRAWING = {
    range(0x2500, 0x2580): "+",
    range(0x2580, 0x25A0): "#",
    range(0x25A0, 0x2600): "o",
    range(0x2800, 0x2900): "*",
}


def prepare_streams() -> None:
    """Pipes and files get UTF-8, unless PYTHONIOENCODING asks for another encoding. No character is ever an error."""
    codecs.register_error("interopt", _substitute)
    is_chosen = bool(os.environ.get("PYTHONIOENCODING", "").partition(":")[0])
    for stream in (sys.stdout, sys.stderr, sys.stdin):
        if isinstance(stream, io.TextIOWrapper):
            with suppress(io.UnsupportedOperation):
                encoding = None if is_chosen or stream.isatty() else "utf-8-sig" if stream is sys.stdin else "utf-8"
                stream.reconfigure(encoding=encoding, errors="interopt")


def _substitute(error: UnicodeError) -> tuple[str, int]:
    """Input that is no UTF-8 is read as Windows-1252, like a script. Output falls back on what ASCII has."""
    if isinstance(error, UnicodeDecodeError):
        return error.object[error.start : error.end].decode("cp1252", "replace"), error.end
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    drawn = next((mark for block, mark in _DRAWING.items() if ord(character) in block), "")
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(character) or drawn or unaccented or "?"
