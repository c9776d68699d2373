"""What the user's code prints. Left alone, it would be written across the screen."""

import io
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_LINES = 20


class CapturedOutput(io.TextIOBase):
    """A text stream that keeps the latest lines until the screen collects them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lines: deque[str] = deque(maxlen=_MOST_LINES)
        self._unfinished = ""
        self._count = 0

    def write(self, text: str) -> int:
        with self._lock:
            *lines, self._unfinished = (self._unfinished[-1000:] + text.replace("\r", "")).split("\n")
            self._lines.extend(line[:1000] for line in lines)
            self._count += len(lines)
        return len(text)

    def fileno(self) -> int:
        return 1

    def collect(self) -> list[str]:
        with self._lock:
            lines, left_out = list(self._lines), self._count - len(self._lines)
            self._lines.clear()
            self._count = 0
        return [f"… {left_out:,} printed lines left out"] * (left_out > 0) + lines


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
        with open(reading, errors="replace") as pipe:
            for line in pipe:
                captured_output.write(line)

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
