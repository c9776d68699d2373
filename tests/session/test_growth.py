"""What the release accepted keeps its meaning, whatever commands are added."""

import copy
from pathlib import Path

import pytest
from support import converse, exported, interopt, last_run, replay, write

from interopt.errors import UserError
from interopt.session.dialogue.syntax import COMMANDS, Group

RELEASED = """EXPECT; DATA; FIT; ERRORS; ITERATION; TABLE; PLOT; RUNS; COMPARE; MULTISTART; FIX; RELEASE; SAVE; EXPORT;
JOB; HELP; TITLE; LET; MINIMIZE; MAXIMIZE; SUBJECT TO; START; LOAD; MEASURED; PROBLEM; GO; RESTART; STEP; SOLVE; UNDO;
END JOB; QUIT; EXIT; CONDITION; CONDITIONS; INITIAL; INITIALIZATION; SET; OUTPUT; PENALTY; NEW RUN; SUMT; CONTOUR;
SLICE; CHECK"""
ALIASES = {"QUIT": "END JOB", "EXIT": "END JOB", "CONDITIONS": "CONDITION", "INITIALIZATION": "INITIAL"}
NAMED = {each.strip().replace(" ", ""): ALIASES.get(each.strip(), each.strip()) for each in RELEASED.split(";")}
PLANNED = {"BREAK", "BUDGET", "GLOBAL", "PRINT", "PROFILE", "READ", "SIMULATOR", "SWEEP", "TEMPLATE", "USE", "WATCH"}
# And names that replies begin with.
PLANNED |= {"ADD", "XRAY", "POWELLS"}
SAVED = "# An interopt session. Play it with: interopt replay FILE"


@pytest.fixture
def grown(monkeypatch):
    """The commands of today, and more."""
    for name, value in vars(COMMANDS).items():
        monkeypatch.setattr(COMMANDS, name, copy.copy(value))
    for name in PLANNED - {command.name for command in COMMANDS}:
        COMMANDS.declare(name, Group.LOOKING, "[words]", "")(lambda session, text: None)


def test_a_released_prefix_names_the_same_command(grown):
    checked = set()
    for prefix in {spelling[:length] for spelling in NAMED for length in range(1, len(spelling) + 1)}:
        meanings = {NAMED[prefix]} if prefix in NAMED else {NAMED[each] for each in NAMED if each.startswith(prefix)}
        if len(meanings) == 1:
            assert {COMMANDS.find(prefix.lower())[0].name} == meanings
            checked.add(prefix)
        else:
            with pytest.raises(UserError, match="could be"):
                COMMANDS.find(prefix)
    assert checked >= {"PR", "PRO", "U", "G", "TA"}
    assert [COMMANDS.find(word)[0].name for word in ("PRI", "PROF", "US", "GL")] == [
        "PRINT",
        "PROFILE",
        "USE",
        "GLOBAL",
    ]


@pytest.mark.parametrize("name", ["PRO", "GO", "QUIT"])
def test_a_new_name_cannot_be_a_released_prefix(grown, name):
    with pytest.raises(ValueError, match="another command"):
        COMMANDS.declare(name, Group.LOOKING, "", "")(print)


@pytest.mark.parametrize("reply", ["b=3", "b[1]=3", "watch = 3", "print[1] = 3", "use_2=3", "global=3"])
def test_a_new_command_takes_no_start_value(grown, reply):
    name = reply.partition("=")[0].strip()
    assert exported(reply, f"({name} - 1)^2")[0]["history"][0]["x"] == [3]


def test_a_new_command_takes_no_key_and_no_method(grown):
    assert "IOU FROM 0.1 TO 0.3" in replay("LOAD wood; GO 1,1; A 0.1; B 0.3; X 0.2; R").out
    assert last_run("LOAD wood; CONDITION; POWELL; STEP")["method"] == "POWELL"


def test_a_new_command_still_ends_a_question(grown):
    assert last_run("LOAD wood; GO 2,1; XRAY c = 1:2; STEP")["iterations"] == 3


@pytest.mark.parametrize("extra", [" zzz", ", zzz", " zzz 95%"])
@pytest.mark.parametrize("command", list(COMMANDS), ids=lambda command: command.name)
def test_no_command_drops_words_in_silence(command, extra):
    write("decay.csv", "x,y\n1,2\n2,3.1\n3,3.9\n4,5")
    setup = "DATA decay.csv; FIT y = x1*x + x2" if command.group is Group.FITTING else "LOAD banana-disc"
    for line in (command.name, *command.examples):
        finished = replay(f"{setup}; {line}{extra}")
        said = "\n".join(each for each in finished.out.splitlines() if not each.startswith("WHAT NOW?"))
        if finished.status != 2 and "zzz" not in said:
            # Then the words were used, and so must show in the problem.
            assert "zzz" in replay(f"{setup}; {line}{extra}; PROBLEM").out.rpartition("PROBLEM")[2], line


