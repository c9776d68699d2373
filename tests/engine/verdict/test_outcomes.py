"""AUTO and the verdict on problems whose answers are known."""

import numpy as np
import pytest
from support import KNOWN, interopt, last_run, solve, write

from interopt import minimize


@pytest.mark.parametrize("name", KNOWN)
def test_solve_reaches_the_published_minimum(name):
    run = solve(name)
    assert (run["outcome"], run["method"]) == ("minimum", "AUTO")
    assert run["f"] == pytest.approx(KNOWN[name]["best"], rel=1e-6, abs=1e-9)
    assert run["violation"] < 1e-6


def solved(formula, start, *constraints):
    return solve(formula, "--start", start, *(word for text in constraints for word in ("--subject-to", text)))


@pytest.mark.parametrize(
    ("formula", "start", "constraints", "x"),
    [
        ("10*x - log(x)", "0.9", ["x >= 0"], [0.1]),
        ("1e9*x - log(x)", "1", ["x >= 0"], [1e-9]),
        ("1e9*x - log(x)", "1", [], [1e-9]),
        ("(x - 1)^2 + (y - 2)^2", "1e-12,1e-12", [], [1, 2]),
        ("x*log(x)", "-3", ["x >= 0"], [np.exp(-1)]),
        ("1e-14*((x - 3)^2 + 4*(y + 1)^2)", "1,1", [], [3, -1]),
        ("(x^2 - 4)^2", "0", ["x >= -1"], [2]),
        ("(x - 1)^2 + (y - x)^2 + y^2", "4,0", ["x >= 4", "x <= 4"], [4, 2]),
        ("(x - 4)^2 + (y + 3)^2", "9,-8", ["x <= 1", "y >= 0"], [1, 0]),
        ("x^2 + 2*y^2 + 3*z^2", "3,1,0", ["x + y + z == 11", "2*x + 2*y + 2*z == 22"], [6, 3, 2]),
        ("(y - 1)^2 - x", "0.8,0.1", ["(1 - x)^1.5 + y <= 0.5", "0 <= x <= 1"], [1, 0.5]),
        ("abs(x - 1) + 2*abs(y + 0.5)", "2.3,0.7", [], [1, -0.5]),
        ("10*abs(x - y) + (x + y - 2)^2", "3,3", [], [1, 1]),
        ("max(x^2 + y^2, (x - 2)^2 + (y - 2)^2)", "3,-1", [], [1, 1]),
        ("sqrt((x - 1)^2 + (y - 2)^2)", "5,5", [], [1, 2]),
        ("abs(x - 1) + abs(y - 2)", "0,0", ["x + 2*y <= 2"], [1, 0.5]),
        ("(x - 1)^2 + 3*(y + 2)^2 + 7", "1,-2", [], [1, -2]),
        ("(x - 0.5)^2 + y^2", "0,0", ["x^2 + y^2 >= 9"], [3, 0]),
        ("(x - 0.5)^2 + y^2", "-3,0", ["x^2 + y^2 = 9"], [3, 0]),
        ("2*(x^2 + y^2 - 1) - x", "0.8,0.6", ["x^2 + y^2 = 1"], [1, 0]),
        ("(x - 2)^2 + y^2", "0,1", ["x^2 = 1", "x >= -0.5"], [1, 0]),
        ("-x*y*z", "0,0,0", ["0 <= x <= 1", "0 <= y <= 2", "0 <= z <= 3"], [1, 2, 3]),
        ("x^2 + y^2 - 4*x*y", "0,0", ["0 <= x <= 1"], [1, 2]),
        ("x^3 + x^4", "0", [], [-0.75]),
        ("1 - exp(-(x - 1)^2 - y^2)", "7,8", [], [1, 0]),
        ("1e9 + (x - 3)^2 + (y - 4)^2", "0,0", [], [3, 4]),
        ("(x - 1e9 - 3)^2 + (y - 1)^4 + y^2", "1e9,1", [], [1e9 + 3, 0.4102455]),
        ("x^2 - 2*x + 1 + y^2 - 6*y + 9", "0,0", [], [1, 3]),
        ("(x - 1)^2 + (y - 2)^2", "1e-17,5", [], [1, 2]),
        ("sqrt(x) + (y - 1)^2", "1,3", ["x >= 0"], [0, 1]),
        ("x + y", "5,5", ["x + 2*y >= 2", "2*x + y >= 2", "x + y >= 4/3"], [2 / 3, 2 / 3]),
    ],
)
@pytest.mark.parametrize("gradient", ["AG", "AUTO"])
def test_hard_cases_reach_their_minimum(formula, start, constraints, x, gradient):
    limits = "".join(f"SUBJECT TO {text}; " for text in constraints)
    run = last_run(f"MINIMIZE {formula}; {limits}START {start}; CONDITION AUTO/{gradient}; INITIAL MXITER=5000; GO 0,0")
    assert run["outcome"] == "minimum", run["message"]
    assert run["x"] == pytest.approx(x, abs=1e-13 if x == [1e-9] else 1e-3 if "1e9" in formula else 3e-5)


