"""When AUTO turns to TRUST, and what is claimed where TRUST ends."""

import numpy as np
import pytest

from interopt import minimize


def bowl(x):
    return 3 + (x[0] - 1.1) ** 2 + 2 * (x[1] - x[0]) ** 2 + 0.05 * x[0] ** 4


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def printed(function, digits):
    return lambda x: float(f"{function(x):.{digits}g}")


def noisy(function, share, seed=0):
    random = np.random.default_rng(seed)
    return lambda x: function(x) * (1 + share * random.normal())


def recorded(function, start, **arguments):
    seen = []
    return minimize(lambda x: seen.append(x) or function(x), start, **arguments), np.array(seen)


@pytest.mark.parametrize(
    ("function", "why"),
    [
        (printed(bowl, 5), "only 5 digits"),
        (lambda x: round(bowl(x), 3), "only 5 digits"),
        (lambda x: np.float32(bowl(x)), "only 7 digits"),
        (noisy(bowl, 1e-4), "noisy"),
    ],
)
def test_rounding_and_noise_are_noticed_before_differences_are_wasted(function, why):
    result, seen = recorded(function, [4.0, 2.0])
    assert "AUTO used TRUST" in result.message and why in result.message
    assert (np.abs(seen[1:10] - seen[0]).max(axis=1) < 1e-5).sum() <= 2
    assert bowl(result.x) == pytest.approx(3.06, abs=3e-3)


def test_a_rounded_constraint_is_noticed_beside_an_exact_f():
    inside = {"type": "ineq", "fun": printed(lambda x: 1.37 - x @ x, 6)}
    assert "only 6 digits" in minimize(bowl, [0.3, 0.4], constraints=inside).message


@pytest.mark.parametrize(
    ("function", "start"),
    [
        (rosenbrock, [-1.2, 1]),
        # Round values at round points; no slope along the first axis; steep; at the minimum; and on a jump.
        (lambda x: 1 + x[0] ** 2 + (x[1] - 2) ** 2, [0, 0]),
        (lambda x: np.exp(200 * x[0]) + (x - 1) @ (x - 1), [0.02, 0]),
        (lambda x: x @ x, [0, 0]),
        (lambda x: (x[0] > 1) + x @ x + np.pi, [1, 1]),
    ],
)
def test_a_function_with_all_its_digits_keeps_its_differences(function, start):
    assert "AUTO used BFGS, with differences" in minimize(function, start).message


def test_finding_that_out_costs_a_smooth_function_nothing():
    _, seen = recorded(rosenbrock, [-1.2, 1], options={"maxiter": 5})
    assert np.array_equal(seen, recorded(rosenbrock, [-1.2, 1], method="BFGS", options={"maxiter": 5})[1])


def test_only_a_tight_budget_without_a_gradient_means_trust():
    assert "TRUST, for the tight budget" in minimize(bowl, [4, 2], options={"maxfev": 100}).message
    assert "BFGS" in minimize(bowl, [4, 2], options={"maxfev": 5000}).message
    assert "BFGS" in minimize(lambda x: x @ x, [4, 2], jac=lambda x: 2 * x, options={"maxfev": 100}).message


def test_under_noise_the_answer_is_not_the_luckiest_call():
    luckiest = 0
    for seed in range(4):
        values, function = [], noisy(bowl, 1e-2, seed)
        result = minimize(lambda x, f=function, v=values: v.append(f(x)) or v[-1], [4, 2], options={"maxfev": 50})
        luckiest += result.fun == min(values)
        assert bowl(result.x) < 3.06 + 0.06
    assert luckiest < 3


def test_the_models_spare_the_verdict_some_of_its_calls():
    weights, centre = np.arange(1.0, 6), np.array([1, -2, 0.5, 3, 1])
    function = printed(lambda x: 7 + (x - centre) ** 2 @ weights + (x[0] - 1) * (x[1] + 2), 6)
    shares = []
    for start in np.outer([2, 3, 4], np.ones(5)):
        costly, cheap = (minimize(function, start, method="TRUST", options={"maxfev": calls}) for calls in (1000, 0))
        assert costly.success and "bear that out" in costly.message and costly.x == pytest.approx(centre, abs=0.01)
        shares.append(costly.nfev / cheap.nfev)
    # The count of one run hangs on rounding.
    assert np.mean(shares) < 0.95


@pytest.mark.parametrize(("kind", "sign"), [("ineq", 1), ("eq", 1), ("eq", -1)])
def test_their_multiplier_is_that_of_the_closed_form(kind, sign):
    circle = {"type": kind, "fun": printed(lambda x: sign * (2 - x @ x), 6)}
    result = minimize(printed(lambda x: x[0] + x[1], 6), [0.3, -0.9], constraints=circle, options={"maxfev": 150})
    assert result.success and "bear that out" in result.message
    assert result.multipliers == pytest.approx([0.5 * sign], rel=0.02) and result.fun == pytest.approx(-2, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_no_minimum_is_claimed_in_a_valley_that_falls_beneath_the_rounding(seed):
    random = np.random.default_rng(seed)
    rotation, slope = np.linalg.qr(random.normal(size=(3, 3)))[0], 10.0 ** random.uniform(-4, -2)

    def valley(x):
        along, *across = rotation @ x
        return 10 + 30 * (across[0] - 0.1 * np.sin(along)) ** 2 + 5 * across[1] ** 2 + slope * (along - 40) ** 2 / 40

    start = random.normal(size=3)
    result = minimize(printed(valley, 5), start, options={"maxfev": 200})
    assert not result.success or valley(result.x) - 10 < 1e-3 * (valley(start) - 10)


@pytest.mark.parametrize("budget", [0, 400])
def test_no_minimum_is_claimed_where_the_noise_hides_much_of_the_gain(budget):
    result = minimize(noisy(lambda x: bowl(x) + 100, 1e-3), [2.0, 1.5], options={"maxfev": budget})
    assert result.outcome == "stalled" and "may hide" in result.message and "more exact" in result.message


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_linear_f_reaches_a_curved_constraint_from_outside(kind):
    circle = {"type": kind, "fun": printed(lambda x: 2 - x @ x, 6)}
    result = minimize(printed(lambda x: x[0] + x[1], 6), [2, 1.2], constraints=circle, options={"maxfev": 30})
    assert result.maxcv <= 1e-6 and result.fun == pytest.approx(-2, abs=1e-3)
