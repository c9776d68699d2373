"""SIMULATOR, TEMPLATE and READ, checked against the simulator's own log of its calls."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from processes import COMMAND, posix_only, program, wait_until
from support import converse, exported, interopt, last_run, lines, replay, runs, without_extras, write

import interopt as api

pytestmark = posix_only
# The least cost with load <= 2 is 0.5, at (0.5, 1.5).
BOWL = """read a b < in.txt
echo "$a $b" >> "$LOG"
awk -v a="$a" -v b="$b" 'BEGIN { printf "COST = %.10E\\ntotal load: %.10E\\n", (a-1)^2 + (b-2)^2, a + b }' > out.txt
"""
SETUP = 'SIMULATOR ./sim; TEMPLATE in.tpl AS in.txt; READ cost FROM out.txt; READ load AFTER "total load" FROM out.txt'
PROBLEM = f"{SETUP}; MINIMIZE cost; SUBJECT TO load <= 2; SUBJECT TO -3 <= a <= 3; SUBJECT TO -3 <= b <= 3; START -1, 0"
MODEL = """
import os
def bowl(a, b=0.0, *, label="x"):
    print(a, b, file=open(os.environ["LOG"], "a"), flush=True)
    return {"cost": (a - 1) ** 2 + (b - 2) ** 2, "load": a + b, "label": label}
