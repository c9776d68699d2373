"""What the user's code prints. Left alone, it would be written across the screen."""

import io
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from typing_extensions import Buffer

_MOST_LINES = 20
_LONGEST_LINE = 1000


class CapturedOutput(io.BufferedIOBase):
    """A binary stream that keeps the latest lines until the screen collects them. `text` is a text stream on it."""

    name = "<stdout>"

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._lines: deque[bytes] = deque(maxlen=_MOST_LINES)
        self._unfinished = b""
        self._count = 0
        self.text = io.TextIOWrapper(self, "utf-8", "replace", write_through=True)

    def write(self, content: "Buffer") -> int:
        content = bytes(content)
        with self._lock:
            *lines, self._unfinished = (self._unfinished[-_LONGEST_LINE:] + content.replace(b"\r", b"")).split(b"\n")
            self._lines.extend(line[:_LONGEST_LINE] for line in lines)
            self._count += len(lines)
        return len(content)

    def writable(self) -> bool:
        return True

    def close(self) -> None:
        """It stays open, since a wrapper that the user's code puts round it closes it when dropped."""

    def fileno(self) -> int:
        return 1

    def collect(self) -> list[str]:
        with self._lock:
            lines, left_out = [line.decode(errors="replace") for line in self._lines], self._count - len(self._lines)
            self._lines.clear()
            self._count = 0
        return [f"… {left_out:,} printed lines left out"] * (left_out > 0) + lines


class _NoKeyboard(io.TextIOBase):
    def read(self, size: int | None = -1) -> NoReturn:
        raise OSError("the screen has the keyboard, so code that reads it needs interopt --plain")

    readline = read


@contextmanager
def without_keyboard() -> Iterator[None]:
    """Code that asks for input is told why it gets none, and does not compete with the screen for keys."""
    keyboard, sys.stdin = sys.stdin, _NoKeyboard()
    try:
        yield
    finally:
        sys.stdin = keyboard


@contextmanager
def diverting_descriptors(captured_output: CapturedOutput) -> Iterator[None]:
    """Descriptors 1 and 2, which child processes and C libraries write to, lead to `captured_output` meanwhile.

    Textual draws on `sys.__stderr__` and measures `sys.__stdout__`, so both get a copy of the terminal.
    """
    if os.name != "posix":
        yield
        return
    sys.stdout.flush()
    streams, copies, (reading, writing) = (sys.__stdout__, sys.__stderr__), (os.dup(1), os.dup(2)), os.pipe()

    def read() -> None:
        with open(reading, "rb") as pipe:
            while content := pipe.read1():
                captured_output.write(content)

    threading.Thread(target=read, daemon=True).start()
    with open(os.dup(1), "w", encoding="utf-8", errors="replace") as terminal:
        vars(sys).update(__stdout__=terminal, __stderr__=terminal)
        os.dup2(writing, 1)
        os.dup2(writing, 2)
        os.close(writing)
        try:
            yield
        finally:
            vars(sys).update(__stdout__=streams[0], __stderr__=streams[1])
            for descriptor, copy in enumerate(copies, 1):
                os.dup2(copy, descriptor)
                os.close(copy)
