"""Variables that end far below their start."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from interopt import minimize


@pytest.mark.parametrize(("first", "start"), [(35, [1, 1]), (45, [2, 1.1])])
def test_a_factor_that_is_tiny_for_a_reason_is_judged_at_its_own_size(first, start):
    times = np.linspace(0, 3, 6)
    data = np.exp(times) * (1 + 0.05 * np.cos(3 * (first + times)))

    def with_best_factor(rate):
        curve = np.exp(rate * times)
        return data @ data - (curve @ data) ** 2 / (curve @ curve)

    with np.errstate(all="ignore"):
        result = minimize(lambda x: np.sum((x[0] * np.exp(x[1] * (first + times)) - data) ** 2), start)
    assert result.success and result.x[0] < 1e-15
    assert result.fun == pytest.approx(minimize_scalar(with_best_factor, (0.9, 1.1)).fun, rel=1e-6)


@pytest.mark.parametrize("power", [1, 2])
def test_a_variable_that_a_narrow_valley_holds_near_0_keeps_its_scale(power):
    result = minimize(lambda x: 100 * abs(x[0] - x[1] + 1) ** power + abs(x[0]) ** power, [3, 2])
    assert result.success and result.x == pytest.approx([0, 1], abs=1e-5)
