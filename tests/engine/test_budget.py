"""No budget is ever passed, by a count made inside the function."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from support import BUILT_IN, PLUGINS, converse, exported, interopt, last_run, loaded_model, replay, runs, write

from interopt import minimize
from interopt.methods import METHODS
from interopt.methods.base import Handles
from interopt.methods.scipy_methods import SCIPY_METHODS

MODEL = """
import numpy as np
seen, limited = [], []
x0 = [-1.2, 1]
def value(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
def f(x):
    seen.append(tuple(x))
    return value(x)
"""
CONSTRAINED = f"""{MODEL}
def room(x):
    limited.append(tuple(x))
    return 1.5 - x[0] - x[1]
constraints = [{{"type": "ineq", "fun": room}}]
"""


def calls_made(model=None):
    model = model or loaded_model()
    return max(len(model.seen), len(model.limited), len({*model.seen, *model.limited}))


class Counted:
    def __init__(self, random):
        self.seen, self.limited, self.values = [], [], []
        self.centre, self.failing = random.normal(size=3), random.choice([0, 0.1])
        self.random = random

    def f(self, x):
        self.seen.append(tuple(x))
        if len(self.seen) > 1 and self.random.random() < self.failing:
            return np.nan
        value = (x - self.centre) ** 2 @ [1, 5, 20] + np.sin(x[0] * x[1])
        self.values.append((value, 4 - x @ x))
        return value

    def room(self, x):
        self.limited.append(tuple(x))
        return 4 - x @ x


@pytest.mark.parametrize("method", [*BUILT_IN, "SUMT"])
def test_no_method_passes_a_budget(method):
    random = np.random.default_rng(7)
    for budget in (1, 2, 5, *random.integers(6, 70, 5).tolist()):
        for is_constrained in (False, True):
            model = Counted(random)
            limits = {"constraints": {"type": "ineq", "fun": model.room}, "bounds": [(-3, 3)] * 3}
            start = random.uniform(-1.5, 1.5, 3)
            result = minimize(
                model.f, start, method=method, options={"maxfev": budget}, **limits if is_constrained else {}
            )
            assert calls_made(model) <= budget and result.nfev <= budget
            feasible = [value for value, room in model.values if room >= 0 or not is_constrained]
            if result.outcome == "limit" and feasible and method != "SUMT":
                assert result.fun <= min(feasible) and result.get("maxcv", 0) <= 1e-6
                assert "raise the option maxfev" in result.message


def test_a_gradient_that_comes_with_the_value_is_a_call_too():
    for budget in range(1, 40, 3):
        calls = []

        def both(x, calls=calls):
            calls.append(1)
            return (x**4).sum(), 4 * x**3

        result = minimize(both, [1.0, 2, 3], jac=True, method="NEWTON", options={"maxfev": budget})
        assert result.nfev == len(calls) == budget


def test_the_verdict_is_paid_from_the_budget_and_claims_nothing_when_cut_short():
    def f(x):
        return (x[0] - 1) ** 2 + 3 * (x[1] - x[0]) ** 2

    whole = minimize(f, [3, 4], method="BFGS")
    assert minimize(f, [3, 4], method="BFGS", options={"maxfev": whole.nfev}).outcome == "minimum"
    short = minimize(f, [3, 4], method="BFGS", options={"maxfev": whole.nfev - 1})
    assert short.outcome == "limit" and short.fun < 1e-10 and "unlikely to pay" in short.message
    assert "are likely to pay" in minimize(f, [3, 4], method="GRAD", options={"maxfev": 12}).message


@pytest.mark.parametrize("condition", ["YA", "YB", "GRAD,YL"])
def test_a_plug_in_cannot_pass_it(condition):
    write("model.py", MODEL + PLUGINS)
    assert last_run(f"LOAD model.py; BUDGET 17; CONDITION {condition}; GO 0,0")["outcome"] == "limit"
    assert calls_made() == 17


@pytest.mark.parametrize("name", [name for name, each in SCIPY_METHODS.items() if not each.needs_jacobian])
def test_scipy_cannot_pass_it(name):
    write("model.py", CONSTRAINED if SCIPY_METHODS[name].handles is Handles.EVERYTHING else MODEL)
    run, model = last_run(f"LOAD model.py; BUDGET 19; COMPARE {name}"), loaded_model()
    assert calls_made() == 19 and run["outcome"] == "limit"
    assert run["f"] <= min(model.value(x) for x in model.seen if sum(x) <= 1.5)


@pytest.mark.parametrize("command", ["SUMT", "MULTISTART 6"])
def test_the_runs_of_a_series_share_it_and_go_on_with_a_larger_one(command):
    write("model.py", CONSTRAINED)
    for budget in (2, 3, 150, 420):
        finished = replay(f"LOAD model.py; BUDGET {budget}; {command}")
        assert calls_made() == budget and "The BUDGET is spent" in finished.out
    more = runs(f"LOAD model.py; BUDGET 420; {command}; BUDGET 0; {command}")
    assert len(more) > 2 and more[-1]["outcome"] == "minimum"
    assert len(more) == len(runs(f"LOAD model.py; {command}"))


def test_each_run_of_compare_has_its_own():
    write("model.py", MODEL)
    assert [run["evaluations"] for run in runs("LOAD model.py; BUDGET 25; COMPARE GRAD, HOOKE, BFGS")] == [25] * 3


@pytest.mark.parametrize("method", ["D-F-P", "BFGS", "POWELL", "SIMPLEX", "TRUST"])
def test_raising_it_goes_on_as_if_it_had_never_held_and_repeats_no_call(method):
    write("model.py", MODEL)
    opening = f"LOAD model.py; CONDITION {method}"
    whole = last_run(f"{opening}; BUDGET 60; GO 0,0")
    straight = loaded_model().seen
    parts = last_run(f"{opening}; BUDGET 2; GO 0,0; BUDGET 23; GO 0,0; GO 0,0; BUDGET 60; GO 0,0")
    assert loaded_model().seen == straight and (parts["x"], parts["evaluations"]) == (whole["x"], 60)


def test_it_is_saved_and_resumed():
    write("model.py", MODEL)
    whole = last_run("LOAD model.py; BUDGET 50; CONDITION POWELL; GO 0,0")
    converse("BUDGET 21; CONDITION POWELL; GO 0,0", "model.py", "--job", "a.job")
    assert "21 calls spent, 0 left" in converse("BUDGET", "resume", "a.job").out
    resumed = exported("BUDGET 50; GO 0,0; SAVE a.opt", "resume", "a.job")[-1]
    assert calls_made() == 29 and resumed["x"] == whole["x"]
    assert interopt("replay", "a.opt", "--json").runs[-1] == resumed


def test_undo_gives_the_calls_back_and_mxfe_keeps_its_meaning():
    write("model.py", MODEL)
    first = last_run("LOAD model.py; BUDGET 40; GO 0,0")
    again = last_run("LOAD model.py; BUDGET 40; GO 0,0; UNDO 2; GO 0,0")
    assert (again["x"], again["evaluations"]) == (first["x"], 40)
    assert last_run("LOAD model.py; INITIAL MXFE=2; GO 0,0")["evaluations"] > 2


def test_pictures_ask_first_and_are_not_counted():
    write("model.py", MODEL)
    finished = converse("BUDGET 30; STEP; CONTOUR; YES; GO 0,0; BUDGET", "model.py")
    assert "The picture takes up to 289 evaluations" in finished.out and "30 calls spent" in finished.out
    assert calls_made() == 30 + 289


def test_what_it_cannot_pay_for_is_refused():
    write("model.py", MODEL)
    finished = replay("LOAD model.py; BUDGET 5; SOLVE; FIX x1=3")
    assert finished.status == 2 and "budget is spent" in finished.err and calls_made() == 5
    assert "The budget" in replay("MINIMIZE x^2; BUDGET -1").err
    result = minimize(lambda x: np.log(x[0]), [0.0], bounds=[(0, 1)], options={"maxfev": 1})
    assert result.outcome == "error" and result.nfev == 1


PROGRAM = """
import re
import sys
with open("calls.log", "a") as log:
    log.write("call\\n")
x = [float(each) for each in sys.argv[1:]]
if {fails}:
    sys.exit(1)
print(sum((each - 0.3) ** 2 for each in x))
"""


@pytest.mark.parametrize(("fails", "budget"), [("False", 7), ("set(x) != {1}", 9), ("set(x) != {1}", 11)])
@pytest.mark.parametrize("flags", [(), ("--workers", "2")])
def test_neither_workers_nor_the_check_of_a_failing_program_pass_it(fails, budget, flags):
    write("sim.py", PROGRAM.format(fails=fails))
    variables = " ".join(f"{{x{index}}}" for index in range(1, 10))
    command = f'MINIMIZE COMMAND "{sys.executable}" -S sim.py {variables}'
    run = replay(f"{command}; BUDGET {budget}; GO 0,0", "--json", *flags).runs[-1]
    assert run["outcome"] == "limit" and Path("calls.log").read_text().count("call") == budget


def test_every_method_is_covered():
    assert set(METHODS) - set(BUILT_IN) == {"YA", "YB", "LM"}
    write("d.csv", "t,y\n1,2.1\n2,3.9\n3,8.2\n4,15.8")
    assert last_run("DATA d.csv; FIT y = a*exp(b*t); BUDGET 3; CONDITION LM; GO 0,0")["evaluations"] == 3


def test_no_gain_is_quoted_that_exceeds_the_whole():
    for budget in range(4, 30, 2):
        message = last_run(
            f"MINIMIZE x + y; SUBJECT TO x*y >= 1; SUBJECT TO x >= 0; START 1.02, 1.02; BUDGET {budget}; GO 0,0"
        )["message"]
        quoted = re.search(r"gained (\S+), of (\S+) in all", message)
        assert not quoted or float(quoted[1]) <= float(quoted[2])