@pytest.mark.parametrize(
    ("formula", "start", "constraints", "outcome", "words"),
    [
        ("log(-1 - x^2) + y^2", "0.5,2", [], "error", "not a number"),
        ("x^2", "4", ["x >= 5", "x <= 3"], "error", "bounds of x"),
        ("x^2 + y^2", "0.3,0.6", ["x + y >= 3", "x + y <= 1"], "infeasible", "violated"),
        ("x + y", "1,1", ["x^2 + y^2 <= 1", "x + y >= 3"], "infeasible", "violated"),
        ("x + y", "1,1", ["x^2 + y^2 = -1"], "infeasible", "violated"),
        ("5 - (x - 1)^2 - 2*y^2", "0,0.5", [], "unbounded", "unbounded below"),
        ("-x - y", "0,0", ["x - y = 1"], "unbounded", "unbounded below"),
        ("(y - x^2)^2 - x", "0,0", [], "unbounded", "unbounded below"),
        ("log(x) + y^2", "1,1", [], "unbounded", "unbounded"),
        ("-1/(x - 2)^2", "1", [], "unbounded", "unbounded"),
        ("-log(log(3 + x^2)) + y^2", "1,1", [], "unbounded", "unbounded"),
        ("1/log(3 + (x + 1)^2) + (y - x)^2", "1,1", [], "stalled", "plateau"),
        ("exp(-x) + y^2", "0,1", [], "stalled", "plateau"),
        ("1 + 1/x", "1", ["x >= 0.5"], "stalled", "plateau"),
        ("0*x + 0*y", "1,1", [], "stalled", "plateau"),
        ("sqrt(x) + y^2", "1,1", [], "stalled", "undefined"),
        ("(x + y - 1)^2", "3,4", [], "minimum", "not unique"),
        ("(x^2 + y^2 - 1)^2", "3,4", [], "minimum", "minimum"),
        ("(x - 1)^6 + (y - 2)^4", "3,4", [], "minimum", "minimum"),
    ],
)
def test_other_endings(formula, start, constraints, outcome, words):
    run = solved(formula, start, *constraints)
    assert run["outcome"] == outcome and words in run["message"], run["message"]


@pytest.mark.parametrize("size_of_f", [1e-40, 1, 1e40])
@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e-9), (1e9, 1e9), (1e-7, 1e7)])
@pytest.mark.parametrize("gradient", ["AG", "AUTO"])
def test_the_verdict_ignores_the_scale_of_f_and_of_x(size_of_f, units, gradient):
    a, b = units
    setup = f"LET u = x/{a}; LET v = y/{b}; "

    def termination(formula, u, v, method):
        script = (
            f"{setup}MINIMIZE {size_of_f}*({formula}); START {u * a}, {v * b}; CONDITION {method}/{gradient}; GO 0,0"
        )
        run = last_run(script)
        return run["outcome"], pytest.approx(np.abs(run["x"]) / units, abs=1e-4)

    assert termination("100*(v - u^2)^2 + (1 - u)^2", -1.2, 1, "AUTO") == ("minimum", [1, 1])
    assert termination("(u - 1)^2 - (v - 1)^2 + (v - 1)^4/2 + 3", 1, 1, "BFGS")[0] in (
        "saddle",
        "minimum" * (gradient != "AG"),
    )
    assert termination("abs(u - 2) + 3*abs(v - 1)", 1, 3, "AUTO") == ("minimum", [2, 1])