"""


@pytest.fixture(autouse=True)
def a_simulator(tmp_path, monkeypatch):
    Path("tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setenv("LOG", str(tmp_path / "log"))
    program(BOWL)
    write("in.tpl", "{a:9.5f} {b:9.5f}\n")


def calls():
    log = Path("log").read_text() if Path("log").exists() else ""
    return [tuple(map(float, line.split())) for line in log.splitlines()]


def folders():
    return sorted(Path("tmp").resolve().glob("interopt-call-*"))


def fail_where(test):
    program(BOWL + f'awk -v a="$a" -v b="$b" "BEGIN {{ exit {test} }}" || echo "step 7 diverged" > out.txt\n')


@pytest.mark.parametrize(
    "running", ["SOLVE", "CONDITION COMPLEX; GO 0,0", "CONDITION SQP; GO 0,0", "CONDITION HOOKE; SUMT"]
)
def test_each_point_is_one_call_and_one_evaluation(running):
    results = runs(f"{PROBLEM}; BUDGET 30; {running}")
    run = results[-1]
    assert len(set(calls())) == len(calls()) <= 30
    assert len(results) > 1 or len(calls()) == run["evaluations"] + run["extra_evaluations"]
    assert tuple(run["x"]) in calls()
    assert run["outputs"] == pytest.approx({"cost": run["f"], "load": sum(run["x"])})
    assert running != "SOLVE" or run["x"] == pytest.approx([0.5, 1.5], abs=0.01)


def test_outputs_are_names_in_let_print_watch_and_break():
    out = replay(f"{PROBLEM}; LET spare = 2 - load; WATCH spare; PRINT cost/2; BREAK WHEN load > 0; SOLVE; TABLE").out
    assert "cost/2 = 4" in out
    assert "now load =" in out
    assert "spare" in out.partition("TABLE")[2]


def test_workers_change_nothing():
    script = f"{PROBLEM}; CONDITION SQP/3; STEP 3"
    [serial], made = runs(script), calls()
    Path("log").unlink()
    assert replay(script, "--json", "--workers", "2").runs == [serial]
    assert sorted(calls()) == sorted(made)


def test_runs_side_by_side_share_their_calls():
    script = f"{PROBLEM}; CONDITION AUTO; INITIAL MXITER=12; MULTISTART 3"
    serial, made = runs(script), calls()
    Path("log").unlink()
    assert replay(script, "--json", "--workers", "3").runs == serial
    assert sorted(calls()) == sorted(made)


def test_another_objective_or_limit_reuses_the_outputs_and_so_does_undo():
    first, second = runs(
        f"{PROBLEM}; CONDITION HOOKE; STEP 3; UNDO 2; STEP 2; MINIMIZE 2*cost; SUBJECT TO load >= -9; STEP 1"
    )
    assert len(calls()) == len(set(calls())) < first["evaluations"] + second["evaluations"]
    assert second["history"][0]["f"] == 2 * first["history"][0]["f"]


@pytest.mark.parametrize("file", ["sim", "in.tpl"])
def test_a_changed_file_closes_the_saved_outputs(file):
    converse(f"{PROBLEM}; CONDITION HOOKE; STEP 1", "--job", "a.job")
    assert f"This job runs the simulator ./sim of {Path.cwd()}" in converse("NEW RUN REPEAT", "resume", "a.job").out
    assert calls().count((-1, 0)) == 1
    Path(file).write_text(Path(file).read_text() + "\n")
    assert "has changed" in converse("START -1, 0; ITERATION", "resume", "a.job").out
    assert calls().count((-1, 0)) == 2


def test_a_file_that_changes_in_a_session_counts_from_the_next_run():
    program(BOWL + f'echo "# edited" >> "{Path.cwd()}/sim"\n')
    replay(f"{PROBLEM}; ITERATION; MINIMIZE 2*cost; ITERATION")
    assert calls() == [(-1, 0)] * 2


def test_the_folders_of_the_best_call_and_the_last_failure_are_kept_and_named():
    fail_where("(a > 0 && b < 1)")
    finished = replay(f"{PROBLEM}; CONDITION HOOKE; BUDGET 25; GO 0,0; EXPORT out.json")
    [run] = json.loads(Path("out.json").read_text())["runs"]
    kept = {tuple(map(float, (each / "in.txt").read_text().split())): each for each in folders()}
    failed = [(a, b) for a, b in calls() if a > 0 and b < 1][-1]
    assert set(kept) == {tuple(run["x"]), failed}
    assert f"best call are in {kept[tuple(run['x'])]}" in finished.out
    assert f"last failure are in {kept[failed]}" in finished.out


def test_a_failure_is_saved_at_once_unless_the_machine_may_be_at_fault():
    fail_where("(a > 0)")
    converse(f"{PROBLEM}; START 2, 0; ITERATION; ITERATION")
    assert calls().count((2, 0)) == 2
    converse(f"{PROBLEM}; CONDITION HOOKE; STEP 1; FIX a=3", "--job", "a.job")
    assert "has no cost" in converse("FIX a=3", "resume", "a.job").out
    assert [a for a, _ in calls()].count(3) == 1


def test_a_missing_output_shows_the_end_of_the_file():
    fail_where("1")
    status, _, error = replay(f"{PROBLEM}; SOLVE")
    assert status == 2
    assert all(part in error for part in ("out.txt has no cost", "step 7 diverged", str(folders()[0])))


def test_a_value_that_overflows_its_field_is_never_run():
    status, _, error = replay(f"{SETUP}; MINIMIZE cost; START 1000, 0; SOLVE")
    assert (status, calls()) == (2, [])
    assert "a = 1000.00000 overflows its field {a:9.5f} in in.tpl" in error


def test_a_rounded_value_is_the_point_and_keeps_its_bounds():
    write("in.tpl", "{a:.1f} {b:.1f}\n")
    run = last_run(f"{SETUP}; MINIMIZE cost + a; SUBJECT TO a >= 0.72; START 0, 1.26")
    assert (run["x"], calls()) == ([0.8, 1.3], [(0.8, 1.3)])
    assert run["f"] == pytest.approx(0.04 + 0.49 + 0.8)


def test_differences_are_no_finer_than_the_fields():
    write("in.tpl", "{a:.3f} {b:.3E}\n")
    assert last_run(f"{SETUP}; MINIMIZE cost; START -1, 0.5; CONDITION BFGS; STEP 4")["f"] < 1e-4


def test_a_method_that_rounding_traps_comes_to_an_end():
    write("in.tpl", "{a:d} {b:d}\n")
    run = last_run(f"{SETUP}; MINIMIZE cost; START -4, 3; CONDITION SIMPLEX; GO 2000,0")
    assert run["iterations"] < 2000
    assert run["outcome"] != "minimum" or run["f"] == 0


def test_let_may_define_an_input_and_lines_come_in_any_order():
    run = last_run(
        "MINIMIZE cost; LET b = 3*a; READ cost FROM out.txt; TEMPLATE in.tpl AS in.txt; SIMULATOR sim; START 2"
    )
    assert (run["variables"], calls()) == (["a"], [(2, 6)])


def test_words_name_files_beside_the_script_and_reach_no_shell():
    program('echo "v $1"\ncat "$2" "$3"\nprintf "%s\\n" "$4" > "$LOG"')
    write("a b.txt", "beside 5\n"), write("own.txt", "own {a:.2f}\n")
    script = "SIMULATOR ./sim {a} 'a b.txt' own.txt '$(touch x);*'; TEMPLATE own.txt; READ v, beside, own; MINIMIZE v"
    assert last_run(f"{script}; START 0.126")["outputs"] == {"v": 0.13, "beside": 5, "own": 0.13}
    assert Path("log").read_text() == "$(touch x);*\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_an_output_file_may_have_any_encoding(encoding):
    Path("report").write_bytes("cost = 1.5D0\r\nmax. Höhe: -2\r\n".encode(encoding))
    script = 'SIMULATOR cp report o; TEMPLATE in.tpl; READ cost FROM o; READ h AFTER "MAX. HÖHE" FROM o; MINIMIZE cost'
    assert last_run(script)["outputs"] == {"cost": 1.5, "h": -2}


def test_a_saved_session_replays_from_another_folder():
    Path("else where").mkdir()
    live = exported(f"{PROBLEM}; BUDGET 20; SLICE a; STEP 4; UNDO 2; SOLVE; SAVE else where/s.opt")
    assert without_extras(interopt("replay", "else where/s.opt", "--json").runs) == without_extras(live)


def test_a_killed_job_goes_on_to_the_same_end_and_repeats_no_finished_call():
    script = f"{PROBLEM}; BUDGET 20; SOLVE"
    whole, made = runs(script), calls()
    Path("log").unlink()
    program(BOWL + '[ "$(wc -l < "$LOG")" -ne 12 ] || exec sleep 600\n')
    with subprocess.Popen([COMMAND, "replay", "script.opt", "--job", "a.job"], stdout=subprocess.DEVNULL) as process:
        wait_until(lambda: len(calls()) == 12)
        process.kill()
    assert without_extras(exported("SOLVE", "resume", "a.job")) == without_extras(whole)
    assert calls() == made[:12] + made[11:]


@pytest.mark.parametrize("flags", [(), ("--workers", "2")])
def test_a_python_function_needs_no_read(flags):
    write("model.py", MODEL)
    [run] = replay("SIMULATOR model.py:bowl; MINIMIZE cost; SUBJECT TO load <= 2; SOLVE", "--json", *flags).runs
    assert (run["variables"], calls()[0]) == (["a", "b"], (1, 0))
    assert run["outputs"] == pytest.approx({"cost": 0.5, "load": 2}, abs=1e-4)
    assert len(calls()) == len(set(calls())) == run["evaluations"] + run["extra_evaluations"]


def test_replay_in_python_gives_the_outputs_and_leaves_one_folder():
    [result] = api.replay(write("s.opt", lines(f"{PROBLEM}; CONDITION HOOKE; STEP 1")))
    assert result.outputs["load"] == pytest.approx(sum(result.x))
    assert len(folders()) == 1


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("SIMULATOR model.py:bowl; MINIMIZE cots; SOLVE", "Did you mean cost?"),
        ("SIMULATOR model.py:bowl; MINIMIZE cost; ITERATION; PRINT lod", "Did you mean load?"),
        ("SIMULATOR model.py:bowel", "Did you mean bowl?"),
        ("SIMULATOR model.py:bowl; TEMPLATE in.tpl", "takes no TEMPLATE"),
        ("SIMULATOR ./none {a}; READ v; MINIMIZE v; SOLVE", "cannot start"),
        ("SIMULATOR ./sim {a}; MINIMIZE v; SOLVE", "no outputs yet"),
        ("SIMULATOR ./sim; READ v; MINIMIZE v; SOLVE", "gets no variable"),
        ("TEMPLATE in.tpl; READ v; MINIMIZE v; SOLVE", "need a program"),
        ("TEMPLATE in.tpl AS ../in.txt", "no file inside it"),
        ("READ v FROM /out.txt", "no file inside it"),
        ("READ v w", "cannot use 'w'"),
        (f"{SETUP}; READ a", "cannot be an output"),
        (f"{SETUP}; LET cost = 1", "is an output"),
        (f"{SETUP}; LET a = cost; MINIMIZE load", "one of its outputs"),
        (f"{SETUP}; READ v FROM other.txt; MINIMIZE v; SOLVE", "left no file other.txt (only in.txt, out.txt)"),
    ],
)
def test_mistakes_are_named(script, cause):
    write("model.py", MODEL)
    status, _, error = replay(script)
    assert status == 2
    assert cause in error


SHARED_WORK = """
import os
x0 = [0.0, 0.0, 0.0]
def note(x):
    print(os.getpid(), *x, file=open(os.environ["LOG"], "a"), flush=True)
def f(x):
    note(x)
    return sum((x - [1, 2, 3]) ** 2)
def room(x):
    note(x)
    return 3 - sum(x)
constraints = [{"type": "ineq", "fun": room}]
"""


def test_f_and_the_constraints_at_a_point_go_to_one_worker():
    script = f"LOAD {write('model.py', SHARED_WORK)}; SOLVE"
    spread = replay(script, "--json", "--workers", "3").runs
    workers = {call[1:]: call[0] for call in calls()}
    assert all(workers[call[1:]] == call[0] for call in calls())
    assert os.getpid() not in workers.values()
    assert len(set(workers.values())) > 1
    assert spread == runs(script)
