"""What every registered method owes its user. A new method is tested here without being named."""

import numpy as np
import pytest
from support import BUILT_IN, GRADIENT, PLUGINS, ROSENBROCK, last_run, loaded_model, runs, without_extras, write

import interopt
from interopt.methods import METHODS
from interopt.methods.linesearch import LINE_SEARCHES

SEARCHING = [name for name, method in METHODS.items() if method.uses_line_search]
PAIRS = [
    (name, search)
    for name in (*BUILT_IN, "YA", "YB")
    for search in (LINE_SEARCHES if name in SEARCHING else ["QUADFT"])
]


@pytest.mark.parametrize(("method", "search"), PAIRS)
@pytest.mark.parametrize("gradient", [GRADIENT, ""], ids=["exact", "differences"])
def test_reported_evaluations_equal_a_recount(method, search, gradient):
    write("model.py", ROSENBROCK + gradient + PLUGINS)
    keys = "P 0.01; D; M 0.001; .; B 0.1; R; .; G; .; P 0.02; Q; " if method in SEARCHING else ""
    run = last_run(f"LOAD model.py; CONDITION {method},{search}; GO 5,1; {keys}INITIAL MXITER=60; GO 0,0")
    assert run["evaluations"] + run["extra_evaluations"] == len(loaded_model().calls)


@pytest.mark.parametrize(("method", "search"), [pair for pair in PAIRS if pair[0] in SEARCHING])
def test_displays_answered_with_g_change_nothing(method, search):
    write("model.py", ROSENBROCK + PLUGINS)
    start = f"LOAD model.py; CONDITION {method},{search}; "
    looked = runs(start + "GO 6,2; P 0.1; E 50; D; G; .; B 0.01; G; 1; G; .")
    assert looked[0]["extra_evaluations"] > 0
    assert without_extras(looked) == without_extras(runs(start + "GO 6,0"))


@pytest.mark.parametrize("method", BUILT_IN)
def test_stepping_equals_running(method):
    start = f"LOAD rosenbrock; CONDITION {method}; "
    assert runs(start + "STEP; STEP 2; ITERATION; GO 3,0") == runs(start + "GO 6,0")


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2 + (x[0] - 1) * (x[1] + 2) + 5


def bowl_gradient(x):
    return [2 * (x[0] - 1) + (x[1] + 2), 6 * (x[1] + 2) + (x[0] - 1)]


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize("jac", [bowl_gradient, None])
def test_a_bowl_is_solved(method, jac):
    result = interopt.minimize(bowl, [4, 3], method=method, jac=jac)
    assert result.success, result.message
    assert result.x == pytest.approx([1, -2], abs=1e-4)


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf, RuntimeError])
@pytest.mark.parametrize("seed", range(4))
def test_faults_lose_nothing_and_fake_nothing(method, fault, seed):
    rng, seen = np.random.default_rng(seed), []

    def valley(x):
        return 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    def faulty(x):
        seen.append(np.inf)
        if len(seen) > 1 and rng.random() < 0.05:
            return fault if isinstance(fault, float) else 1 / (0 if seed else "")
        seen[-1] = valley(x)
        return seen[-1]

    def slope(x):
        return [-40 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 20 * (x[1] - x[0] ** 2)]

    result = interopt.minimize(
        faulty, [-1.2, 1], method=method, jac=slope if seed % 2 else None, options={"maxiter": 300}
    )
    assert result.nfev == len(seen)
    assert result.fun == valley(result.x) <= min(seen) + 1e-9
    assert not result.success or result.fun < 1e-7
    assert (result.outcome == "error") == (fault is RuntimeError and np.inf in seen)
    if method == "AUTO" and fault is not RuntimeError:
        assert result.success, result.message


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize("with_constraint", [False, True])
def test_nothing_is_evaluated_outside_the_bounds(method, with_constraint):
    low, high = np.array([0.0, -1.0, 2.0]), np.array([0.5, 4.0, 2.0])

    def inside(x):
        assert (low <= x).all() and (x <= high).all()
        return x

    constraints = [{"type": "ineq", "fun": lambda x: 9 - inside(x)[0] - x[1]}] * with_constraint
    result = interopt.minimize(
        lambda x: bowl(inside(x)) + x[2],
        [9, 3, 0],
        method=method,
        bounds=list(zip(low, high, strict=True)),
        constraints=constraints,
        options={"maxiter": 200},
    )
    assert result.outcome != "error", result.message
    assert not result.success or result.fun == pytest.approx(9.75, abs=1e-4)
    if METHODS[method].has_own_test and not with_constraint:
        assert result.success and result.x == pytest.approx([0.5, -1, 2], abs=1e-6)


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize(
    ("formula", "start", "least"),
    [
        ("x^2 - y^2 + y^4", "1, 0", -0.25),
        ("10*abs(x - y) + (x + y - 2)^2", "3, 3", 0),
        ("max(x^2 + y^2, (x - 2)^2 + (y - 2)^2)", "3, -1", 2),
        ("1 - exp(-x^2 - y^2)", "7, 8", 0),
        ("1e8*(y - x^2)^2 + (1 - x)^2", "-1, 1", 0),
        ("(x - 2)^2 + (y + 1)^2 + 1e-7*sin(1e8*x) + 1e-7*sin(1.7e8*y)", "0, 0", 0),
    ],
)
def test_no_false_minimum(method, formula, start, least):
    run = last_run(f"MINIMIZE {formula}; START {start}; CONDITION {method}; INITIAL MXITER=300; GO 0,0")
    assert run["outcome"] != "minimum" or run["f"] < least + 1e-5, run["message"]


def test_each_method_is_listed_under_its_own_name():
    assert [method.name for method in METHODS.values()] == list(METHODS)