def test_a_method_reports_the_saddle_that_auto_leaves():
    script = "MINIMIZE x^2 - y^2 + y^4; START 1, 0; GO 0,0"
    stuck, freed = last_run(script), last_run(script + "; SOLVE")
    assert (stuck["outcome"], stuck["x"]) == ("saddle", [0, 0]) and "along y" in stuck["message"]
    assert freed["f"] == pytest.approx(-0.25) and "left a saddle" in freed["message"]


def test_a_kink_on_the_way_down_is_named():
    run = last_run("MINIMIZE 10*abs(x - y) + (x - 1)^2; START 3, 3; CONDITION ESQ; GO 0,0")
    assert run["outcome"] == "stalled" and "kink" in run["message"]


def test_noise_is_named_and_overcome():
    rippled = "MINIMIZE (x - 2)^2 + (y + 1)^2 + 1e-6*sin(1e8*x) + 1e-6*sin(1.3e8*y); START 0, 0; GO 0,0"
    stuck, freed = last_run(rippled), last_run(rippled + "; SOLVE")
    assert stuck["outcome"] == "stalled" and "Noise" in stuck["message"]
    assert freed["outcome"] == "minimum" and freed["x"] == pytest.approx([2, -1], abs=1e-2)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-4])
def test_random_noise(seed, noise):
    rng = np.random.default_rng(seed)
    result = minimize(lambda x: (x[0] - 2) ** 2 + 5 * (x[1] + x[0]) ** 2 + 1 + noise * rng.normal(), [0.5, 0.5])
    assert result.success and "noise" in result.message, result.message
    assert result.x == pytest.approx([2, -2], abs=15 * noise**0.5)


def test_a_function_in_single_precision():
    result = minimize(
        lambda x: np.float32(1 + (np.float32(x[0]) - 2) ** 2 + 5 * (np.float32(x[1]) + 1) ** 2), [0.5, 0.5]
    )
    assert result.success and result.x == pytest.approx([2, -1], abs=5e-3)


@pytest.mark.parametrize("mistake", ["6*(x[1] + 2)", "-6*(x[1] - 2)", "0", "6*(x[1] - 2.01)"])
@pytest.mark.parametrize("bounds", ["None", "[(0, 5), (0, 5)]"])
def test_a_wrong_gradient_is_named_and_overcome(mistake, bounds):
    write(
        "model.py",
        f"x0 = [4, 4]\nbounds = {bounds}\ndef f(x): return (x[0] - 1)**2 + 3*(x[1] - 2)**2\ndef grad(x): return "
        f"[2*(x[0] - 1), {mistake}]",
    )
    alone, automatic = solve("model.py", "--method", "BFGS"), solve("model.py")
    assert alone["f"] < 1e-9 or (alone["outcome"] == "stalled" and "wrong in x2:" in alone["message"]), alone["message"]
    assert automatic["outcome"] == "minimum" and automatic["x"] == pytest.approx([1, 2], abs=1e-5)


def test_multipliers_match_the_closed_form():
    assert solve("rosen-suzuki")["multipliers"] == pytest.approx([1, 0, 2], abs=1e-5)
    assert "x1 + 2*x2 + 2*x3 <= 72" in (shown := interopt("solve", "parcel").out) and "144" in shown


def test_many_variables_need_few_probes():
    run = last_run(
        "MINIMIZE sum(100*(x[2*k] - x[2*k-1]^2)^2 + (1 - x[2*k-1])^2, k, 1, 2500) + sum((x[k] - 1)^2*k/5000, k, "
        "1, 5000); START x1=-1, x7=3; CONDITION L-BFGS; GO 0,0"
    )
    assert run["outcome"] == "minimum"
    assert run["f"] < 1e-9 and run["gradient_evaluations"] < run["iterations"] + 100
    assert run["history"][1]["x"] is None and run["history"][-1]["x"] == run["x"]


def test_a_saddle_among_many_variables_is_found():
    run = last_run("MINIMIZE sum((x[k] - 2)^2, k, 1, 500) + (y^2 - 1)^2; START y=0; SOLVE")
    assert run["outcome"] == "minimum" and run["f"] < 1e-9


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS", "NEWTON", "SQP"])
@pytest.mark.parametrize("seed", range(3))
def test_quadratics_in_a_box_meet_their_optimality_conditions(method, seed):
    rng = np.random.default_rng(seed)
    rows, linear = rng.normal(size=(15, 12)), 5 * rng.normal(size=12)
    matrix = rows.T @ rows
    result = minimize(
        lambda x: x @ matrix @ x / 2 + linear @ x,
        rng.normal(size=12),
        jac=lambda x: matrix @ x + linear,
        method=method,
        bounds=[(-0.3, 0.5)] * 12,
    )
    assert result.success, result.message
    assert np.clip(result.x - (matrix @ result.x + linear), -0.3, 0.5) == pytest.approx(result.x, abs=1e-4)


