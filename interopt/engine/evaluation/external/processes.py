"""Seeing to it that no process of ours outlives us, even if we are killed outright."""

import atexit
import os
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from interopt.engine.evaluation.external import watchdog

# Out of reach of the terminal's Ctrl+C and of its closing.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
else:
    _APART: dict[str, Any] = {"start_new_session": True}
_lock = threading.Lock()
_watchdogs: list["subprocess.Popen[bytes]"] = []


def _tell_watchdog(word: int | str) -> None:
    """Telling a word a second time takes it back."""
    with _lock, suppress(OSError, ValueError):
        if not _watchdogs:
            words, nowhere = [sys.executable, "-I", "-S", watchdog.__file__, *sys.path], subprocess.DEVNULL
            _watchdogs.append(subprocess.Popen(words, 0, None, subprocess.PIPE, nowhere, nowhere, **_APART))
        if _watchdogs[0].stdin:
            _watchdogs[0].stdin.write(f"{word}\n".encode())


def _close_watchdog_input() -> None:
    for each in _watchdogs:
        if each.stdin:
            each.stdin.close()


@atexit.register
def _dismiss_watchdog() -> None:
    """Or Python would warn of a process left running."""
    _close_watchdog_input()
    for each in _watchdogs:
        with suppress(subprocess.TimeoutExpired):
            each.wait(1)


if sys.platform != "win32":
    # Or a process that the user's code has forked would keep the watchdog waiting.
    os.register_at_fork(after_in_child=_close_watchdog_input)


class ProcessTree:
    """The processes that are started with `environment`, and their descendants. They are killed if we die."""

    def __init__(self) -> None:
        self._mark = f"m{uuid.uuid4().hex}"
        self.environment = {watchdog.MARK: self._mark}
        _tell_watchdog(self._mark)

    def kill(self, *leaders: int) -> None:
        watchdog.kill_trees(leaders, [self._mark])

    def release(self) -> None:
        _tell_watchdog(self._mark)


def watch(leader: int) -> None:
    """Have a process and its group killed if we die, even if it has cleared its environment."""
    _tell_watchdog(leader)


@contextmanager
def running(
    words: Sequence[str], folder: Path, output: IO[bytes], errors: IO[bytes]
) -> Iterator["subprocess.Popen[bytes]"]:
    """A program at work, in a group of its own. Whatever is left of it after the block is killed."""
    tree = ProcessTree()
    try:
        environment = os.environ | tree.environment
        child = subprocess.Popen(
            words, -1, None, subprocess.DEVNULL, output, errors, cwd=folder, env=environment, **_APART
        )
        try:
            watch(child.pid)
            yield child
        finally:
            # Searching all processes takes milliseconds, which a program that has ended by itself is spared.
            if child.poll() is None:
                tree.kill(child.pid)
            elif child.returncode < 0:
                tree.kill()
            watchdog.kill_group(child.pid)
            _tell_watchdog(child.pid)
            child.wait()
    finally:
        tree.release()
