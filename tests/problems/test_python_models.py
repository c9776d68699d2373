"""USE: the functions of a Python file in formulas."""

from pathlib import Path

import numpy as np
import pytest
from support import converse, exported, last_run, loaded_model, replay, write

MODEL = """
import math
import numpy as np
from numpy import exp
from scipy.integrate import solve_ivp

calls = []
def chain(t, k1, k2, a):
    return solve_ivp(lambda t, y: [-k1*y[0], k1*y[0] - k2*y[1]], (0, t.max()), [a, 0], t_eval=t, rtol=1e-5).y[1]
def rough(t, k1, k2, a, noise=0):
    calls.append((k1, k2, a))
    values = a*k1/(k2 - k1)*(exp(-k1*t) - exp(-k2*t))
    t[:] = 0
    return values * (1 + noise*np.random.default_rng(abs(hash((k1, k2, a)))).normal(size=len(t)))
def gives_up(t, k1, k2, a):
    return rough(t, k1, k2, a)[: 1 if a > 5.5 else None]
def bowl(x): return (x - 2)**2 + 1 if x < 100 else 1e4
def root(x): return math.sqrt(x)
def one_row(t, a): return a*math.exp(-t)
def short(t, a): return [1, 2]
def words(t, a): return None
def broken(x): raise KeyError("z")
"""
EXACT = "a*k1/(k2 - k1)*(exp(-k1*t) - exp(-k2*t))"


@pytest.fixture(autouse=True)
def files():
    write("model.py", MODEL)
    t = np.linspace(0.2, 12, 30)
    y = 5 * 1.3 / (0.25 - 1.3) * (np.exp(-1.3 * t) - np.exp(-0.25 * t)) + np.random.default_rng(0).normal(0, 0.03, 30)
    np.savetxt("d.csv", np.column_stack([t, y]), delimiter=",", header="t,y", comments="")


def fitting(model):
    return f"USE model.py; DATA d.csv; FIT y = {model}; START k1=2, k2=0.5, a=3"


@pytest.mark.parametrize("model", ["chain(t, k1, k2, a)", "rough(t, k1, k2, a, 1e-5)", "gives_up(t, k1, k2, a)"])
def test_a_noisy_model_gives_the_fit_and_the_errors_of_its_closed_form(model):
    exact, run = last_run(f"{fitting(EXACT)}; SOLVE"), last_run(f"{fitting(model)}; SOLVE")
    assert run["outcome"] == "minimum"
    assert (np.abs(np.subtract(run["x"], exact["x"])) < 0.1 * np.array(exact["errors"])).all()
    assert run["errors"] == pytest.approx(exact["errors"], rel=0.01)


def test_differences_are_counted_and_keep_the_bounds():
    run = last_run(f"{fitting('rough(t, k1, k2, a)')}; SUBJECT TO k1 >= 1.5; SOLVE")
    calls = loaded_model().calls
    assert run["x"] == pytest.approx(last_run(f"{fitting(EXACT)}; SUBJECT TO k1 >= 1.5; SOLVE")["x"], rel=1e-5)
    assert min(k1 for k1, _, _ in calls) == 1.5
    # The report's own Jacobian is no part of the run.
    assert len(calls) - 30 <= run["evaluations"] <= len(calls)


def test_any_formula_may_call_them():
    script = "USE model.py; LET r = root(y); MINIMIZE sum(bowl(x + k), k, 0, 2) - r; SUBJECT TO bowl(y) <= 5"
    run = last_run(f"{script}; WATCH bowl(x); BREAK WHEN bowl(x) < 0; SOLVE")
    assert (run["outcome"], run["x"]) == ("minimum", pytest.approx([1, 4], rel=1e-5))
    assert "bowl(x) = 2" in replay(f"{script}; PRINT bowl(x)").out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("FIT y = one_row(t, a); START 1; SOLVE", "it gets whole columns"),
        ("FIT y = short(t, a); START 1; SOLVE", "each of the 30 rows"),
        ("FIT y = words(t, a); START 1; SOLVE", "must return real numbers"),
        ("FIT y = rough(t, a)", "takes 4 to 5 arguments, not 2"),
        ("FIT y = chian(t, a)", "Did you mean chain"),
        ("MINIMIZE x^2; PRINT broken(x)", "broken raised KeyError: 'z' (model.py, line"),
        ("MINIMIZE x^2 + broken(1)", "broken raised KeyError"),
        ("USE d.csv", "takes a Python file"),
        ("USE missing.py", "missing.py"),
    ],
)
def test_failures_name_their_cause(line, cause):
    finished = replay(f"USE model.py; DATA d.csv; {line}")
    assert finished.status
    assert cause in " ".join((finished.out + finished.err).split())


def test_a_watch_that_fails_does_not_stop_the_run():
    assert last_run("USE model.py; MINIMIZE x^2; WATCH broken(x); SOLVE; TABLE")["outcome"] == "minimum"


def test_a_files_own_function_takes_the_place_of_a_built_in_one():
    write("own.py", "def gauss(x, mu, s): return (x - mu)**2 + s")
    assert last_run("MINIMIZE gauss(x, 3, 7); USE own.py; SOLVE")["f"] == pytest.approx(7)


def test_it_is_saved_resumed_and_noticed_when_changed():
    begun = f"{fitting('rough(t, k1, k2, a)')}; CONDITION LM; STEP 2"
    [whole] = exported(f"{begun}; STEP 2; SAVE saved.opt")
    assert last_run(Path("saved.opt").read_text())["x"] == whole["x"]
    converse(begun, "--job", "a.job")
    [resumed] = exported("STEP 2", "resume", "a.job")
    assert (resumed["x"], resumed["evaluations"]) == (whole["x"], whole["evaluations"])
    said = " ".join(converse("RUNS", "resume", "a.job").out.split())
    assert "This job runs the Python file" in said
    assert "has changed" not in said
    write("model.py", MODEL.replace("values = a*", "values = 2*a*"))
    assert "has changed since" in " ".join(converse("RUNS", "resume", "a.job").out.split())
    assert exported("SOLVE", "resume", "a.job")[-1]["x"][0] == pytest.approx(2.5, rel=0.02)


def test_problem_lists_the_used_file():
    said = converse(f"{fitting('rough(t, k1, k2, a)')}; PROBLEM").out.split("PROBLEM")[-1]
    assert f"USE{Path('model.py').resolve()}" in "".join(said.split())
