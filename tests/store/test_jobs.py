"""Job files: nothing is lost, and nothing that is not ours is touched."""

import random
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from processes import COMMAND, Terminal, posix_only, run_command, wait_until
from support import BUILT_IN, ROSENBROCK, converse, exported, interopt, runs, without_extras, write

from interopt.store.jobs import folder

# It logs each call, is costly when told to be, and sends itself a signal in the middle of a chosen call.
LOGGED = """
import os, time
x0 = [-1.2, 1]
calls = []
def f(x):
    calls.append(1)
    with open("calls.log", "a") as log:
        log.write(f"{x.tolist()}\\n")
    time.sleep(float(os.environ.get("SECONDS_A_CALL", 0)))
    if len(calls) == int(os.environ.get("FATAL_CALL", 0)):
        os.kill(os.getpid(), int(os.environ.get("SIGNAL", 9)))
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
"""


def take_log():
    log = Path("calls.log")
    calls = log.read_text().splitlines() if log.exists() else []
    log.unlink(missing_ok=True)
    return calls


def saved_jobs():
    return list(Path("data").rglob("*.job"))


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize("name", ["chebyquad9", "rosen-suzuki"])
def test_a_resumed_job_goes_on_exactly_and_can_undo(method, name):
    start = f"LOAD {name}; CONDITION {method}; OUTPUT,2; STEP 4"
    whole = exported(f"{start}; UNDO 2; STEP 8; EXPORT whole.txt")
    converse(f"{start}; END JOB", "--job", "a.job")
    assert exported("UNDO 2; STEP 8; EXPORT resumed.txt", "resume", "a.job") == whole
    assert Path("resumed.txt").read_text() == Path("whole.txt").read_text()


@posix_only
@pytest.mark.parametrize("seed", range(10))
def test_kill_9_repeats_only_the_call_in_flight(seed, monkeypatch):
    setup, command = [
        ("CONDITION D-F-P; INITIAL MXITER=5", "GO 0,0"),
        ("CONDITION ROSEN; INITIAL MXITER=4", "GO 0,0"),
        ("CONDITION COMPLEX; SET SEED=3; INITIAL MXITER=9", "GO 0,0"),
        ("SUBJECT TO x1^2 + x2^2 <= 4; CONDITION POWELL; INITIAL MXITER=3", "GO 0,0"),
        ("SUBJECT TO x1^2 + x2^2 <= 1.5; CONDITION BFGS; PENALTY LOG; INITIAL MXITER=2", "SUMT 10000"),
    ][seed % 5]
    write("model.py", LOGGED)
    whole, calls = exported(f"LOAD model.py; {setup}; {command}"), take_log()
    fatal = random.Random(seed).randrange(2, min(len(calls), 90))
    monkeypatch.setenv("SECONDS_A_CALL", "0.0055")
    monkeypatch.setenv("FATAL_CALL", str(fatal))
    assert run_command("--job", "a.job", typed=f"LOAD model.py; {setup}; {command}").returncode == -9
    monkeypatch.delenv("FATAL_CALL")
    monkeypatch.delenv("SECONDS_A_CALL")
    before = take_log()
    assert without_extras(exported(command, "resume", "a.job")) == without_extras(whole)
    after = take_log()
    assert len(before) == fatal and set(before + after) == set(calls) and not set(before[:-1]) & set(after)


@posix_only
def test_kill_9_at_any_moment_of_a_cheap_run_leaves_a_file_that_goes_on_exactly():
    script = write("s.opt", "LOAD powell\nCONDITION GRAD\nGO 0,0")
    with subprocess.Popen([COMMAND, "replay", script, "--job", "a.job"], stdout=subprocess.DEVNULL) as process:
        wait_until(lambda: Path("a.job").exists() and Path("a.job").stat().st_size > 100_000)
        time.sleep(1.3)
        process.kill()
    [resumed] = exported("STEP 3; SAVE saved.opt", "resume", "a.job")
    assert resumed["iterations"] > 3 and [resumed] == interopt("replay", "saved.opt", "--json").runs


