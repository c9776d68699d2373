import csv
import json
import random
import re
import shutil
from pathlib import Path

import pytest
from support import ROOT, ROSENBROCK, converse, interopt, last_run, loaded_model, replay, runs, without_extras, write

from interopt.session.dialogue.syntax import COMMANDS


@pytest.mark.parametrize("script", sorted((ROOT / "sessions").glob("*.opt")), ids=lambda path: path.name)
def test_the_example_sessions_meet_their_expectations(script):
    # Some write a figure beside themselves.
    shutil.copytree(script.parent, "sessions", ignore=shutil.ignore_patterns("*.png"))
    finished = interopt("replay", f"sessions/{script.name}")
    for name in re.findall(r"^EXPORT (.+)", script.read_text(encoding="utf-8"), re.MULTILINE):
        assert Path("sessions", name).read_bytes().startswith(b"\x89PNG")
    assert (finished.status, finished.err) == (0, "")
    assert "As expected" in finished.out


def test_questions_and_one_liners_give_the_same_runs():
    asked = (
        "LOAD wood; 1,2,3,4; YES; -3,-1,-3,-2; NO; F-R,/4; INITIAL; 1,2; 3,9; .; GO; 4,0; NEW RUN; CONTINUE; "
        "GRAD/9; GO; 2; NEW RUN; NEW; 0 0 0 0; .; .; RESTART; 1,0"
    )
    told = (
        "LOAD wood; START -3,-1,-3,-2; CONDITION F-R,/4; INITIAL RESTRT=2 MXITER=9; GO 4,0; NEW RUN CONTINUE; "
        "CONDITION GRAD/9; GO 2; NEW RUN 0,0,0,0; RESTART 1,0"
    )
    assert without_extras(runs(asked)) == without_extras(runs(told))
    assert [run["iterations"] for run in runs(told)] == [4, 2, 1]


def test_the_opening_follows_the_thesis():
    out = converse(".; .; .; END JOB", "wood").out
    prompts = [
        "WHAT IS YOUR PRIMING GUESS?",
        "FUNC VALUE = 19192",
        "DO YOU WISH TO RESPECIFY",
        "MINTEC = D-F-P / G$PAR = AG",
        "CHANGE?",
        "WHAT NOW?",
    ]
    places = [out.index(prompt) for prompt in prompts]
    assert places == sorted(places)


def test_case_blanks_and_prefixes():
    assert runs("load WOOD;   cond  f - r , / 4; ste 2; newrun rep; go10 , 0") == runs(
        "LOAD wood; CONDITION F-R,/4; STEP 2; NEW RUN REPEAT; GO 10,0"
    )


def test_a_command_at_any_question_takes_the_defaults():
    assert last_run("LOAD wood; GO; ITERATION")["iterations"] == 5
    assert last_run("LOAD wood; GO 4,1; P 0.1; STEP") | {"extra_evaluations": 0} == last_run("LOAD wood; GO 5,0")
    assert [run["iterations"] for run in runs("LOAD wood; STEP; NEW RUN; STEP 2")] == [1, 2]


def test_end_job_at_a_display_does_not_wait():
    assert last_run("LOAD wood; GO 9,3; END JOB")["iterations"] == 2


def test_searches_are_counted_from_the_last_display_across_gos():
    out = replay("LOAD wood; GO 5,5; G; 6; GO 5; GO 10; G; .").out
    assert [line.split()[3] for line in out.splitlines() if line.startswith("LINEAR SRCH")] == ["5", "11"]


@pytest.mark.parametrize(
    ("keys", "charged"), [("M 0.18", 11), ("P 0.1; X 0.2; P 0.18; M", 13), ("B 1; D; D; M 0.18", 31)]
)
def test_a_step_by_hand_is_charged_as_in_the_thesis(keys, charged):
    run = last_run(f"LOAD rosenbrock; GO 1,1; {keys}; .")
    slope = (215.6**2 + 88**2) ** 0.5
    assert run["x"] == pytest.approx([-1.2 + 0.18 * 215.6 / slope, 1 + 0.18 * 88 / slope])
    assert run["evaluations"] == 1 + charged


