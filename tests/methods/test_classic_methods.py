"""The methods of 1976 against published figures and closed forms."""

import numpy as np
import pytest
from support import GRADIENT, PLUGINS, ROSENBROCK, last_run, replay, runs, write

SEARCHES = ["QUADFT", "FBNACI", "GOLDEN"]
ON_POWELLS_QUARTIC = {
    "GRAD": [30.83017, 17.67879, 11.65994, 8.988765, 7.659105],
    "F-R": [30.83017, 18.54225, 8.23344, 6.67065, 5.094687],
    "P-R": [30.83017, 18.54225, 8.138439, 6.23447, 4.959247],
    "SOREN": [30.83017, 18.54225, 8.138439, 6.23447, 4.959247],
    "D-F-P": [30.83017, 18.54225, 10.4105, 0.02940845, 0.02319889],
    "POWELL": [4.478802, 3.30056, 1.528665, 0.0915171, 0.004560594],
    "ESQ": [4.478802, 1.189283, 0.2740714, 0.07978395, 0.01443364],
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("method", ON_POWELLS_QUARTIC)
def test_first_five_iterations_with_exact_searches(method, search):
    history = last_run(f"LOAD powell; CONDITION {method},{search}/8; GO 5,0")["history"]
    assert [row["f"] for row in history[1:]] == pytest.approx(ON_POWELLS_QUARTIC[method], rel=1e-5)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("method", ["F-R", "P-R", "SOREN", "D-F-P", "POWELL", "ZANG"])
@pytest.mark.parametrize("size", [2, 5])
def test_conjugate_directions_finish_a_quadratic_in_n_iterations(method, search, size):
    rng = np.random.default_rng(size)
    rows, centre = rng.normal(size=(size + 2, size)), rng.normal(size=size)
    terms = ["(" + " + ".join(f"{a}*(x{k + 1} - {centre[k]})" for k, a in enumerate(row)) + ")^2" for row in rows]
    run = last_run(f"MINIMIZE {' + '.join(terms)}; CONDITION {method},{search}; GO {size},0")
    assert run["x"] == pytest.approx(centre, abs=1e-6)


@pytest.mark.parametrize("name", ["wood", "banana", "powell"])
def test_the_defaults_reach_1e_minus_18(name):
    run = last_run(f"LOAD {name}; GO 0,0")
    assert (run["method"], run["line_search"], run["outcome"]) == ("D-F-P", "QUADFT", "minimum")
    assert run["f"] < 1e-18


@pytest.mark.parametrize(
    ("script", "code", "words"),
    [
        ("LOAD wood; INITIAL E$PAR=2; GO 0,0", "GR<E", "gradient norm is below 0.0001"),
        ("LOAD murray-quadratic2; CONDITION ESQ; INITIAL EPAR=3; GO 0,0", "FC<E", "relative change"),
        ("LOAD wood; INITIAL 3,4; GO 0,0", "IT=L", "MXITER = 4"),
        ("LOAD wood; INITIAL MXFE=30; GO 0,0", "FE=L", "MXFE = 30"),
        ("LOAD rosenbrock; CONDITION /3; INITIAL 2; GO 0,0", "F$NR", "FAIL is STOP"),
        ("LOAD rosenbrock; CONDITION /3; GO 0,0", "F$I1", "fresh start"),
    ],
)
def test_stop_codes_are_also_said_in_words(script, code, words):
    assert last_run(script)["stop"] == code
    assert words in replay(script).out


def test_a_run_left_for_another_has_the_code_stop():
    first, second = runs("LOAD wood; STEP; NEW RUN REPEAT; STEP")
    assert [(run["stop"], run["outcome"]) for run in (first, second)] == [("STOP", "stopped"), (None, "stopped")]


def test_the_evaluation_limit_is_checked_after_each_iteration():
    history = last_run("LOAD wood; INITIAL MXFE=30; GO 0,0")["history"]
    assert history[-2]["evaluations"] < 30 <= history[-1]["evaluations"]


def values(script):
    return [row["f"] for row in last_run(script)["history"]]


def test_a_restart_every_iteration_makes_steepest_descent():
    steepest = values("LOAD powell; CONDITION GRAD,/8; GO 4,0")
    assert values("LOAD powell; CONDITION ,/8; INITIAL RESTRT=1; GO 4,0") == pytest.approx(steepest)
    assert values("LOAD powell; CONDITION ,/8; STEP; RESTART 1,0; RESTART 1,0; RESTART 1,0") == pytest.approx(steepest)


def test_a_changed_method_starts_afresh_but_a_changed_search_does_not():
    assert values("LOAD powell; CONDITION F-R,/8; STEP; CONDITION D-F-P; STEP")[2] == pytest.approx(17.67879)
    assert values("LOAD powell; CONDITION ,/8; STEP; CONDITION GOLDEN; STEP")[2] == pytest.approx(18.54225)


def test_differences_have_the_step_that_was_asked_for():
    # A forward difference of x^2 with the step h vanishes at -h/2, so that is where the gradient test stops.
    run = last_run("MINIMIZE x^2; START -0.005; CONDITION GRAD/2; GO 0,0")
    assert (run["stop"], run["iterations"], run["outcome"]) == ("GR<E", 0, "stalled")


def test_a_difference_gradient_does_not_let_a_run_creep_on():
    assert last_run("LOAD rosenbrock; CONDITION /9; INITIAL MXITER=500; GO 0,0")["stop"] == "F$I1"


@pytest.mark.parametrize(
    "method", ["GRAD", "F-R", "D-F-P", "POWELL", "ZANG", "ESQ", "BFGS", "L-BFGS", "NEWTON", "SIMPLEX", "AUTO"]
)
@pytest.mark.parametrize(
    "formula",
    ["x + 2*y", "-x^2 - y^2", "x^2 - y", "-exp(x) + y^2", "x^3 + y^3 - 9*x^2", "-log(x) + y^2", "(x - y)^2 - x"],
)
def test_an_unbounded_function_ends_and_says_so(method, formula):
    start = "START -1, -2" if "x^3" in formula else "START 1, 2"
    run = last_run(f"MINIMIZE {formula}; {start}; CONDITION {method}; INITIAL MXITER=9000; GO 0,0")
    assert run["outcome"] == "unbounded", run["message"]


def test_slow_progress_towards_a_distant_minimum_is_not_taken_for_unbounded():
    run = last_run("MINIMIZE x^2 + 1e-9*(y - 1e8)^2; CONDITION GRAD; GO 2100,0")
    assert (run["iterations"], run["outcome"]) == (2100, "stopped")


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("method", ["D-F-P", "POWELL"])
def test_searches_back_off_from_undefined_ground(method, search):
    run = last_run(f"MINIMIZE 1000*x - log(x); START 0.01; CONDITION {method},{search}; GO 0,0")
    assert run["x"] == pytest.approx([1e-3], rel=1e-6)


def test_maximize_keeps_the_users_sign():
    run = last_run("MAXIMIZE 5 - (x - 2)^2; GO 0,0")
    assert (run["history"][0]["f"], run["f"], *run["x"]) == pytest.approx((4, 5, 2))
    assert "maximum" in run["message"]


def test_plugins_reproduce_the_built_in_methods():
    own = (
        "def yoursa(x, g): return -g\ndef yoursb(x, scan):\n    a, _ = scan(x, [1, 0])\n    b, _ = scan(a, [0, 5])\n"
        "    return scan(b, b - x)[0]"
    )
    write("model.py", ROSENBROCK + GRADIENT + own)
    for plugin, built_in in (("YA", "GRAD"), ("YB", "ESQ")):
        assert values(f"LOAD model.py; CONDITION {plugin}; STEP 4") == values(
            f"LOAD model.py; CONDITION {built_in}; STEP 4"
        )


def test_a_plugin_line_search_gets_an_interval_with_the_minimum_and_decides_the_step():
    write(
        "model.py",
        "x0 = [0]\ndef f(x): return (x[0] - 7)**2\ndef yoursl(F, a, b):\n    assert a < 7 < b and F(7) < 1e-9\n"
        "    return 6",
    )
    assert last_run("LOAD model.py; CONDITION YL; STEP")["x"] == [6]


def test_a_plugin_that_fails_is_named_with_its_line():
    write("model.py", ROSENBROCK + PLUGINS.replace("g * [1, 3]", "g[5]"))
    run = last_run("LOAD model.py; CONDITION YA; STEP")
    assert run["outcome"] == "error"
    assert "yoursa raised IndexError" in run["message"] and "model.py, line 9" in run["message"]