@posix_only
@pytest.mark.parametrize("ending", ["SIGHUP", "SIGTERM"])
@pytest.mark.parametrize("flags", [["--plain"], []], ids=["plain", "screen"])
def test_a_hang_up_or_sigterm_loses_nothing_even_of_a_cheap_function(ending, flags, monkeypatch):
    write("model.py", LOGGED)
    script = write("s.opt", "LOAD model.py\nINITIAL MXITER=12\nGO 0,0")
    whole, calls = interopt("replay", script, "--json").runs, take_log()
    monkeypatch.setenv("FATAL_CALL", "60")
    monkeypatch.setenv("SIGNAL", str(int(signal.Signals[ending])))
    with Terminal(script, "--job", "a.job", *flags) as terminal:
        assert terminal.wait_for_the_end() > 128
    monkeypatch.delenv("FATAL_CALL")
    before = take_log()
    assert without_extras(exported("GO 0,0", "resume", "a.job")) == without_extras(whole)
    assert len(before) + len(take_log()) <= len(calls) + 1


def test_undone_calls_of_a_costly_function_are_not_made_again_even_after_end_job(monkeypatch):
    write("model.py", LOGGED)
    monkeypatch.setenv("SECONDS_A_CALL", "0.0055")
    converse("STEP 3; UNDO 2; STEP 2; UNDO 2; END JOB", "model.py")
    calls = take_log()
    [run] = exported("STEP 2", "resume")
    assert take_log() == [] and (run["evaluations"], run["extra_evaluations"]) == (len(calls), 0)
    assert exported("NEW RUN REPEAT; STEP 3", "resume")[1]["history"] == run["history"] and take_log() == []


def test_a_session_in_which_nothing_ran_leaves_no_file_and_nor_does_solve():
    converse("PROBLEM; ITERATION; CONTOUR", "wood")
    converse("HELP", "wood", "--job", "a.job")
    interopt("solve", "wood")
    assert not saved_jobs() and not Path("a.job").exists() and "no saved job" in interopt("resume").err


def test_jobs_are_listed_and_the_latest_is_the_default():
    out = converse("STEP 2", "wood").out
    converse("STEP 3; NEW RUN REPEAT; LOAD fuel; SUMT 1000; LOAD powell; STEP", "banana")
    listed = interopt("jobs").out
    assert listed.index("banana-") < listed.index("wood-") and "run 1, 2 iterations" in listed
    assert exported("TABLE,2; PLOT,1,2; RUNS", "resume")[-1]["variables"] == ["x1", "x2", "x3", "x4"]
    assert exported("STEP", "resume", out.split()[-1])[0]["iterations"] == 3
    assert exported("JOB wood; STEP")[0]["iterations"] == 4


def test_earlier_runs_come_back_whole_and_the_session_can_be_saved():
    write("model.py", ROSENBROCK + "bounds = [(None, 0.5), (0, 3)]")
    typed = (
        "LOAD model.py; GO 2,1; M 0.1; .; G; .; LOAD rosen-suzuki; LET a = 2; SOLVE; MAXIMIZE -x1^2*a; FIX x2=0; STEP"
    )
    before = exported(typed, "--job", "a.job")
    assert exported("SAVE saved.opt", "resume", "a.job") == before
    assert without_extras(interopt("replay", "saved.opt", "--json").runs) == without_extras(before)


