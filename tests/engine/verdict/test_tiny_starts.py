"""A start that is tiny by accident is no scale. One that is a variable's true size is."""

import numpy as np
import pytest
from support import last_run

import interopt

TIMES = np.linspace(0, 5, 20)


def misfit(p):
    return float(np.sum((p[0] * np.exp(-p[1] * TIMES) + p[2] - 3 * np.exp(-1.2 * TIMES) - 0.5) ** 2))


@pytest.mark.parametrize("bounds", [None, [(0, None)] * 3])
@pytest.mark.parametrize("tiny", [1e-13, 1e-18, 1e-60, 1e-300])
def test_a_slope_is_found_from_a_tiny_start(tiny, bounds):
    for start in ([0, 0, tiny], [1, 1, tiny], [tiny, 1, tiny], [tiny] * 3):
        result = interopt.minimize(misfit, start, bounds=bounds)
        assert result.success and result.x == pytest.approx([3, 1.2, 0.5], abs=1e-4), (start, result.message)


@pytest.mark.parametrize("method", ["AUTO", "BFGS", "L-BFGS", "SIMPLEX", "D-F-P", "HOOKE"])
@pytest.mark.parametrize("limit", ["", "SUBJECT TO x >= 0; SUBJECT TO z >= 0; ", "SUBJECT TO x + y + z <= 9; "])
def test_no_method_calls_it_a_minimum(method, limit):
    run = last_run(f"MINIMIZE (x-1)^2 + (y-2)^2 + (z-3)^2; {limit}START 0, 0, 1e-300; CONDITION {method}; GO 300")
    assert run["f"] < 1e-6 or (run["outcome"] != "minimum" and method != "AUTO"), run["message"]


def test_true_sizes_are_kept_beside_an_accidental_one():
    def f(x):
        return 1 + (x[0] / 1.6e-19 - 1) ** 2 + (x[1] - 2) ** 2 + np.cosh(x[2] / 5e-10 - 1)

    result = interopt.minimize(f, [1e-19, 1e-100, 1e-9])
    assert result.success and result.x / [1.6e-19, 2, 5e-10] == pytest.approx(1, abs=1e-4), result.message


def test_one_among_many_variables():
    start = np.append(np.full(59, 3e-9), 1e-200)
    truth = np.append(np.full(59, 1e-9), 2.0)
    result = interopt.minimize(lambda x: 1 + np.sum((x / truth - 1) ** 2), start)
    assert result.x / truth == pytest.approx(1, abs=1e-3), result.message


def test_noise_does_not_pass_for_an_effect():
    random = np.random.default_rng(0)
    result = interopt.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + 1e-6 * random.normal(), [0.5, 1e-300])
    assert result.fun < 1e-2 or not result.success, result.message