def test_r_searches_within_the_interval_and_an_uphill_step_is_taken_with_a_warning():
    assert last_run("MINIMIZE (x - 5)^2; START 0; GO 1,1; A 1; B 1.5; R; .")["x"] == pytest.approx([1.5])
    uphill = "MINIMIZE (x - 1)^2; START 0; GO 1,1; M 3; ."
    assert last_run(uphill)["f"] == 4 and "uphill" in replay(uphill).out


def test_directions_point_downhill_without_a_gradient_too():
    assert last_run("MINIMIZE (x + 4)^2; START 0; CONDITION ESQ; GO 1,1; M 4; 0")["x"] == [-4]


def test_q_drops_the_iteration():
    assert without_extras(runs("LOAD wood; CONDITION POWELL; GO 3,7; Q; STEP")) == without_extras(
        runs("LOAD wood; CONDITION POWELL; STEP 2")
    )


@pytest.mark.parametrize(
    ("typed", "diagnostic"),
    [
        ("-3.0, -1.EE2, +5.0D1, 1", "INVALID NUMBER, PLEASE RE-ENTER"),
        ("1, 2, 3", "N= 4 BUT YOUR GUESS VECTOR HAS 3 COMPONENTS"),
        ("START x9=1", "no variable x9"),
        ("CONDITION POWEL", "ERROR, PLEASE RE-ENTER: There is no method or line search POWEL. Did you mean POWELL?"),
        ("CONDITION YA", "needs a function yoursa"),
        ("INITIAL 5,15", "ERROR, PLEASE RE-ENTER"),
        ("PLOT/X", "ERROR, PLOT/?"),
        ("OUTPUT,3", "ERROR, OUTPUT,?"),
        ("STEP; FROB", "INVALID COMMAND"),
        ("TABEL", "Did you mean TABLE?"),
        ("STEP; S", "could be"),
        ("TABLE,x", "INVALID NUMBER"),
        ("GO 1,2,3", "at most two"),
        ("GO -1", "0 or more"),
        ("PLOT,2", "INVALID RUN#"),
        ("STEP; TABLE/3", "TABLE CONTAINS 2 ROWS ONLY"),
        ("GO 1,1; Z", "none of the keys"),
        ("LOAD wod", "Did you mean wood?"),
        ("LOAD gone.py", "There is no file gone.py"),
        ("LOAD script.opt", "loads itself"),
        ("SAVE gone/x.opt", "no folder gone"),
        ("EXPORT x.xls", "must end in"),
        ("SET SPEED=1", "Did you mean SEED?"),
        ("EXPECT Q < 1", "cannot measure Q"),
        ("NEW RUN 1e200, 0, 0, 0", "f is infinite at the start"),
    ],
)
def test_a_refused_line_stops_a_script_but_only_asks_a_person_again(typed, diagnostic):
    scripted = replay(f"LOAD wood; {typed}; STEP", "--json")
    assert (scripted.status, scripted.out) == (2, "")
    assert diagnostic in scripted.err and f"script.opt, line {2 + typed.count('; ')}" in scripted.err
    if "itself" not in diagnostic:
        asked = converse(f"{typed}; STEP 7", "wood")
        assert asked.status == 0 and diagnostic in asked.out and "JOB SUMMARY" in asked.out


@pytest.mark.parametrize(
    ("typed", "warning"),
    [
        ("GO 1,1; E 1", "INSIDE THE CURRENT INTERVAL"),
        ("GO 1,1; E; -1", "NEG VALUES ARE NOT ADMISSIBLE"),
        ("GO 1,1; A 1; B 1.0005; D", "SPECIFIED IOU HAS LENGTH < .001"),
        ("CONDITION D-F-P,GRAD", "SECOND CHANGE IS IGNORED"),
        ("CONDITION ESQ/7; CONDITION D-F-P", "GRADIENT INFO. IS NOT REQUIRED"),
        ("CONDITION /AG", "ANALYTIC GRAD IS NOT AVAILABLE"),
        ("CONDITION /-1", "DEFAULT VALUE OF G$PAR IS USED"),
        ("CONDITION ,/-1", "DEFAULT VALUE OF LS$PAR IS USED"),
        ("CONDITION GRAD; INITIAL 1,1; CONDITION D-F-P", "NOT INIT IN CASE OF GRAD/ESQ"),
    ],
)
def test_warnings_change_nothing(typed, warning):
    write("model.py", ROSENBROCK)
    script = f"LOAD model.py; {typed}; INITIAL MXITER=3; GO 0,0"
    assert warning in replay(script).out
    assert last_run(script)["history"] == last_run("LOAD model.py; STEP 3")["history"]


