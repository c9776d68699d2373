"""The verdict spends its calls where they decide something, and running short of them decides nothing."""

import numpy as np
import pytest

from interopt import minimize


@pytest.mark.parametrize(
    ("vee", "start", "least"), [(lambda x: abs(0.6183 * (x[0] - 0.45)), 2.0, 0.45), (lambda x: abs(x[0]), 1.234, 0.0)]
)
def test_a_vee_to_five_significant_digits_has_a_minimum(vee, start, least):
    result = minimize(lambda x: float(f"{vee(x):.4e}"), [start])
    assert result.success and result.x[0] == pytest.approx(least, abs=1e-7)


def test_a_variable_that_starts_at_a_tiny_bound_is_probed_on_its_true_scale():
    # Near 0 each variable is idle. Only the last has a way down, to -1 at 1.
    signs = np.array([1.0] * 5 + [-1.0])
    result = minimize(
        lambda x: 7 + (x[0] - 2) ** 2 + np.sum(x[1:] ** 4 + 2 * signs * x[1:] ** 2),
        [0.5] + [1e-8] * 6,
        jac=lambda x: np.r_[2 * (x[0] - 2), 4 * x[1:] ** 3 + 4 * signs * x[1:]],
        bounds=[(None, None)] + [(1e-8, None)] * 6,
    )
    assert result.fun == pytest.approx(6)


def test_a_smooth_minimum_is_checked_for_kinks_in_all_directions_at_once(monkeypatch):
    def calls():
        result = minimize(lambda x: 1 + np.sum(np.cosh(x - np.arange(8)) - 1), np.full(8, 3.5))
        assert result.success
        return result.nfev

    at_once = calls()
    monkeypatch.setattr("interopt.engine.verdict.probes._holds_further_out", lambda *_: False)
    assert calls() == at_once + 7
