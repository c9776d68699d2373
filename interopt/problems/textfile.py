"""The one place where users' text files are decoded."""

import codecs
import re
from pathlib import Path
from typing import BinaryIO

from interopt.errors import UserError, did_you_mean

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CHUNK_BYTES = 1 << 16
_BLANKS = re.compile("[\t\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff\x1a]")


def read_bytes(path: Path, limit: int, kind: str) -> bytes:
    """The file's content, or a `UserError` that names the `kind` of file and what is wrong."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            content = b"" if (oversize := size > limit) else _read_up_to(file, limit, size)
    except MemoryError:
        raise UserError(f"There is not enough memory to read {path}.") from None
    except FileNotFoundError:
        neighbours = [other.name for other in path.parent.glob("*") if other.suffix == path.suffix]
        raise UserError(f"There is no file {path}.{did_you_mean(path.name, neighbours)}") from None
    except (OSError, ValueError) as error:
        raise UserError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if oversize or len(content) > limit:
        raise UserError(f"{path} is over {limit // 1_000_000} MB, which is the limit for a {kind}.")
    return content


def _read_up_to(file: BinaryIO, limit: int, size: int) -> bytes:
    """The content, or more than `limit` bytes of it. A read reserves all that it asks for, and a pipe has no size."""
    chunks = [file.read(size)]
    total = len(chunks[0])
    while total <= limit and (chunk := file.read(_CHUNK_BYTES)):
        chunks.append(chunk)
        total += len(chunk)
    return b"".join(chunks)


def read_lines(path: Path, limit: int, kind: str) -> list[str]:
    content = read_bytes(path, limit, kind)
    try:
        text = decode(content)
    except UnicodeError as error:
        raise UserError(f"{path} is not a text file in a known encoding ({error}).") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:4096]
    if head.count(0) * 4 > len(head):
        # UTF-16 without a mark: Latin letters leave every other byte zero.
        return content.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    if 0 in head:
        raise UnicodeError("it holds binary data")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252")


def tidy(text: str) -> str:
    """Turn the blanks and the minus sign of word processors into plain ones."""
    return _BLANKS.sub(" ", _INVISIBLE.sub("", text)).replace("\u2212", "-")


def plain_dashes(text: str) -> str:
    """Read dashes as minus signs. Titles and file names keep theirs, so `tidy` leaves them."""
    return re.sub("[\u2010-\u2014]", "-", text)
