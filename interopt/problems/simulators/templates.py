"""Input files with fields for the variables, as in `{depth:10.4f}`."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath

from interopt.errors import FunctionError, UserError, shorten
from interopt.problems import limits
from interopt.problems.code import Field, Pieces, Template
from interopt.problems.formula.parser import NAME, is_reserved
from interopt.problems.textfile import read_bytes

# `${HOME}` is the shell's, and `{a: 1}` and `{color:red}` are other languages'. `{{a}}` stands for a literal `{a}`.
_FIELD = re.compile(
    rf"\{{(\{{{NAME}(?::[^\s{{}}]+)?\}})\}}"
    rf"|(?<!\$)\{{({NAME})(?:\[([0-9]+)\])?(?::([-+<>^#.0-9][^\s{{}},;]*| [0-9.]+[a-zA-Z]|[eEfFgGd]|[EFGI][0-9.]+))?\}}"
)
_FORMAT = re.compile(r"[<>^]?[-+ ]?#?0?(?P<width>[0-9]{0,3})(?:(?P<digits>\.[0-9]{1,2})?(?P<kind>[eEfFgG])?|(?P<d>d))")
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# A double never needs more significant digits.
_MOST_DIGITS = 17


def read_template(path: Path, name: str) -> Template:
    path = Path(os.path.abspath(path))
    content = read_bytes(path, limits.DATA_BYTES, "template")
    encoding = _encoding_of(content)
    try:
        pieces = pieces_of(content.decode(encoding)) if encoding else (content.decode("latin-1"),)
    except UserError as error:
        raise UserError(f"{path.name}: {error.cause}") from None
    is_executable = bool(path.stat().st_mode & 0o100)
    return Template(path, name_in_folder(name), pieces, encoding or "latin-1", is_executable)


def _encoding_of(content: bytes) -> str | None:
    """An encoding that gives the very bytes back, and in which braces and names can be found; None for binary data."""
    candidates = [each for each in _WIDE_ENCODINGS if content.startswith(codecs.encode("\ufeff", each))][:1]
    head = content[:4096]
    if not candidates and head.count(0) * 4 > len(head):
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in candidates or ("utf-8", "cp1252", "latin-1"):
        with suppress(UnicodeError):
            return None if "\0" in content.decode(encoding) else encoding
    return None


def name_in_folder(name: str) -> str:
    """The name of a file in a call's folder, in its plain form."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or PureWindowsPath(name).drive or ".." in path.parts or not path.parts or "\0" in name:
        raise UserError(f"Each call has a folder of its own, and '{shorten(name)}' is no file inside it.")
    return str(path)


def pieces_of(text: str) -> Pieces:
    """The text, cut into what stays as it is and the fields."""
    pieces: list[str | Field] = []
    end = 0
    for match in _FIELD.finditer(text):
        literal, name, index, spec = match.groups("")
        if spec and not _FORMAT.fullmatch(spec):
            raise UserError(f"{shorten(match[0])} has no format of a number. Write one like 10.4f, 12.5E, .6g or 5d.")
        if name and not index and is_reserved(name):
            raise UserError(f"{name} has a meaning in formulas, so {match[0]} can be no field. {{{match[0]}}} is text.")
        pieces += [text[end : match.start()], literal or Field(name + index, spec)]
        end = match.end()
    return (*pieces, text[end:])


def fields_in(texts: Iterable[Pieces]) -> list[Field]:
    return list(dict.fromkeys(piece for pieces in texts for piece in pieces if isinstance(piece, Field)))


def filled(pieces: Pieces, values: Mapping[str, float], place: str) -> str:
    """The text with the values in it. One that is too wide would shift the fields after it, and so is an error."""
    parts = []
    for piece in pieces:
        if isinstance(piece, str):
            parts.append(piece)
            continue
        parts.append(text := _written(values[piece.name], piece.format))
        if 0 < _width(piece.format) < len(text):
            raise FunctionError(
                f"{piece.name} = {shorten(text.strip(), 30)} overflows its field {{{piece.name}:{piece.format}}} "
                f"in {place}. Widen the field, or bound {piece.name}."
            )
    return "".join(parts)


def rounded(value: float, formats: Sequence[str]) -> float:
    """The value that fields of these formats hold. It is rounded for each in turn, so that they all agree."""
    for spec in formats:
        value = float(_written(value, spec))
    # Adding zero turns -0 into 0.
    return value + 0.0


def _parts(spec: str) -> re.Match[str]:
    match = _FORMAT.fullmatch(spec)
    assert match is not None
    return match


def _width(spec: str) -> int:
    return int(_parts(spec)["width"] or 0)


def _written(value: float, spec: str) -> str:
    parts = _parts(spec)
    if parts["d"]:
        return format(round(value), spec)
    if parts["digits"] or parts["kind"] or len(format(value, spec)) <= _width(spec) or not parts["width"]:
        return format(value, spec)
    # A width alone takes as many digits as fit.
    texts = [format(value, f"{spec}.{digits}") for digits in range(_MOST_DIGITS, 0, -1)]
    return next((text for text in texts if len(text) <= _width(spec)), texts[-1])
