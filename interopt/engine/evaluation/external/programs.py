"""Running the program of `MINIMIZE COMMAND` or `SIMULATOR` at one point."""

import codecs
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from interopt.engine.evaluation.answers import Failure
from interopt.engine.evaluation.external import processes
from interopt.engine.evaluation.interrupts import Paused
from interopt.errors import FunctionError, shorten
from interopt.numerics.arrays import Vector
from interopt.problems.code import Program
from interopt.problems.command_line import IS_WINDOWS, locate
from interopt.problems.numbers import UNSIGNED, to_float
from interopt.problems.simulators.black_box import arguments
from interopt.problems.textfile import decode

# Fortran drops the E before three digits of exponent, and prints stars for what does not fit.
_NUMBER = re.compile(
    rf"(?<![\w.])(?:([-+]?[0-9]*\.[0-9]+)([-+][0-9]{{3}})(?![0-9.])|([-+]?{UNSIGNED})|[-+]?(?:nan|inf|infinity)\b)"
    r"|(?<=[=:]) *\*{4,}",
    re.IGNORECASE,
)
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
# What a user, a batch system or the kernel sends to end a program. Its own faults, such as SIGSEGV, are not among them.
_SIGNAL_NAMES = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGKILL", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGXFSZ")
_OUTSIDE_SIGNALS = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]
# The statuses that follow: directly, through a shell, and after Ctrl+C or a shutdown on Windows.
_ENDED_FROM_OUTSIDE = {*(-each for each in _OUTSIDE_SIGNALS), *(128 + each for each in _OUTSIDE_SIGNALS), 0xC000013A}
# Whoever ended the program may be about to end us, and then the iteration is better dropped.
_SIGNAL_GRACE_SECONDS = 0.25
# A disk that has no room for a block counts as full.
_BLOCK_BYTES = 4096
# The lines that a message quotes are taken from so many characters at the end.
_QUOTED_LENGTH = 2000


def last_number(output: str) -> float | None:
    matches = list(_NUMBER.finditer(_COLOURS.sub(" ", output).replace("\u2212", "-")))
    if not matches:
        return None
    mantissa, exponent, plain = matches[-1].groups()
    return to_float(plain or f"{mantissa}e{exponent}") if plain or mantissa else math.nan


def run_program(program: Program, x: Vector, timeout: float, is_cancelled: Callable[[], bool]) -> float | Failure:
    """The last number that the program prints at x, or why there is none."""
    finished = run_command(arguments(program, x), program.folder, timeout, is_cancelled)
    if isinstance(finished, Failure):
        return finished
    output, complaint = finished
    value = last_number(output)
    if value is not None and math.isfinite(value):
        return value
    cause = "The program printed no number" if value is None else "The program's last number is not finite"
    return Failure(cause, complaint, is_transient=is_full(program.folder))


def run_command(
    words: list[str], folder: Path, timeout: float, is_cancelled: Callable[[], bool], most_bytes: int = 1 << 20
) -> tuple[str, tuple[str, ...]] | Failure:
    """The end of a command's output and the last lines of its error output, or how it failed.

    Both go to files, which no amount of output can block or overfill memory.
    """
    # Windows would look for the program from our folder, and try no suffix but .exe.
    place = locate(words[0], folder) if IS_WINDOWS else None
    try:
        with tempfile.TemporaryFile(buffering=0) as output, tempfile.TemporaryFile(buffering=0) as errors:
            with processes.running([str(place or words[0]), *words[1:]], folder, output, errors) as child:
                status = _wait(child, timeout, is_cancelled)
            printed, complaint = text_of(output, most_bytes), last_lines(text_of(errors, 2000), 3)
            is_cut_short = not _has_room(output)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        hint = f" Write ./{words[0]} for a file in {folder}." * (
            "/" not in words[0] and os.path.isfile(folder / words[0])
        )
        raise FunctionError(f"The program {shorten(words[0])} cannot start: {cause}.{hint}") from None
    if status in _ENDED_FROM_OUTSIDE:
        time.sleep(_SIGNAL_GRACE_SECONDS)
    if status != 0 and is_cancelled():
        raise Paused
    if is_cut_short:
        cause = f"The program's output was lost, as the temporary folder {tempfile.gettempdir()} is full"
        return Failure(cause, complaint, is_transient=True)
    if status is None:
        return Failure(f"The program was stopped at the TIMEOUT of {timeout:g} s", complaint, timeout)
    if status:
        cause = f"was killed by signal {-status}" if status < 0 else f"failed with status {status}"
        return Failure(f"The program {cause}", complaint, is_transient=status in _ENDED_FROM_OUTSIDE or is_full(folder))
    return printed, complaint


def _wait(child: "subprocess.Popen[bytes]", timeout: float, is_cancelled: Callable[[], bool]) -> int | None:
    began = time.perf_counter()
    while (status := child.poll()) is None and (elapsed := time.perf_counter() - began) < timeout:
        if is_cancelled():
            raise Paused
        time.sleep(min(max(elapsed / 50, 0.0005), 0.02))
    return status


def _has_room(file: IO[bytes]) -> bool:
    """Whether the file can grow. Few programs notice that it could not, and half a number is a number too."""
    with suppress(OSError):
        file.seek(0, os.SEEK_END)
        return file.write(bytes(_BLOCK_BYTES)) == _BLOCK_BYTES
    return False


def is_full(folder: Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(folder).free < _BLOCK_BYTES
    return False


def without_colours(text: str) -> str:
    return _COLOURS.sub("", text)


def last_lines(text: str, count: int) -> tuple[str, ...]:
    lines = without_colours(text.rstrip()[-_QUOTED_LENGTH:]).splitlines()
    return tuple(shorten(line.strip(), 300) for line in lines if line.strip())[-count:]


def text_of(file: IO[bytes], most_bytes: int) -> str:
    """The end of what a program wrote, in whatever encoding."""
    file.seek(max(file.seek(0, os.SEEK_END) - most_bytes, 0))
    content = file.read()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):
            content = decode(content).encode()
    # Without its zeros, the UTF-16 of some Windows programs is readable even where it has no mark.
    content = content.replace(b"\0", b"")
    return content.decode() if content.isascii() else "".join(map(_decoded, content.splitlines(keepends=True)))


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("oem" if sys.platform == "win32" else "cp1252", "replace")
