"""Killing process trees. As a script, it is the process that does so when interopt is gone.

It reads a line for each tree as that starts, and the same line again as it ends: a process id, or a mark that the
tree's processes have in their environment. When its input closes, it kills the trees that are left.
"""

import os
import signal
import sys
import time
from collections.abc import Collection
from contextlib import suppress

MARK = "INTEROPT_CALL"
# A process that was just forked has its mark only once it has started its program.
_START_SECONDS = 0.2


def kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def kill_trees(leaders: Collection[int], marks: Collection[str]) -> None:
    """Kill these processes, the marked ones, and all their descendants, even those that have left their group."""
    import psutil

    doomed = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process not in doomed and (process.pid in leaders or process.environ().get(MARK) in marks):
                doomed |= {process, *process.children(recursive=True)}
    for process in doomed:
        kill_group(process.pid)
        with suppress(psutil.Error):
            process.kill()
    for leader in leaders:
        kill_group(leader)


def _main() -> None:
    # A batch system signals every process of a job, and this one must be the last to go.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.path += sys.argv[1:]
    told: set[str] = set()
    for line in sys.stdin:
        told ^= {line.strip()}
    leaders = {int(word) for word in told if word.isdigit()}
    if told:
        kill_trees(leaders, told)
        time.sleep(_START_SECONDS)
        kill_trees((), told)


if __name__ == "__main__":
    _main()