def test_problem_commands_evaluate_nothing_and_keep_earlier_runs():
    write("model.py", ROSENBROCK)
    converse("LOAD model.py; START 3, 4; TITLE t; PROBLEM; END JOB")
    assert loaded_model().calls == []
    first, second = runs(
        "LET a = 2; MINIMIZE (x - a)^2 + y^2; START 5, 6; STEP; START y=7; LET a = 3; MINIMIZE (x - a)^2 + z^2 + y^2"
    )
    assert (first["iterations"], second["run"], second["x"], second["f"]) == (1, 2, [5, 7, 1], 54)


def test_a_new_run_resets_the_limits_but_not_the_conditions():
    second = last_run("LOAD wood; CONDITION P-R,GOLDEN; INITIAL MXITER=2; GO 9,0; NEW RUN REPEAT; GO ,0")
    assert (second["method"], second["line_search"], second["iterations"]) == ("P-R", "GOLDEN", 5)


def test_a_failed_expectation_gives_status_1_and_the_script_goes_on():
    finished = replay("LOAD wood; EXPECT F < 1; EXPECT x1 = -3.1 +- 0.2; EXPECT x2 = 0 +- 0.5; STEP", "--json")
    assert finished.status == 1 and finished.runs[0]["iterations"] == 1
    assert [line.split(":")[1] for line in finished.err.splitlines()] == [" script.opt, line 2", " script.opt, line 4"]


@pytest.mark.parametrize(
    ("encoding", "newline", "blank", "minus"),
    [
        ("utf-8-sig", "\r\n", "\t", "−"),
        ("utf-16", "\r\n", "\u00a0", "−"),
        ("utf-16-be", "\n", " ", "-"),
        ("cp1252", "\r", "\u00a0", "–"),
    ],
)
def test_scripts_read_the_same_however_they_were_saved(encoding, newline, blank, minus):
    text = "TITLE Café\n# größer\n\nMINIMIZE (é ~ 1)^2 \\\n  + y^2 # why\nSTART ~1.2, 1e~1\nGO 1,1\nM 0.5\n.\n"
    Path("other.opt").write_bytes(text.replace("\n", newline).replace(" ", blank).replace("~", minus).encode(encoding))
    plain = interopt("replay", write("plain.opt", text.replace("~", "-")), "--json")
    assert interopt("replay", "other.opt", "--json") == plain and plain.runs[0]["variables"] == ["y", "é"]


def test_a_script_over_the_limit_is_refused():
    with open("big.opt", "wb") as file:
        file.truncate(50_000_001)
    assert "over 50 MB" in interopt("replay", "big.opt").err


def test_users_text_stays_text():
    write("model.py", "names = ['=cmd()', '[/b]']\ndef f(x): return x[0]**2 + x[1]**2")
    out = converse(
        "TITLE x[/2] #3 \x1b[31m\\\\; LOAD model.py; TITLE x[/2] #3 \x1b[31m\\\\; STEP; PROBLEM; EXPORT "
        "out.csv; SAVE saved.opt"
    ).out
    assert "x[/2] #3" in out and "[/b] = " in out and "\x1b" not in out
    assert next(csv.reader(Path("out.csv").read_text().splitlines()))[-2:] == ["'=cmd()", "[/b]"]
    assert json.loads(interopt("replay", "saved.opt", "--json").out)["title"] == "x[/2] #3 \x1b[31m\\"


