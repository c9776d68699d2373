"""Points that look like what they are not, and sentences that say only what was shown."""

import numpy as np
import pytest
from support import converse, last_run, write

from interopt import minimize


@pytest.mark.parametrize(
    ("formula", "start"), [("(y - x^2)*(y - 2*x^2)", [0, 0]), ("x^4 + y^4 + z^4 - 2.1*x^2*y^2", [0, 0, 0])]
)
def test_a_way_down_that_no_axis_shows_makes_a_saddle(formula, start):
    assert minimize(formula, start, method="D-F-P").outcome == "saddle"


def test_the_variable_that_runs_away_is_named():
    result = minimize("1 + 1/x + y^2", [1, 1])
    assert result.outcome == "stalled" and "levels off as x (now" in result.message


@pytest.mark.parametrize("pole", ["3*log(s) + 3*(1 - mu)^2/(2*s^2)", "log(s^4) + (mu - 2)^2", "(mu - 2)^2 - 1/sqrt(s)"])
def test_a_variable_that_collapses_to_zero_is_no_minimum(pole):
    assert last_run(f"MINIMIZE {pole}; SUBJECT TO s >= 0; START s=1; SOLVE")["outcome"] == "unbounded"


def fitted(model, y, start):
    write("data.csv", "t,y\n" + "\n".join(f"{t},{y(t) + 0.01 * np.sin(7 * t * t)}" for t in range(1, 13)))
    return last_run(f"DATA data.csv; FIT y = {model}; START {start}; SOLVE")


@pytest.mark.parametrize(
    ("model", "y", "start"),
    [
        ("a*(1 - exp(-b^2*t))", lambda t: t + t * t / 50, "a=10, b=0.1"),
        ("a*t/(b^2 + t)", lambda t: t + t * t / 50, "a=10, b=5"),
        ("a + b*exp(-c^2*t)", lambda t: 20 - t - t * t / 50, "a=1, b=10, c=0.3"),
        ("a + b*exp(-c*t)", lambda t: 3 + 2 * (t == 1) - 0.1 * (t == 2), "a=1, b=1, c=1"),
    ],
)
def test_a_fit_whose_best_parameters_are_infinite_has_no_minimum(model, y, start):
    run = fitted(model, y, start)
    assert run["outcome"] == "stalled" and "away" in run["message"], run["message"]


@pytest.mark.parametrize(
    ("model", "start"),
    [
        ("a*b*t + c", "a=1, b=1, c=0"),
        ("(a + b)*t + c", "a=1, b=3, c=0"),
        ("a*exp(b)*t + c + d", "a=1, b=1, c=0, d=1"),
        ("a + b*(t + 1000) + c*(t + 1000)^2", "a=1, b=1, c=1"),
    ],
)
@pytest.mark.parametrize("slope", [2, 5000])
def test_a_redundant_or_ill_conditioned_fit_has_one(model, start, slope):
    run = fitted(model, lambda t: 1 + slope * t, start)
    assert run["outcome"] == "minimum" and run["f"] < 12 * 0.01**2, run["message"]


def bowl(x):
    return (x[0] - 2) ** 2 + 5 * (x[1] + x[0] - 1) ** 2


@pytest.mark.parametrize("level", [0, 1, 37.5])
@pytest.mark.parametrize("rounded", [lambda f: float(f"{f:.4e}"), lambda f: round(f, 5), np.float32])
@pytest.mark.parametrize(
    ("f", "start"), [(bowl, [0.5, 0.5]), (lambda x: np.cosh(x[0] - 1) - 1 + (x[1] - 2) ** 4, [0, 0])]
)
def test_rounding_is_no_kink_and_no_saddle(f, start, rounded, level):
    result = minimize(lambda x: rounded(level + f(x)), start)
    assert result.success and "kink" not in result.message, result.message
    assert f(result.x) < 3e-4 * max(level, 1)


def test_a_rounded_vee_that_reaches_zero_is_a_minimum():
    result = minimize(lambda x: np.round(abs(0.6183 * (x[0] - 0.45)), 6), [2.0], bounds=[(0, np.inf)])
    assert result.success and result.x == pytest.approx([0.45], abs=1e-5)


