"""Seeing to it that no process of ours outlives us, even if we are killed outright."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

# It is told of each process group as it starts and ends. When its input closes, we are gone.
_WATCHDOG = """
import os, signal, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""
_lock = threading.Lock()
_watchdogs: list["subprocess.Popen[bytes]"] = []


def _tell_watchdog(group: int | None) -> None:
    with _lock, suppress(OSError):
        if not _watchdogs:
            words, nowhere = [sys.executable, "-I", "-S", "-c", _WATCHDOG], subprocess.DEVNULL
            _watchdogs.append(
                subprocess.Popen(words, 0, None, subprocess.PIPE, nowhere, nowhere, start_new_session=True)
            )
        if group is not None and _watchdogs[0].stdin:
            _watchdogs[0].stdin.write(b"%d\n" % group)


def watch(leader: int | None) -> None:
    """Of a process that leads a group of its own. None only gets the watchdog ready."""
    if os.name == "posix":
        _tell_watchdog(leader)


def end(leader: int) -> None:
    """The process, and whatever it has started."""
    if os.name != "posix":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
        return
    with suppress(OSError):
        os.killpg(leader, signal.SIGKILL)
    _tell_watchdog(leader)
