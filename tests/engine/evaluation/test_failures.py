"""Failures of a program that say nothing about the point."""

import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from processes import COMMAND, is_alive, posix_only, program, run_command, wait_until
from support import converse, exported, last_run, replay, write

from interopt.engine.evaluation.caller import Caller
from interopt.engine.evaluation.resources import Resources
from interopt.problems.python_file import read_python_file

pytestmark = posix_only
BOWL = """awk -v a="$1" 'BEGIN { printf "%.17g\\n", (a - 3)^4 }'\n"""


def calls():
    return Path("calls.log").read_text().split()


@pytest.mark.parametrize("ending", ["kill -TERM $$", "kill -KILL $$", "exit 143"])
def test_a_point_whose_program_was_ended_from_outside_is_tried_again_after_a_resume(ending):
    program(f"if [ $1 = 5.0 ] && [ -e once ]; then rm once; {ending}; fi\n{BOWL}")
    write("once", "")
    converse("MINIMIZE COMMAND ./sim {a}; STEP; NEW RUN 5; NEW RUN 4; STEP", "--job", "a.job")
    assert not Path("once").exists() and exported("NEW RUN 5", "resume", "a.job")[-1]["f"] == 16


def test_a_program_that_catches_the_signal_of_a_batch_system_costs_the_job_nothing():
    program(f"trap 'exit 1' TERM\nif [ $1 != 1.0 ] && [ -e hang ]; then echo $$ > pid; sleep 600 & wait; fi\n{BOWL}")
    script = "MINIMIZE COMMAND ./sim {a}\nCONDITION HOOKE\nSTEP 2"
    expected = last_run(script)
    write("hang", "")
    with subprocess.Popen([COMMAND, "replay", write("s.opt", script), "--job", "a.job"]) as process:
        wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
        pid = int(Path("pid").read_text())
        # So that it is told first, and we cannot act between the two signals.
        process.send_signal(signal.SIGSTOP)
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not is_alive(pid))
        process.terminate()
        process.send_signal(signal.SIGCONT)
    Path("hang").unlink()
    assert exported("STEP 2", "resume", "a.job")[-1]["history"] == expected["history"]


def test_a_failure_of_the_point_itself_is_not_paid_for_twice():
    program(f"echo $1 >> calls.log\n[ $1 = 5.0 ] && exit 3\n{BOWL}")
    converse("MINIMIZE COMMAND ./sim {a}; STEP; NEW RUN 5; NEW RUN 4; STEP", "--job", "a.job")
    assert "status 3" in converse("NEW RUN 5", "resume", "a.job").out and calls().count("5.0") == 1


@pytest.mark.parametrize("flags", [[], ["--workers", "2"]])
def test_a_program_that_stops_working_ends_the_run_with_the_cause_and_a_resume_goes_on(flags):
    outage = "[ ! -e mended ] && [ $(wc -l < calls.log) -gt 3 ] && { echo no licence >&2; exit 1; }"
    program(f"echo $1 >> calls.log\n{outage}\n{BOWL}")
    [run] = replay("MINIMIZE COMMAND ./sim {a}; SOLVE", "--json", "--job", "a.job", *flags).runs
    assert run["outcome"] == "error" and "no licence" in run["message"]
    assert len(calls()) == run["evaluations"] + run["extra_evaluations"] < 20
    write("mended", "")
    finished = converse("SOLVE; EXPECT a = 3 +- 0.01", "resume", "a.job")
    assert finished.status == 0 and "no licence" not in finished.out.partition("WHAT NOW")[2]


def test_a_wide_region_of_failures_is_no_outage():
    program("echo $1 >> calls.log\ncase $1 in 1.0) echo 1;; *) exit 1;; esac")
    run = last_run("MINIMIZE COMMAND ./sim {a}; CONDITION HOOKE; STEP 9")
    assert run["outcome"] != "error" and len(calls()) == run["evaluations"] + run["extra_evaluations"] > 16


def test_output_that_found_no_room_is_not_read_as_a_number():
    import resource

    # The limit cuts the output short as a full disk does, and leaves 12 of 12345.
    program("trap '' XFSZ\nprintf '%1022s12345\\n' ''\nexit 0")
    finished = run_command(
        "solve",
        write("s.opt", "MINIMIZE COMMAND ./sim {a}"),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)),
    )
    assert "temporary folder" in finished.stderr and "OUTCOME = error" in finished.stdout


def test_a_timeout_kills_a_descendant_that_has_left_the_group():
    write("away.py", "import os, time\nos.setsid()\nopen('pid', 'w').write(str(os.getpid()))\ntime.sleep(600)")
    program(f"{sys.executable} -S away.py &\nwait")
    replay("MINIMIZE COMMAND ./sim {a}; SET TIMEOUT=3; STEP")
    wait_until(lambda: not is_alive(int(Path("pid").read_text())))


def test_a_function_that_gives_up_as_the_job_is_being_ended_is_called_again_after_a_resume():
    code = read_python_file(Path(write("model.py", "")))
    resources, kept = Resources(), []
    resources.cache.keep = kept.extend

    def ended(x):
        time.sleep(0.006)
        resources.interrupts.is_final = True
        return x[0]

    for value in (math.nan, 2.0):
        Caller(code, resources).call("f", ended, np.array([value]))
    assert [each.answer for each in kept] == [2.0]
