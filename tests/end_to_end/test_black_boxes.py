"""MINIMIZE COMMAND and MINIMIZE ASK, and evaluating on workers."""

import json
import math
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from processes import COMMAND, Terminal, is_alive, posix_only, program, run_command, wait_until
from support import converse, interopt, last_run, replay, runs, without_extras, write

from interopt.engine.evaluation.external.programs import last_number
from interopt.session.dialogue.port import SilentPort
from interopt.session.session import Session

pytestmark = posix_only

BOWL = """echo "$1 $2" >> calls.log
awk -v a="$1" -v b="$2" 'BEGIN { printf "step 1 of 2\\nf = %.17g\\n", (a - 1)^2 + 3*(b + 2)^2 }'
"""
HANGING = "sleep 600 &\necho $! >> pids\necho $$ >> pids\nwait\n"


def pids():
    return [int(line) for line in Path("pids").read_text().split()] if Path("pids").exists() else []


@pytest.mark.parametrize(
    ("output", "value"),
    [
        ("1.0D-3\n", 1e-3),
        ("x1 = 2, f=-3.5e+2.\n", -350),
        ("7 m2", 7),
        (" 0.25-101", 0.25e-101),
        ("\x1b[32m4\x1b[0m", 4),
        ("done", None),
        ("1\nf = NaN", math.nan),
        ("3\nf = ******", math.nan),
    ],
)
def test_the_last_number_is_read(output, value):
    assert last_number(output) == (None if value is None else pytest.approx(value, nan_ok=True, rel=1e-15, abs=0))


def test_a_program_is_minimized_at_full_precision_and_each_run_of_it_is_counted():
    program(BOWL)
    run = last_run("MINIMIZE COMMAND ./sim {a} {b}; START 0.1, 0.30000000000000004; SOLVE")
    calls = Path("calls.log").read_text().splitlines()
    assert (run["outcome"], run["x"]) == ("minimum", pytest.approx([1, -2], abs=1e-6))
    assert calls[0] == "0.1 0.30000000000000004" and len(calls) == run["evaluations"]


def test_no_shell_sees_the_command():
    program('printf "%s\\n" "$@" > arguments; echo 1')
    Path("s.opt").write_text("MAXIMIZE COMMAND ./sim 'two words' $HOME;touch * >x --a={a} {{a}} {print $1}\nITERATION")
    assert interopt("replay", "s.opt").status == 0 and not Path("x").exists()
    assert Path("arguments").read_text().splitlines() == [
        "two words",
        "$HOME;touch",
        "*",
        ">x",
        "--a=1.0",
        "{a}",
        "{print",
        "$1}",
    ]
    assert last_run("MINIMIZE command * ask")["variables"] == ["ask", "command"]


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("echo mesh is tangled >&2; echo 0; exit 3", "failed with status 3"),
        ("echo mesh is tangled >&2; sleep 600", "TIMEOUT of 2 s"),
        ("echo mesh is tangled >&2; exit", "printed no number"),
    ],
)
def test_a_failure_is_an_undefined_point_and_shows_the_error_output(fault, said):
    program(f'if [ "$1" = 0.6 ]; then {fault}; fi\n{BOWL}')
    script = "MINIMIZE COMMAND ./sim {a} {b}; SET TIMEOUT=2; CONDITION HOOKE; START 0.5, 1; SET STEP=0.1; STEP 3"
    finished = replay(script, "--json")
    assert said in finished.err and "mesh is tangled" in finished.err and finished.runs[0]["iterations"] == 3


def test_a_program_that_cannot_start_stops_the_run_with_the_cause():
    assert "./sim cannot start: No such file" in replay("MINIMIZE COMMAND ./sim {a}; STEP").err
    program("echo 1; chmod -x sim")
    assert "Write ./sim" in replay("MINIMIZE COMMAND sim {a}; STEP").err
    run = last_run("MINIMIZE COMMAND ./sim {a}; STEP")
    assert run["outcome"] == "error" and "Permission denied" in run["message"]