@pytest.mark.parametrize("edited", ["model.py", "beside.py"])
def test_a_changed_file_is_named_and_old_values_are_not_used(edited, monkeypatch):
    write("beside.py", "LIFT = 0")
    original = "import beside\nprint('running now')" + LOGGED.replace("return 100", "return beside.LIFT + 0 + 100")
    write("model.py", original)
    monkeypatch.setenv("SECONDS_A_CALL", "0.0055")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "beside", raising=False)
    [old] = exported("STEP", "model.py", "--job", "a.job")
    write(edited, Path(edited).read_text().replace("LIFT = 0", "LIFT = 7").replace("+ 0 +", "+ 7 +"))
    out = converse("RUNS", "resume", "a.job").out
    assert out.index("This job runs the Python file") < out.index("running now") < out.index("has changed")
    first, second = exported("STEP", "resume", "a.job")[:2]
    assert first["history"] == old["history"] and second["history"][0]["f"] == pytest.approx(old["f"] + 7)


def test_a_job_whose_file_is_gone_can_be_viewed_and_goes_on_when_it_is_back():
    converse("STEP 2", write("model.py", ROSENBROCK), "--job", "a.job")
    Path("model.py").rename("away.py")
    out = converse("TABLE", "resume", "a.job").out
    assert "There is no file" in out and "SUBITER" in out
    Path("away.py").rename("model.py")
    assert exported("STEP", "resume", "a.job") == runs("LOAD model.py; STEP 3")


def _foreign(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes (text)")


def _newer(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda path: path.write_bytes(b""), "not a job file"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (
            lambda path: path.write_bytes(path.read_bytes()[:4096] + b"\xff" * 4096 + path.read_bytes()[8192:]),
            "damaged",
        ),
        (lambda path: path.write_bytes(path.read_bytes().replace(b'"is":"Point"', b'"is":"Popen"')), "damaged"),
        (_foreign, "another program's database"),
        (_newer, "newer format 99"),
    ],
)
def test_a_file_that_is_not_ours_to_open_is_refused_by_name_and_left_untouched(spoil, said):
    converse("STEP 5", "wood")
    [path] = saved_jobs()
    spoil(path)
    content, finished = path.read_bytes(), converse("STEP", "resume")
    assert finished.status == 2 and said in finished.err and path.name in finished.err
    assert "never overwrites" in converse("STEP", "wood", "--job", str(path)).err and interopt("jobs").status == 0
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]


@posix_only
def test_a_job_that_is_open_elsewhere_is_refused():
    with Terminal("--plain", "wood") as terminal:
        terminal.type("STEP\nJOB\n")
        terminal.wait_for("the job that you are in")
        assert "open in another process" in converse("STEP", "resume").err and "open in another" in interopt("jobs").out


@posix_only
def test_a_full_disk_gives_one_warning_and_the_session_goes_on():
    import resource

    finished = run_command(
        "powell",
        typed="CONDITION GRAD; STEP; STEP 3000; STEP 2; SAVE saved.opt; EXPORT big.csv",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (80_000, 80_000)),
    )
    assert finished.returncode == 0 and finished.stdout.count("the job cannot be kept") == 1
    assert (
        "Cannot write big.csv" in finished.stdout
        and not list(Path().glob("*big*"))
        and not list(Path().glob(".interopt*"))
    )
    assert interopt("replay", "saved.opt", "--json").runs[0]["iterations"] == 3003
    assert exported("ITERATION", "resume")[0]["iterations"] >= 1


def test_a_folder_that_cannot_be_written_gives_a_warning():
    write("data", "a file where the folder should be")
    finished = converse("SOLVE; SAVE saved.opt", "wood")
    assert finished.status == 0 and "the job cannot be kept" in finished.out and "Saved" in finished.out


def test_a_name_that_another_session_takes_first_is_left_to_it(monkeypatch):
    new_path, taken = folder.new_path, []

    def taken_meanwhile(label):
        path = new_path(label)
        if len(taken) < 2:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("another's")
            taken.append(path)
        return path

    monkeypatch.setattr(folder, "new_path", taken_meanwhile)
    finished = converse("SOLVE", "wood")
    assert "cannot be kept" not in finished.out + finished.err and "kept again" not in finished.out + finished.err
    assert [path.read_text() for path in taken] == ["another's"] * 2 and len(saved_jobs()) == 3
