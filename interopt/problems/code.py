"""What computes an objective that is no formula: a Python file, a program, or a person.

Each is plain data, so that a job file can keep it and a worker can be sent it. Values may be reused only under
the same `fingerprint`.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class PythonCode:
    path: Path
    function: str
    text: str
    fingerprint: str


@dataclass(frozen=True)
class Program:
    """An external program that computes f. It runs in `folder`, and `words` still hold their `{name}`s."""

    text: str
    words: tuple[str, ...]
    names: tuple[str, ...]
    folder: Path
    fingerprint: str


@dataclass(frozen=True)
class Measurement:
    """An objective whose values a person types in."""

    names: tuple[str, ...]

    @property
    def fingerprint(self) -> str:
        return f"ASK {', '.join(self.names)}"


Code = PythonCode | Program | Measurement


def fingerprint_of(text: str, files: list[Path]) -> str:
    digest = hashlib.sha256(text.encode(errors="replace"))
    for path in files:
        with suppress(OSError, ValueError), path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
