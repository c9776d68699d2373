"""What computes an objective that is no formula: a Python file, a program, or a person.

Each is plain data, so that a job file can keep it and a worker can be sent it. Values may be reused only under
the same `fingerprint`. That is the `digest` of the code, except in a job that began in format 1, which keeps its own.
"""

import hashlib
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Digest:
    """Hashes of some code: `whole` of all its files, and `plain` of all but the `further` ones, as in format 1."""

    whole: str
    plain: str
    further: tuple[Path, ...]


@dataclass(frozen=True)
class PythonCode:
    path: Path
    function: str
    text: str
    fingerprint: str
    digest: Digest
    # Tells each reading from the others, so that workers run the file anew: the data that it reads may have changed.
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class Program:
    """An external program that computes f. It runs in `folder`, and `words` still hold their `{name}`s."""

    text: str
    words: tuple[str, ...]
    names: tuple[str, ...]
    folder: Path
    fingerprint: str
    digest: Digest


@dataclass(frozen=True)
class Measurement:
    """An objective whose values a person types in."""

    names: tuple[str, ...]

    @property
    def fingerprint(self) -> str:
        return f"ASK {', '.join(self.names)}"


Code = PythonCode | Program | Measurement


def digest_of(text: str, plain_files: list[Path], files: list[Path]) -> Digest:
    plain, further = _hash(text, plain_files), [file for file in files if file not in plain_files]
    return Digest(_hash(plain, further) if further else plain, plain, tuple(further))


def _hash(text: str, files: list[Path]) -> str:
    digest = hashlib.sha256(text.encode(errors="replace"))
    for path in files:
        with suppress(OSError, ValueError), path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