def test_a_saved_script_and_a_resumed_job_run_the_program_in_its_own_folder(monkeypatch):
    program(BOWL)
    Path("elsewhere").mkdir()
    converse("MINIMIZE COMMAND ./sim {a} {b}; STEP; SAVE elsewhere/saved.opt", "--job", "a.job")
    monkeypatch.chdir("elsewhere")
    assert interopt("replay", "saved.opt", "--json").runs[0]["iterations"] == 1
    out = converse("STEP", "resume", "../a.job").out
    assert "This job runs the command ./sim {a} {b}" in out and "# OF ITERATIONS = 2" in out


@pytest.mark.parametrize(
    ("ending", "flags"),
    [
        ("SIGINT", ["--plain"]),
        ("SIGINT", ["--plain", "--workers", "2"]),
        ("Esc", []),
        ("SIGTERM", []),
        ("SIGKILL", ["--plain"]),
    ],
)
def test_no_child_outlives_a_pause_or_an_exit(ending, flags):
    program(f'if [ "$1 $2" = "1.0 1.0" ]; then echo 1; exit; fi\n{HANGING}')
    with Terminal(write("s.opt", "MINIMIZE COMMAND ./sim {a} {b}\nGO 0,0"), *flags) as terminal:
        terminal.wait_for("starts at" if flags else "Working")
        wait_until(lambda: len(pids()) >= (4 if "--workers" in flags else 2))
        terminal.type("\x1b") if ending == "Esc" else terminal.process.send_signal(signal.Signals[ending])
        terminal.wait_for("Paused after") if ending in ("SIGINT", "Esc") else terminal.wait_for_the_end()
        wait_until(lambda: not any(map(is_alive, pids())))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_program_does_not_outlive_a_kill_at_the_moment_that_it_starts():
    program(HANGING)
    stalling = (
        "import time, interopt; from interopt.engine.evaluation.external import processes; "
        "processes.watch = lambda _: time.sleep(600); interopt.replay('s.opt')"
    )
    write("s.opt", "MINIMIZE COMMAND ./sim {a}\nSTEP")
    with Terminal("-c", stalling, command=sys.executable):
        wait_until(lambda: len(pids()) >= 2)
    wait_until(lambda: not any(map(is_alive, pids())))


class Experimenter(SilentPort):
    """Types commands, measures so many points, and then goes home."""

    def __init__(self, commands, patience):
        self.commands, self.patience, self.asked = commands, patience, []

    def show(self, display):
        if getattr(display, "heading", "") == "MEASURE F AT":
            self.point = tuple(float(cell.split("=")[1]) for cell in display.cells)

    def ask(self, prompt):
        if prompt.text != "MEASURED VALUE?":
            return self.commands.pop(0) if self.commands else "END JOB"
        if len(self.asked) == self.patience:
            return "END JOB"
        self.asked.append(self.point)
        return repr((self.point[1] - 1) ** 2 + 3 * (self.point[0] + 2) ** 2)


def test_measurements_go_on_over_days_and_replay_as_saved():
    from interopt.session.resuming import resume

    asked, setup = [], "CONDITION SIMPLEX; INITIAL MXITER=12; GO 0,0"
    for day in range(12):
        commands = f"MINIMIZE ASK a, b; {setup}" if day == 0 else "GO 0,0; SAVE saved.opt"
        session = Session(person := Experimenter(commands.split("; "), patience=4))
        session.keep_job(Path("a.job")) if day == 0 else resume(session, Path("a.job"))
        session.converse()
        session.close()
        asked += person.asked
    [expected], [replayed] = (
        runs(f"MINIMIZE (b - 1)^2 + 3*(a + 2)^2; {setup}"),
        interopt("replay", "saved.opt", "--json").runs,
    )
    assert (
        len(asked) == len(set(asked)) > 20
        and replayed["history"][:-1] == expected["history"][:-1]
        and replayed["x"] == expected["x"]
    )


