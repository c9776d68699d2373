import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from processes import Terminal, posix_only
from support import ROSENBROCK, converse, interopt, last_run, replay, solve, write


def test_a_leading_minus_is_no_option():
    assert solve("-x*exp(-x)", "--start", "-1.2")["history"][0]["x"] == [-1.2]
    assert solve("x^2", "--subject-to", "-x >= 2")["x"] == [-2]


def test_start_overrides_a_script_before_it_runs():
    script = write("s.opt", "MINIMIZE (x - 1)^4\nSTART 5\nSTEP")
    assert solve(script, "--start", "-3")["history"][0]["x"] == [-3]


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["solve", "wood"], 0, "OUTCOME = minimum"),
        (["solve", "x + 1"], 1, "OUTCOME = unbounded"),
        (["solve", "wod"], 2, "Did you mean wood?"),
        (["solve", "2x+1"], 2, "2*x"),
        (["solve", "wood", "--method", "BFSG"], 2, "Did you mean BFGS?"),
        (["solve", "wood", "--start", "1,2"], 2, "--start 1,2: N= 4 BUT"),
        (["replay", "gone.opt"], 2, "no file gone.opt"),
        (["replay"], 2, "needs a SCRIPT"),
        (["data.pdf"], 2, "neither a script"),
        (["wood", "--json"], 2, "goes with solve or replay"),
        (["list"], 0, "rosenbrock100"),
        (["--help"], 0, "Exit status"),
        (["--version"], 0, "interopt 0."),
    ],
)
def test_exit_statuses(arguments, status, said):
    finished = interopt(*arguments)
    assert finished.status == status and said in (finished.err if status == 2 else finished.out)


@pytest.mark.parametrize("method", ["D-F-P", "NEWTON", "POWELL"])
def test_solve_lowers_the_penalty_of_a_method_that_needs_one(method):
    run = solve("rosen-suzuki", "--method", method)
    assert (run["outcome"], run["f"]) == ("minimum", pytest.approx(-44, rel=1e-6)) and run["r"] < 1e-6


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1/0", "f raised ZeroDivisionError: division by zero (model.py, line 3)"),
        ("raise SystemExit(3)", "f raised SystemExit"),
        ("return float('nan')", "not a number"),
        ("return x", "returned 2 values where one was needed"),
        ("pass", "returned None"),
        ("return 'text'", "returned 'text'"),
        ("return (", "SyntaxError"),
    ],
)
def test_a_bad_function_is_refused_with_its_cause_and_earlier_runs_stay(body, cause):
    write("model.py", f"x0 = [1, 2]\ndef f(x):\n    {body}")
    assert cause in replay("LOAD model.py; STEP").err
    out = converse("STEP 3; LOAD model.py; STEP; TABLE,1", "wood").out
    assert cause in out and "SUBITER" in out


def test_a_function_that_fails_mid_run_keeps_the_run():
    write("model.py", ROSENBROCK.replace("calls.append(1)", "calls.append(1); assert len(calls) < 50"))
    run = last_run("LOAD model.py; GO 0,0")
    assert (run["outcome"], run["evaluations"]) == ("error", 50) and run["f"] < 4 and "line 5" in run["message"]


def test_the_math_module_may_raise_on_undefined_ground_and_f_may_change_its_argument():
    write("model.py", "import math\nx0 = [3]\ndef cost(x):\n    x *= 100\n    return [x[0] - math.log(x[0])]")
    assert solve("model.py:cost")["x"] == pytest.approx([0.01], rel=1e-5)


def test_a_file_without_a_start_takes_its_size_from_the_guess():
    write("model.py", "def f(x): return ((x - 2)**2).sum()")
    assert "Give a START" in replay("LOAD model.py; STEP").err
    assert solve("model.py", "--start", "0,0,0")["x"] == pytest.approx([2, 2, 2])


def test_json_stands_alone_whatever_f_prints():
    write(
        "model.py",
        ROSENBROCK.replace("calls.append(1)", "print('chat'); __import__('os').write(1, b'raw')") + "print('hello')",
    )
    finished = subprocess.run(
        [sys.executable, "-m", "interopt", "solve", "model.py", "--json"], capture_output=True, text=True
    )
    assert json.loads(finished.stdout)["runs"][0]["outcome"] == "minimum"
    assert all(word in finished.stderr for word in ("chat", "raw", "hello"))


def test_solve_imports_only_what_it_needs():
    code = "import sys; from interopt.cli import main; main(['solve', 'rosenbrock']); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    unneeded = {"textual", "rich", "plotext", "scipy", "concurrent.futures", "interopt.problems.fit.model"}
    assert "interopt.engine.verdict.judge" in loaded
    assert not loaded & (unneeded | {"interopt.session.commands.files", "interopt.render.chart"})


@pytest.mark.parametrize(("word", "name"), [("EXPECT", "EXPECT"), ("PROF", "PROFILE"), ("WHY", "WHY")])
def test_a_command_is_found_before_its_module_is_imported(word, name):
    code = f"from interopt.session.session import COMMANDS; print(COMMANDS.find({word!r})[0].name)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == name


@posix_only
def test_the_installed_command_in_a_terminal():
    write("model.py", ROSENBROCK.replace("calls.append(1)", "__import__('os').write(2, b'\\x1b[9;9;9Znoise\\n')"))
    with Terminal("model.py") as terminal:
        terminal.wait_for("PRIMING GUESS?")
        terminal.type("GO 1,1\r")
        terminal.wait_for("Line search 1")
        terminal.type("0.18m")
        terminal.wait_for("LS DISPLAY CYCLE")
        terminal.type("\rSOLVE\r")
        terminal.wait_for("OUTCOME = minimum")
        terminal.type("SAVE saved.opt\rQUIT\r")
        terminal.wait_for("JOB SUMMARY")
        assert terminal.process.wait(30) == 0
    assert b"\x1b[9;9;9Z" not in terminal.everything and b"noise" in terminal.everything
    assert "M 0.18" in Path("saved.opt").read_text()


@posix_only
def test_ctrl_c_in_the_plain_dialogue_pauses_a_slow_function():
    write(
        "model.py",
        ROSENBROCK.replace(
            "calls.append(1)", "calls.append(1); len(calls) == 30 and (print('asleep'), __import__('time').sleep(600))"
        ),
    )
    with Terminal("--plain", "model.py") as terminal:
        terminal.wait_for("PRIMING GUESS?")
        terminal.type("GO 0,0\n")
        terminal.wait_for("asleep")
        terminal.process.send_signal(signal.SIGINT)
        terminal.wait_for("Paused after")
        terminal.type("GO 0,0\n")
        terminal.wait_for("OUTCOME = minimum")
