"""PRINT, WATCH and BREAK."""

import json
import math
import random
import re
import sys
from itertools import pairwise
from pathlib import Path

import pytest
from support import (
    BUILT_IN,
    ROSENBROCK,
    converse,
    exported,
    interopt,
    last_run,
    lines,
    loaded_model,
    replay,
    runs,
    without_extras,
    write,
)

DECAY = "t,y\n" + "\n".join(f"{t},{5 * math.exp(-t / 3) + 0.01 * (-1) ** t}" for t in range(12))
FIT = "DATA decay.csv; FIT y = a*exp(-t/tau); START 1, 20"


@pytest.fixture(autouse=True)
def files(in_a_scratch_folder):
    write("model.py", ROSENBROCK)
    write("decay.csv", DECAY)


def said(finished):
    return " ".join((finished.out + finished.err).split())


def test_print_knows_variables_lets_and_quantities():
    text = said(replay("MAXIMIZE -x^2 - y^2; START 3, 4; LET r = sqrt(x^2 + y^2); PRINT r, max(x, y), f, log(-x), 2"))
    assert "r = 5 max(x, y) = 4 f = -25 log(-x) = undefined 2 = 2" in text
    assert "sum(x[k]*F, k, 1, 2) = 15" in said(replay("MINIMIZE x1^2 + x2^2; START 1, 2; PRINT sum(x[k]*F, k, 1, 2)"))


def test_f_is_the_objective_but_a_let_keeps_its_variable():
    text = said(replay("LET twice = 2*F; MINIMIZE F^2 + f; START F=3, f=1; PRINT F, twice, f"))
    assert "F = 10 twice = 6 f = 1" in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("PRINT", "needs a formula"),
        ("PRINT a,", "ends too soon"),
        ("PRINT tua", "Did you mean tau?"),
        ("WATCH a*t", "t is a column"),
        ("LET m = a*t; PRINT m", "t is a column"),
        ("BREAK a < 1", "Write BREAK WHEN"),
        ("BREAK WHEN a", "no comparison"),
        ("BREAK WHEN 1 < 2", "never turn true"),
        ("BREAK WHEN q < 2", "q is no variable"),
        ("BREAK ON SWICH", "Did you mean SWITCH?"),
    ],
)
def test_mistakes_are_refused(line, cause):
    finished = replay(f"{FIT}; {line}")
    assert finished.status == 2 and cause in said(finished)


def test_looking_calls_f_no_more():
    replay("LOAD model.py; STEP 5")
    calls = len(loaded_model().calls)
    replay("LOAD model.py; WATCH F/x1; BREAK WHEN F < x2 - 99; STEP 5; PRINT F; TABLE; ITERATION; BREAK")
    assert len(loaded_model().calls) == calls


def test_watches_are_columns_of_the_table_for_earlier_rows_too():
    script = "LOAD rosenbrock; STEP 4; WATCH x2 - x1^2, F + ITERATIONS; TABLE; ITERATION"
    table, report = replay(script).out.split("TABLE\n")[1].split("WHAT NOW?")
    rows = [[float(cell) for cell in line.split()[-2:]] for line in table.splitlines()[2:]]
    truth = [[row["x"][1] - row["x"][0] ** 2, row["f"] + row["iteration"]] for row in last_run(script)["history"]]
    assert len(rows) == 5 and rows == [pytest.approx(each, rel=1e-5) for each in truth]
    assert "x2 - x1^2 = " in report


def test_an_earlier_run_keeps_its_own_lets():
    script = "LET c = 2; MINIMIZE (x - c)^4; STEP; WATCH 111*c; LET c = 3; STEP; TABLE,1"
    assert "222" in (table := replay(script).out.split("TABLE,1")[1]) and "333" not in table.split("JOB")[0]


def test_a_watch_is_blank_where_x_is_not_kept():
    out = replay("MINIMIZE sum(k*(x[k] - 2)^4, k, 1, 1001); CONDITION GRAD; WATCH x1, F; STEP 14; TABLE").out
    rows = [line.split() for line in out.split("TABLE\n")[1].splitlines()[2:17]]
    assert [row[-2] == "-" for row in rows] == [False] + [True] * 4 + [False] * 10
    assert all(float(row[-1]) == pytest.approx(float(row[3]), rel=1e-5) for row in rows)


@pytest.mark.parametrize("problem", ["LOAD rosenbrock", "LOAD model.py", FIT])
@pytest.mark.parametrize("go", ["GO 0,0", "STEP 900", "SOLVE", "CONDITION POWELL; GO 0,0"])
def test_a_pause_comes_where_f_crosses_and_changes_nothing(problem, go):
    whole = last_run(f"{problem}; {go}")
    limit = (whole["history"][0]["f"] + whole["history"][2]["f"]) / 2 if problem == FIT else 1.0
    crossing = next(row["iteration"] for row in whole["history"] if row["f"] < limit)
    paused = last_run(f"{problem}; BREAK WHEN F < {limit}; {go}")
    assert (paused["iterations"], paused["outcome"]) == (crossing, "stopped") and "WHEN F <" in paused["message"]
    assert last_run(f"{problem}; BREAK WHEN F < {limit}; {go}; {go}") == whole


