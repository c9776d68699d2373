"""Running the program of `MINIMIZE COMMAND` at one point."""

import math
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from typing import IO

from interopt.engine.evaluation import processes
from interopt.engine.evaluation.answers import Failure
from interopt.engine.evaluation.interrupts import Paused
from interopt.errors import FunctionError, shorten
from interopt.numerics.arrays import Vector
from interopt.problems.black_box import arguments
from interopt.problems.code import Program
from interopt.problems.numbers import UNSIGNED, to_float

# Fortran drops the E before three digits of exponent, and prints stars for what does not fit.
_NUMBER = re.compile(
    rf"(?<![\w.])(?:([-+]?[0-9]*\.[0-9]+)([-+][0-9]{{3}})(?![0-9.])|([-+]?{UNSIGNED})|[-+]?(?:nan|inf|infinity)\b)"
    r"|(?<=[=:]) *\*{4,}",
    re.IGNORECASE,
)
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def last_number(output: str) -> float | None:
    matches = list(_NUMBER.finditer(_COLOURS.sub(" ", output).replace("\u2212", "-")))
    if not matches:
        return None
    mantissa, exponent, plain = matches[-1].groups()
    return to_float(plain or f"{mantissa}e{exponent}") if plain or mantissa else math.nan


def run_program(program: Program, x: Vector, timeout: float, is_cancelled: Callable[[], bool]) -> float | Failure:
    """The value, or why there is none. Output goes to files, which no amount of it can block or overfill memory."""
    words = arguments(program, x)
    try:
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            child = processes.start(words, program.folder, output, errors)
            status = _wait(child, timeout, is_cancelled)
            value, complaint = last_number(_tail(output, 1 << 20)), _tail(errors, 2000)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        hint = f" Write ./{words[0]} for a file in {program.folder}." * (
            "/" not in words[0] and (program.folder / words[0]).is_file()
        )
        raise FunctionError(f"The program {shorten(words[0])} cannot start: {cause}.{hint}") from None
    if status is None:
        cause = f"The program was stopped at the TIMEOUT of {timeout:g} s"
    elif status:
        cause = (
            f"The program was killed by signal {-status}" if status < 0 else f"The program failed with status {status}"
        )
    elif value is None or not math.isfinite(value):
        cause = "The program printed no number" if value is None else "The program's last number is not finite"
    else:
        return value
    ending = [shorten(line.strip(), 300) for line in _COLOURS.sub("", complaint).splitlines() if line.strip()][-3:]
    return Failure(cause, tuple(ending), timeout if status is None else None)


def _wait(child: "subprocess.Popen[bytes]", timeout: float, is_cancelled: Callable[[], bool]) -> int | None:
    began = time.monotonic()
    try:
        while (status := child.poll()) is None and (elapsed := time.monotonic() - began) < timeout:
            if is_cancelled():
                raise Paused
            time.sleep(min(max(elapsed / 50, 0.0005), 0.02))
        return status
    finally:
        processes.end(child.pid)
        child.wait()


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(file.seek(0, 2) - size, 0))
    return file.read().decode(errors="replace").replace("\0", "")
