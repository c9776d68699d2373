import os
import signal
import sys

import pytest
from processes import Terminal
from support import exported


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a terminal cannot be polled")
def test_a_terminal_that_vanishes_without_a_signal_ends_the_job_and_loses_nothing():
    with Terminal("rosenbrock", "--job", "a.job") as terminal:
        terminal.wait_for("PRIMING GUESS?")
        terminal.type("STEP 3\r")
        terminal.wait_for("ITERATIONS = 3")
        # It is not the process's controlling terminal, so closing it sends no SIGHUP.
        with open(os.devnull) as nothing:
            os.dup2(nothing.fileno(), terminal.end)
        assert terminal.process.wait(20) == 128 + signal.SIGHUP
    assert exported("STEP", "resume", "a.job")[0]["iterations"] == 4
