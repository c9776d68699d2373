"""The installed command, in a process of its own."""

import os
import select
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

COMMAND = str(Path(sys.executable).with_name("interopt"))
# Seconds. Only a failing test waits so long, so they can suit the slowest machine.
PATIENCE = 120


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def program(body, name="sim"):
    Path(name).write_text(f"#!/bin/sh\n{body}")
    Path(name).chmod(0o755)


def run_command(*arguments, typed="", **options):
    return subprocess.run(
        [COMMAND, *arguments],
        input=typed.replace("; ", "\n") + "\n",
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
        **options,
    )


class Terminal:
    """The installed command in a pseudo-terminal."""

    def __init__(self, *arguments, command=COMMAND):
        import pty

        self.end, other_end = pty.openpty()
        environment = os.environ | {"TERM": "xterm-256color", "COLUMNS": "100", "LINES": "30"}
        self.process = subprocess.Popen(
            [command, *arguments], stdin=other_end, stdout=other_end, stderr=other_end, env=environment
        )
        os.close(other_end)
        self.everything = self._unread = b""

    def type(self, keys):
        os.write(self.end, keys.encode())

    def wait_for(self, text):
        deadline = time.monotonic() + PATIENCE
        while text.encode() not in self._unread:
            assert select.select([self.end], [], [], max(deadline - time.monotonic(), 0))[0], self._unread[-2000:]
            chunk = os.read(self.end, 65536)
            self._unread, self.everything = self._unread + chunk, self.everything + chunk
        self._unread = self._unread.partition(text.encode())[2]

    def wait_for_the_end(self):
        """Its output is drained meanwhile, or it could block on that."""
        deadline = time.monotonic() + PATIENCE
        while self.process.poll() is None:
            assert time.monotonic() < deadline
            with suppress(OSError):
                if select.select([self.end], [], [], 0.05)[0]:
                    self.everything += os.read(self.end, 65536)
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.end)


posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
