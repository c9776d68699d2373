"""What computes an objective that is no formula: a Python file, a program, a person or a simulator.

Each is plain data, so that a job file can keep it and a worker can be sent it. Values may be reused only under
the same `fingerprint`. That is the `digest` of the code, except in a job that began in format 1, which keeps its own.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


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
    reading: str = field(default_factory=lambda: os.urandom(16).hex())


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


class Field(NamedTuple):
    """`{name:format}` in a template or a command."""

    name: str
    format: str


Pieces = tuple[str | Field, ...]


class Template(NamedTuple):
    """The content of the file at `path`, which goes into each call's folder as `name`."""

    path: Path
    name: str
    pieces: Pieces
    encoding: str
    is_executable: bool


class Reading(NamedTuple):
    """A `READ` line. With no `after` each name is its own label, and with no `file` it is in the standard output."""

    names: tuple[str, ...]
    after: str
    file: str


@dataclass(frozen=True)
class Simulator:
    """A command or a Python function that turns `inputs` into named outputs. `text` is empty until it is named."""

    text: str = ""
    folder: Path = Path()
    templates: tuple[Template, ...] = ()
    readings: tuple[Reading, ...] = ()
    # The rest follows from the above.
    words: tuple[Pieces, ...] = ()
    python: PythonCode | None = None
    inputs: tuple[str, ...] = ()
    fingerprint: str = ""

    @property
    def outputs(self) -> tuple[str, ...]:
        """Those that are declared. A Python function's are known only once it has returned."""
        return tuple(name for each in self.readings for name in each.names)

    @property
    def lines(self) -> tuple[str, ...]:
        """The lines that state it, to be shown."""
        lines = [f"SIMULATOR {self.text}"] * bool(self.text)
        lines += [f"TEMPLATE {each.path.name} AS {each.name}" for each in self.templates]
        for names, after, file in self.readings:
            lines.append(f"READ {', '.join(names)}" + f' AFTER "{after}"' * bool(after) + f" FROM {file}" * bool(file))
        return tuple(lines)


Code = PythonCode | Program | Measurement | Simulator
# What a worker can run.
Runnable = PythonCode | Program | Simulator


def is_process(code: Code | None) -> bool:
    """Whether a call is a process of its own, which can be stopped."""
    return isinstance(code, Program) or (isinstance(code, Simulator) and code.python is None)


def digest_of(text: str, plain_files: list[Path], files: list[Path]) -> Digest:
    plain, further = _hash(text, plain_files), [file for file in files if file not in plain_files]
    return Digest(_hash(plain, further) if further else plain, plain, tuple(further))


def _hash(text: str, files: list[Path]) -> str:
    import hashlib

    digest = hashlib.sha256(text.encode(errors="replace"))
    for path in files:
        with suppress(OSError, ValueError), path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