def test_a_command_pauses_the_measuring_and_a_failed_measurement_is_undefined():
    out = converse("MINIMIZE ASK a; CONDITION HOOKE; STEP; 5; oops; FAILED; TABLE; STEP; 4").out
    assert "Paused after 0 iterations" in out and "SUBITER" in out and "FUNC VALUE = 4" in out
    assert re.findall(r"MEASURE F AT\n +a = (\S+)", out) == ["1", "1.1", "0.9", "0.9"]


SHARED = """
import os, time
x0 = [-1.2, 1, 0.5]
def f(x):
    with open("calls.log", "a") as log:
        log.write(f"{os.getpid()}\\n")
        calls = log.tell()
    time.sleep(0.001)
    if calls > 60 and os.path.exists("fatal"):
        os.remove("fatal")
        os._exit(1)
    if x[2] == 7:
        raise KeyError("seven")
    return 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + x[2] ** 2
constraints = {"type": "ineq", "fun": lambda x: 400 - x @ x}
"""
EXPERIMENTS = "LOAD model.py\nGO 2,1\nM 0.01\n.\nG\n.\nCONDITION SURFACE\nSTEP 2\nSOLVE\nMULTISTART 3\n"


def callers():
    calls = Path("calls.log").read_text().split()
    Path("calls.log").unlink()
    return calls


def test_workers_give_the_serial_iterates_and_counts_and_a_death_costs_one_retry():
    write("model.py", SHARED)
    serial = without_extras(interopt("replay", write("s.opt", EXPERIMENTS), "--json").runs)
    callers()
    write("fatal", "")
    spread = json.loads(run_command("replay", "s.opt", "--json", "--workers", "3").stdout)["runs"]
    calls = callers()
    assert without_extras(spread) == serial and len(set(calls)) == 4 and not Path("fatal").exists()
    assert len(calls) == sum(run["evaluations"] + run["extra_evaluations"] for run in spread) + 1
    wait_until(lambda: not any(is_alive(int(pid)) for pid in set(calls)))


def test_an_exception_on_a_worker_keeps_its_line_and_workers_run_programs_too():
    write("model.py", SHARED)
    assert (
        "KeyError: 'seven' (model.py, line 13)"
        in run_command("solve", "model.py", "--start", "1,1,7", "--workers", "2").stdout
    )
    program(BOWL)
    script = "MINIMIZE COMMAND ./sim {a} {b}; STEP 2"
    assert replay(script, "--json", "--workers", "2").runs == runs(script)


def test_workers_do_not_outlive_kill_9():
    write("model.py", SHARED.replace("0.001", "600"))
    with subprocess.Popen([COMMAND, "solve", "model.py", "--workers", "2"]) as process:
        wait_until(lambda: Path("calls.log").exists() and Path("calls.log").read_text())
        process.kill()
    [worker] = callers()
    wait_until(lambda: not is_alive(int(worker)))


CLUSTER = """
import sys
from distributed import LocalCluster
if __name__ == "__main__":
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
"""


def test_a_dask_cluster_gives_the_serial_iterates_and_survives_a_death():
    write("model.py", SHARED)
    serial = interopt("replay", write("s.opt", "LOAD model.py\nSTEP 4"), "--json").runs
    callers()
    write("fatal", "")
    words = [sys.executable, write("cluster.py", CLUSTER)]
    with subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as cluster:
        finished = run_command("replay", "s.opt", "--json", "--dask", cluster.stdout.readline().strip())
    assert json.loads(finished.stdout)["runs"] == serial and len(set(callers())) >= 2 and not Path("fatal").exists()


def test_an_unreachable_scheduler_gets_a_clear_error():
    # A port that is ours, and on which nothing listens.
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        finished = run_command("solve", "wood", "--dask", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert finished.returncode == 2 and finished.stderr.startswith("interopt: No Dask scheduler answers at")


def test_solve_asks_for_points_that_can_be_told_apart():
    assert re.findall(r"MEASURE F AT\n +a = (\S+)", converse("MINIMIZE ASK a; START 60; SOLVE; 5; 4").out) == [
        "60",
        "50",
        "40",
    ]