def test_a_crease_that_falls_for_ever_between_steep_walls_is_no_minimum():
    assert solve("1e11*abs(x - y) - x - y", "--start", "1,1")["outcome"] != "minimum"


def test_a_fixed_variable_costs_no_gradient_twice():
    places = []

    def slope(x):
        places.append(tuple(x))
        return [2 * (x[0] - x[1]), 2 * (x[1] - x[0]) + 3]

    result = minimize(lambda x: (x[0] - x[1]) ** 2 + 3 * x[1], [5, 2], jac=slope, bounds=[(0, 9), (2, 2)])
    assert result.success and result.x == pytest.approx([2, 2]) and len(set(places)) == len(places)


@pytest.mark.parametrize(("method", "start"), [("SQP", [1, 1]), ("SQP", [-0.02, 1e-7]), ("NEWTON", [1, 1])])
def test_constraints_that_only_touch_are_neither_infeasible_nor_met_from_afar(method, start):
    # Only x = 0 meets both, but x = -0.05 misses by a mere 1e-8.
    touching = {
        "type": "eq",
        "fun": lambda x: [x[1] - x[0] ** 6, x[1]],
        "jac": lambda x: [[-6 * x[0] ** 5, 1, 0], [0, 1, 0]],
    }
    result = minimize(
        lambda x: 1 + x[0] + (x[2] - 1) ** 2,
        [*start, 3],
        method=method,
        jac=lambda x: [1, 0, 2 * (x[2] - 1)],
        constraints=touching,
    )
    assert result.outcome == "stalled" or result.fun == pytest.approx(1, abs=1e-3), result.message


def test_a_run_that_strays_from_the_feasible_region_does_not_call_it_empty():
    run = last_run("MINIMIZE (x - 1e4)^2; SUBJECT TO exp(-x^2) >= 0.5; START 1; PENALTY EXTERIOR; GO 0,0")
    assert run["x"] == pytest.approx([1e4]) and run["outcome"] == "stalled" and "points exist" in run["message"]


def test_sqp_does_not_circle_for_ever():
    def chain(x):
        return [
            row
            for k in (0, 3, 6)
            for row in (x[k] ** 2 + 3 * x[k + 1], x[k + 2] ** 2 + x[k + 3] - 2 * x[k + 4], x[k + 1] ** 2 - x[k + 4])
        ]

    def f(x):
        return sum(
            (x[k] - x[k + 1]) ** 4 + (x[k + 1] + x[k + 2] - 2) ** 2 + (x[k + 3] - 1) ** 2 + (x[k + 4] - 1) ** 2
            for k in (0, 3, 6)
        )

    result = minimize(
        f, np.full(11, 2.0), method="SQP", constraints={"type": "eq", "fun": chain}, options={"maxiter": 3000}
    )
    assert result.outcome != "limit" and result.maxcv < 1e-2


def test_a_gross_violation_is_not_excused_as_rounding():
    # No double squares to 2, so this misses by 4e14 at the best.
    steep = {"type": "eq", "fun": lambda x: 1e30 * (x[0] ** 2 - 2), "jac": lambda x: [2e30 * x[0], 0]}
    result = minimize(lambda x: (x[1] - 1) ** 2, [2**0.5, 3], constraints=steep)
    assert result.maxcv > 1e14 and result.outcome == "stalled" and "rounding alone" in result.message


@pytest.mark.parametrize("method", [None, "L-BFGS", "SIMPLEX"])
def test_rounding_far_along_a_variable_that_cancels_is_no_descent(method):
    """x1 shifts the three scores of a softmax alike, so the minimum is the entropy of the shares for any x1."""
    shares = np.array([0.2, 0.3, 0.5])

    def f(x):
        scores = x[0] + np.array([0, x[1], x[2]])
        return np.logaddexp.reduce(scores) - shares @ scores

    for start in np.random.default_rng(1).normal(size=(3, 3)):
        result = minimize(f, start, method=method)
        assert result.success and result.fun == pytest.approx(-shares @ np.log(shares), rel=1e-10)