def test_a_program_can_be_paused_and_watched():
    write("sim.py", "import sys\nprint((float(sys.argv[1]) - 3) ** 4)")
    start = f'MINIMIZE COMMAND "{sys.executable}" -S sim.py {{a}}; CONDITION HOOKE; BREAK WHEN a > 1; WATCH a - 3'
    finished = replay(f"{start}; GO 0,0; EXPECT ITERATIONS = 1")
    assert finished.status == 0 and "a - 3 = " in finished.out


def test_each_turn_to_true_pauses_and_undo_brings_it_back():
    history = last_run("LOAD wood; GO 0,0")["history"]
    holds = [math.sin(row["iteration"]) > 0.5 for row in history]
    turns = [k for k in range(1, len(holds)) if holds[k] and not holds[k - 1]][:3]
    script = "; ".join(f"GO 0,0; EXPECT ITERATIONS = {k}" for k in turns)
    again = f"UNDO; GO 0,0; EXPECT ITERATIONS = {turns[-1]}"
    assert replay(f"LOAD wood; BREAK WHEN sin(ITERATIONS) > 0.5; {script}; {again}").status == 0


def test_a_condition_that_holds_already_does_not_pause():
    finished = replay("LOAD wood; STEP; BREAK WHEN F < 1e9; SOLVE; EXPECT OUTCOME = minimum")
    assert finished.status == 0 and "true now" in finished.out


def test_a_run_that_ends_at_a_breakpoint_keeps_its_verdict():
    count = last_run("LOAD rosenbrock; SOLVE")["iterations"]
    finished = replay(f"LOAD rosenbrock; BREAK WHEN ITERATIONS = {count}; SOLVE; EXPECT OUTCOME = minimum")
    assert finished.status == 0 and "as it ended" in said(finished)


@pytest.mark.parametrize(
    ("problem", "series", "condition"),
    [
        ("LOAD banana-disc", "SUMT", "ITERATIONS = 2"),
        ("LOAD banana-disc", "COMPARE D-F-P, SQP", "sin(ITERATIONS) > 0"),
        ("LOAD rosenbrock", "COMPARE BFGS, POWELL", "EVALUATIONS > 20"),
        ("LOAD himmelblau", "MULTISTART 3", "F < 1e-3"),
    ],
)
def test_a_series_goes_on_to_the_same_runs(problem, series, condition):
    whole, script = runs(f"{problem}; {series}"), f"{problem}; BREAK WHEN {condition}; {series}"
    assert last_run(script)["outcome"] == "stopped"
    # Each pause says so, and the first turn without one is the last of the series.
    turns = replay(script + f"; {series}" * 15).out.split(f"WHAT NOW? {series}")[1:]
    pauses = ["Paused in run" in turn for turn in turns].index(False)
    assert pauses > 1
    typed = exported(script + f"; {series}" * pauses + "; SAVE saved.opt")
    assert without_extras(typed) == without_extras(whole)
    assert without_extras(interopt("replay", "saved.opt", "--json").runs) == without_extras(whole)


def test_sumt_pauses_where_f_crosses_between_two_of_its_runs():
    whole = runs("LOAD banana-disc; SUMT")
    ends = [(earlier["f"], later["history"][0]["f"]) for earlier, later in pairwise(whole[2:])]
    limit = sum(next(pair for pair in ends if pair[0] > pair[1])) / 2
    assert "BREAK WHEN" in said(replay(f"LOAD banana-disc; BREAK WHEN F < {limit}; SUMT")).split("SUMT", 1)[1]


def test_scipys_methods_are_not_paused():
    pytest.importorskip("scipy")
    script = "LOAD rosenbrock; {}COMPARE SCIPY:BFGS"
    assert runs(script.format("BREAK WHEN F < 1; ")) == runs(script.format(""))
    assert "cannot be paused" in replay(script.format("BREAK WHEN F < 1; ")).out


def test_break_on_undefined_names_a_point_where_f_has_no_value():
    problem = "MINIMIZE 9*x - log(x) + (y - 1)^4; START 0.9, 1.5"
    paused = last_run(f"{problem}; BREAK ON UNDEFINED; GO 0,0")
    assert paused["outcome"] == "stopped" and float(re.search(r"x = (\S+),", paused["message"])[1]) <= 0
    assert last_run(f"{problem}; BREAK ON UNDEFINED; GO 0,0; BREAK NONE; GO 0,0") == last_run(f"{problem}; GO 0,0")


def test_undefined_values_in_a_picture_pause_nothing():
    script = "MINIMIZE (x - 2)^4 + 0*log(9 - x); BREAK ON UNDEFINED; SLICE x=0:20; GO 2,1; P 15; G; ."
    assert "paused" not in replay(script).out and "undefined" in replay(script).out