@pytest.mark.parametrize("method", ["CG", "F-R", "D-F-P", "GRAD", "BFGS", "NEWTON", "SIMPLEX"])
def test_tiny_values_are_minimized_by_any_method(method):
    result = minimize(lambda x: 1e-20 * ((x[0] - 3) ** 2 + 2 * (x[1] - 1) ** 2), [0, 0], method=method)
    assert result.success and result.x == pytest.approx([3, 1], abs=1e-4), result.message


@pytest.mark.parametrize("gradient", ["AG", "AUTO"])
@pytest.mark.parametrize("start", ["0, 0", "1, 1"])
@pytest.mark.parametrize(("a", "b"), [(1e20, 1e20), (1e20, 1), (1e12, 1e25)])
def test_huge_variables_are_found_from_a_small_start(a, b, start, gradient):
    run = last_run(f"MINIMIZE (x/{a} - 3)^2 + (y/{b} - 2)^2; START {start}; CONDITION AUTO/{gradient}; GO 0,0")
    assert run["outcome"] == "minimum" and run["x"] == pytest.approx([3 * a, 2 * b], rel=1e-5), run["message"]


@pytest.mark.parametrize("power", [2, 4, 6])
@pytest.mark.parametrize("centre", [0, 1])
def test_an_exact_zero_is_not_noise(power, centre):
    result = minimize(lambda x: ((x - centre) ** power).sum(), [centre, centre])
    assert result.success and "noise" not in result.message, result.message


def test_upward_curvature_is_claimed_only_where_it_was_measured():
    assert "curves upward in every direction" in minimize(bowl, [0, 0]).message
    assert "every direction" not in minimize("x^4 + y^4", [1, 2]).message
    level = minimize(lambda x: 1 + (x[0] + 0.37 * x[1] - 1) ** 2, [3, 4]).message
    assert "not unique" in level and "every direction" not in level


def test_a_method_without_memory_does_not_blame_the_setting_of_fail():
    shown = converse("MINIMIZE 10*abs(x - y) + (x - 1)^2; START 3, 2; CONDITION GRAD; GO 0,0").out
    assert "a restart would only repeat it" in shown and "FAIL is STOP" not in shown


MANY = """
import numpy as np
x0 = np.linspace(2, 3, 700)
weights = np.geomspace(1e-2, 1e2, 700)
def f(x): return weights @ (x - 1) ** 2
def grad(x): return 2 * weights * (x - 1) * np.where(np.isin(np.arange(700), {}), -1, 1)
"""


@pytest.mark.parametrize(
    ("wrong", "words"), [([], "agrees with differences in all 700"), ([250, 699], "wrong in x251, x700.")]
)
def test_check_covers_all_of_many_components(wrong, words):
    assert words in converse("CHECK", write("model.py", MANY.format(wrong))).out


def test_the_verdict_names_a_wrong_component_among_many():
    signs = np.where(np.arange(500) == 432, -1, 1)
    result = minimize(lambda x: (x - 1) @ (x - 1), np.full(500, 3.0), jac=lambda x: 2 * (x - 1) * signs)
    assert result.success and "wrong in x433:" in result.message, result.message


@pytest.mark.parametrize("seed", range(8))
def test_an_older_method_that_a_flipped_component_stalls_names_it(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(5, 3))
    matrix = rows.T @ rows
    result = minimize(
        lambda x: x @ matrix @ x, rng.normal(size=3), jac=lambda x: 2 * matrix @ x * [1, -1, 1], method="D-F-P"
    )
    assert result.fun < 1e-10 or "wrong in x2:" in result.message, result.message


def test_check_measures_a_component_at_the_edge_of_the_domain():
    source = "import math\nx0 = [0, 1]\ndef f(x): return math.sqrt(x[0])**4 + x[0] + x[1]**2\n"
    shown = converse("CHECK", write("model.py", source + "def grad(x): return [-1, 2*x[1]]")).out
    assert "wrong in x1." in shown