@pytest.mark.parametrize(
    "line", ["ITERATION 5", "RUNS 1,2", "PROBLEM wood", "QUIT now", "HELP GO 0,0", "EXPECT OUTCOME = stopped +- 1"]
)
def test_words_that_the_release_ignored_get_a_warning(line):
    finished = replay(f"LOAD wood; STEP; {line}", "--json")
    assert finished.status == 0 and "line 3" in finished.err and "does not use" in finished.err


def test_minimize_says_that_it_does_not_read_columns():
    write("d.csv", "t,y\n1,2\n2,3")
    assert "t, y are variables here" in replay("DATA d.csv; MINIMIZE (y - a*t)^2").out
    assert "y is a variable here" in replay("MINIMIZE (y - a)^2; DATA d.csv").out
    assert "WARNING" not in replay("DATA d.csv; MINIMIZE a^2; FIT y = a*t").out


def test_undo_in_a_script_takes_back_what_there_is():
    finished = replay("LOAD rosenbrock; SOLVE; UNDO 120; UNDO; STEP 2", "--json")
    assert finished.runs[0]["iterations"] == 2 and finished.err.count("WARNING") == 2
    assert replay(f"{SAVED}; LOAD rosenbrock; STEP 2; UNDO 3", "--json").runs[0]["iterations"] == 0


def test_undo_is_still_refused_where_no_run_can_have_changed():
    assert replay("LOAD rosenbrock; STEP 2; UNDO 3").status == 2
    assert exported("LOAD rosenbrock; CONDITION BFGS; STEP 2; UNDO 3")[0]["iterations"] == 2


@pytest.mark.parametrize("heading", [SAVED, "# By hand"])
@pytest.mark.parametrize("keys", ["G; .; G; 0", "B 0.5; D; P 0.1; R; 1; M 1e-3; ."])
def test_keys_that_meet_no_display_are_left_out(heading, keys):
    start = f"{heading}; MINIMIZE x^2; START 0; CONDITION AUTO; GO 0,1"
    finished = replay(f"{start}; {'G; .; ' * 3}{keys}; NEW RUN 3; SOLVE", "--json")
    assert "keys are left out" in finished.err and finished.runs[-1]["history"][0]["x"] == [3]


def test_g_after_an_open_run_is_still_go():
    assert last_run("LOAD wood; CONDITION BFGS; GO 1,9; G; 2,0")["iterations"] == 3


def test_a_script_that_ends_at_an_unanswered_measurement_says_so():
    start = "MINIMIZE ASK a; MEASURED 1 = 5"
    finished = replay(f"{start}; SOLVE", "--json")
    assert finished.status == 0 and "ends at an unanswered measurement, of f at a = " in finished.err
    assert "goes on past an unanswered" in replay(f"{start}; SOLVE; RUNS").out
    assert replay(start, "--json").err == ""


def test_a_data_file_as_the_problem_means_data():
    write("my data.csv", "t,y\n1,2\n2,4")
    write("run.prn", "t y\n1 3\n2 6")
    assert exported("FIT y = a*t; SOLVE; SAVE s.opt", "my data.csv")[0]["x"] == pytest.approx([2])
    assert interopt("replay", "s.opt", "--json").runs[0]["x"] == pytest.approx([2])
    assert last_run("LOAD run.prn; FIT y = a*t; SOLVE")["x"] == pytest.approx([3])
    for name in ("readings", "fort.10"):
        assert last_run(f"LOAD {write(name, Path('run.prn').read_text())}; FIT y = a*t; SOLVE")["x"] == pytest.approx(
            [3]
        )
    assert "gone.csv" in converse("", "gone.csv").err
    finished = interopt("solve", "run.prn")
    assert finished.status == 2 and "FIT" in finished.err


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("MINIMIZE pearson(x, 1, 2)", "HELP FORMULAS"),
        ("MINIMIZE g(x, 1)", "HELP FORMULAS"),
        ("MINIMIZE heaviside(x)", "HELP FORMULAS"),
        ("MINIMIZE sqr(x)", "Did you mean sqrt?"),
        ("MINIMIZE rate(x + 1) - rate", "rate*(...)"),
        ("MINIMIZE (x + 1)(x - 1)", "(...)*(...)"),
        ("MINIMIZE 2 width", "2*width"),
        ("MINIMIZE 2 sin(x)", "2*sin"),
        ("MINIMIZE x^2 FOR k = 1:3", "complete before FOR"),
        ("MINIMIZE x^2 subject to x > 1", "complete before subject"),
        ("SUBJECT TO x > 1 and y < 2", "complete before and"),
        ("MINIMIZE x + 1 000", "between 1 and 000"),
    ],
)
def test_a_product_is_suggested_only_where_one_is_likely(line, hint):
    said = " ".join(replay(line).err.split())
    assert hint in said and ("product" in said) == ("*" in hint)