def test_file_names_are_relative_to_the_script_and_stay_right_when_saved_elsewhere():
    for folder in ("a", "b"):
        Path(folder).mkdir()
    write("a/model.py", ROSENBROCK)
    played = interopt("replay", write("a/s.opt", "LOAD model.py\nSTEP 2\nSAVE ../b/saved.opt"), "--json")
    assert interopt("replay", "b/saved.opt", "--json").runs == played.runs


def test_exports():
    finished = replay(
        "TITLE Report; LOAD wood; TITLE Report; OUTPUT,1; STEP; OUTPUT,2; RESTART 1,0; OUTPUT,0; STEP; EXPORT "
        "a.json; EXPORT a.csv; EXPORT a.txt",
        "--json",
    )
    assert json.loads(Path("a.json").read_text()) == json.loads(finished.out)
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [(float(row["f"]), float(row["x4"])) for row in rows] == [
        (row["f"], row["x"][3]) for row in finished.runs[0]["history"]
    ]
    report = Path("a.txt").read_text()
    assert report.startswith("Report") and "ITERATION 1\n" in report and "ITERATION 3\n" not in report
    assert report.count("COSINE") == 1 and all(
        part in report for part in ("RESTART", "SUMMARY TABLE", "JOB SUMMARY", "F-FINAL")
    )


def test_tables_and_plots_as_text():
    out = replay("LOAD wood; CONDITION GRAD; GO 200,0; NEW RUN REPEAT; STEP 3; TABLE/200,1; PLOT/ITER,1,2").out
    table = out[out.index("TABLE/200") : out.index("PLOT/ITER")].splitlines()
    assert [line.split()[0] for line in table[3:5]] == ["199", "200"]
    assert "LOG SCALE" in out and "ITER. FROM 0 TO 200" in out and "RUN # 2 GRAD" in out


def test_every_command_has_help():
    for command in COMMANDS:
        assert command.usage in converse(f"HELP {command.name}").out


WORDS = [
    *(command.name for command in COMMANDS if command.name not in ("END JOB", "SAVE", "EXPORT")),
]
WORDS += re.split(
    r";\s",
    """GO 3,1; GO 2,2; RESTART 2,1; STEP 2; NEW RUN CONTINUE; NEW RUN REPEAT; LOAD rosenbrock; LOAD banana-disc; M 0.1;
    M 1e300; P 0.5; A 0.3; B 0.01; E 7; E; D; R; G; Q; X; M; .; YES; NEW; 2; 1,1; 0.3, 0.4; nan; CONDITION POWELL;
    CONDITION BFGS; CONDITION SIMPLEX; CONDITION F-R/5,GOLDEN; CONDITION SQP; INITIAL MXITER=4; INITIAL 1,2; OUTPUT,2;
    MINIMIZE log(x) + 1/x + y^2; MAXIMIZE -abs(x) - y^2; LET y = 2; SUBJECT TO x1 + x2 >= 0.5; START -1, 2; TITLE a#b;
    PLOT/ITER,1,2; TABLE,SUB; UNDO; FIX x1=0.5; RELEASE; COMPARE HOOKE, BFGS UPTO 9; MULTISTART 2; CONTOUR; CHECK;
    CONDITION TANGENT; PENALTY ZONE; LOAD inner.opt; PENALTY LOG; SET R=0.1; EXPECT F < 1e300; x[/2]; /; GO ,
    """,
)


@pytest.mark.parametrize("seed", range(24))
def test_random_sessions_never_crash_and_replay_as_saved(seed, monkeypatch):
    # A Q that meets no display would be short for QUIT.
    monkeypatch.delitem(COMMANDS._by_spelling, "QUIT")
    rng = random.Random(seed)
    write("inner.opt", "MINIMIZE (a - 1)^4 + b^2\nCONDITION P-R\nINITIAL MXITER=0\nGO 2,1\nM 0.3")
    typed = "; ".join(rng.choices(WORDS, k=45))
    finished = converse(f"{typed}; LOAD wood; SAVE saved.opt; EXPORT typed.json", "rosenbrock")
    assert finished.status < 2 and finished.err == ""
    replayed = interopt("replay", "saved.opt", "--json").runs
    assert without_extras(replayed) == without_extras(json.loads(Path("typed.json").read_text())["runs"]), typed