def test_break_on_restart():
    script = "LOAD wood; INITIAL RESTRT=4; BREAK ON RESTART; GO 0,0; EXPECT ITERATIONS = 5; GO 0,0"
    assert replay(script + "; EXPECT ITERATIONS = 9").status == 0


def test_break_on_switch():
    problem = "MINIMIZE sqrt(x) + x + (y - 2)^2 + x*y; START 3, 5"
    assert "switched" in replay(f"{problem}; SOLVE").out
    paused = last_run(f"{problem}; BREAK ON SWITCH; SOLVE")
    assert paused["outcome"] == "stopped" and "AUTO switched from NEWTON to" in paused["message"]
    assert last_run("LOAD wood; BREAK ON SWITCH; SOLVE")["outcome"] == "minimum"


def test_solve_stops_at_a_breakpoint_and_its_job_goes_on():
    write("p.opt", lines("LOAD rosenbrock; BREAK WHEN F < 1; BREAK WHEN F < 0.01; WATCH 7*x2"))
    finished = interopt("solve", "p.opt", "--json", "--job", "p.job")
    assert finished.status == 1 and "F < 1 " in finished.runs[0]["message"]
    resumed = converse("SOLVE; EXPORT second.json; SOLVE; EXPORT last.json", "resume", "p.job")
    assert "7*x2 = " in resumed.out.split("WHAT NOW?")[0] and "F < 1 " in said(resumed).split("WHAT NOW?")[0]
    second, last = (json.loads(Path(name).read_text())["runs"] for name in ("second.json", "last.json"))
    assert "F < 0.01" in second[0]["message"]
    assert without_extras(last) == without_extras(runs("LOAD rosenbrock; SOLVE"))


def test_a_paused_compare_goes_on_after_a_resume():
    converse("BREAK WHEN ITERATIONS = 25; COMPARE D-F-P", "banana-disc", "--job", "p.job")
    whole = runs("LOAD banana-disc; COMPARE D-F-P")
    assert whole[0]["iterations"] > 25
    assert without_extras(exported("COMPARE D-F-P", "resume", "p.job")) == without_extras(whole)


def test_a_paused_session_replays_as_saved():
    typed = exported(
        "BREAK WHEN F < 3; GO 0,2; M 0.1; .; G; 0; PRINT F; BREAK WHEN x1 > .5; SOLVE; SAVE s.opt", "rosenbrock"
    )
    assert typed[0]["outcome"] == "stopped"
    assert without_extras(interopt("replay", "s.opt", "--json").runs) == without_extras(typed)


def test_they_rest_while_the_problem_lacks_their_names():
    start = "LOAD wood; WATCH x4; BREAK WHEN x4 > 0; LOAD rosenbrock; SOLVE; EXPECT OUTCOME = minimum; WATCH"
    finished = replay(f"{start}; LOAD wood; SOLVE; EXPECT OUTCOME = stopped")
    assert finished.status == 0 and finished.out.count("rests") == 2


def test_a_table_row_beyond_a_shorter_run_shows_the_last():
    finished = replay("LOAD rosenbrock; SOLVE; TABLE/900; STEP")
    assert finished.status == 0 and "The last row is shown" in said(finished)
    assert replay("LOAD rosenbrock; STEP 2; TABLE/900").status == 2


@pytest.mark.parametrize("method", BUILT_IN)
def test_every_method_goes_on_to_the_same_iterates(method):
    problem = "banana-disc" if method in ("TANGENT", "COMPLEX", "FLOW", "SQP") else "wood"
    start, odd = f"LOAD {problem}; CONDITION {method}; INITIAL MXITER=12", "BREAK WHEN cos(pi*ITERATIONS) < 0"
    whole = last_run(f"{start}; GO 0,0")
    assert last_run(f"{start}; {odd}" + "; GO 0,0" * (1 + whole["iterations"] // 2)) == whole


LINES = """BREAK WHEN F < 2; BREAK WHEN sin(ITERATIONS) > 0; BREAK WHEN x1 > x2; BREAK ON RESTART, UNDEFINED, SWITCH;
BREAK NONE; WATCH x1*F; WATCH x3; PRINT x2; TABLE; GO 9,0; GO 5,2; M 0.1; .; STEP 4; SOLVE; UNDO; RESTART 3,0; SUMT 1e4;
COMPARE BFGS, D-F-P; MULTISTART 2; FIX x1=0.5; RELEASE; NEW RUN CONTINUE; LOAD banana-disc; LOAD wood; LET x3 = 2"""


@pytest.mark.parametrize("seed", range(8))
def test_random_sessions_with_breakpoints_replay_as_saved(seed):
    typed = "; ".join(random.Random(seed).choices(re.split(r";\s", LINES), k=25))
    found = exported(f"BREAK WHEN ITERATIONS = 3; {typed}; SAVE saved.opt", "banana-disc")
    assert without_extras(interopt("replay", "saved.opt", "--json").runs) == without_extras(found), typed
