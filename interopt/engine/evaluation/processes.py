"""Seeing to it that no process of ours outlives us, even if we are killed outright."""

import atexit
import os
import signal
import subprocess
import sys
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from typing import IO

# It is told of each process group as it starts and ends. When its input closes, we are gone. A program runs a moment
# before its group can be told, so for that moment a mark in its environment stands in, which Linux lets us search for.
_WATCHDOG = """
import contextlib, glob, os, signal, sys, time
told = set()
for line in sys.stdin.buffer:
    told ^= {line.strip()}
marks = {word for word in told if not word.isdigit()}
for group in told - marks:
    with contextlib.suppress(OSError):
        os.killpg(int(group), signal.SIGKILL)
if marks:
    time.sleep(0.2)
    for path in glob.glob("/proc/[0-9]*/environ"):
        with contextlib.suppress(OSError), open(path, "rb") as file:
            if marks.intersection(file.read().split(bytes(1))):
                os.killpg(os.getpgid(int(path.split("/")[2])), signal.SIGKILL)
"""
_MARK = "INTEROPT_CALL"
_lock = threading.Lock()
_watchdogs: list["subprocess.Popen[bytes]"] = []


def _tell_watchdog(word: int | str) -> None:
    """Telling a word a second time takes it back."""
    if os.name != "posix":
        return
    with _lock, suppress(OSError, ValueError):
        if not _watchdogs:
            words, nowhere = [sys.executable, "-I", "-S", "-c", _WATCHDOG], subprocess.DEVNULL
            _watchdogs.append(
                subprocess.Popen(words, 0, None, subprocess.PIPE, nowhere, nowhere, start_new_session=True)
            )
        if _watchdogs[0].stdin:
            _watchdogs[0].stdin.write(f"{word}\n".encode())


@atexit.register
def _dismiss_watchdog() -> None:
    """Or Python would warn of a process left running."""
    for watchdog in _watchdogs:
        with suppress(OSError, subprocess.TimeoutExpired):
            watchdog.communicate(timeout=1)


def watch(leader: int) -> None:
    """Have a process group killed if we die."""
    _tell_watchdog(leader)


def start(words: list[str], folder: Path, output: IO[bytes], errors: IO[bytes]) -> "subprocess.Popen[bytes]":
    """Start a program in a group of its own, watched from its first moment."""
    ticket = uuid.uuid4().hex
    _tell_watchdog(f"{_MARK}={ticket}")
    try:
        child = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            cwd=folder,
            env=os.environ | {_MARK: ticket},
            start_new_session=True,
        )
        watch(child.pid)
    finally:
        _tell_watchdog(f"{_MARK}={ticket}")
    return child


def end(leader: int) -> None:
    """Kill the process, and whatever it has started."""
    if os.name != "posix":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
        return
    with suppress(OSError):
        os.killpg(leader, signal.SIGKILL)
    _tell_watchdog(leader)
