"""AUTO picks no method that the problem's size or its constraints rule out."""

import tracemalloc

import numpy as np
import pytest
from support import last_run, replay, write

from interopt import minimize
from interopt.problems.limits import MATRIX_VARIABLES


def test_many_variables_and_a_constraint_are_refused_at_once_with_differences():
    finished = replay("MINIMIZE sum((x[i] - 1)^2, i, 1, 2001); SUBJECT TO x1 + x2 <= 1; CONDITION AUTO, GPAR=6; GO 0,0")
    assert finished.status and "2,000 variables" in finished.err and "L-BFGS" in finished.err


def test_minimize_refuses_them_before_any_call():
    calls = []
    with pytest.raises(ValueError, match="2,000 variables"):
        minimize(calls.append, np.zeros(20_000), constraints={"type": "ineq", "fun": lambda x: 1 - x[0]})
    assert not calls


def test_a_constrained_fit_keeps_its_constraint_on_returning_to_its_first_end():
    rows = (f"{x},{2 * np.sin(1.3 * x) + 0.1 * np.cos(9 * x):.4f}\n" for x in np.arange(0, 8, 0.5))
    write("d.csv", "x,y\n" + "".join(rows))
    run = last_run("DATA d.csv; FIT y = a*b*sin(w*x + 1/w); SUBJECT TO a^2 + b^2 <= 1; START a=1, b=0.5, w=1.2; SOLVE")
    assert run["outcome"] == "minimum" and "went back" in run["message"]
    assert np.abs(run["x"][:2]) == pytest.approx([0.5**0.5] * 2, abs=1e-5)


def test_the_verdict_on_many_variables_and_a_constraint_keeps_no_matrix():
    size = MATRIX_VARIABLES + 1
    constraint = {"type": "eq", "fun": lambda x: x.sum() - size, "jac": lambda x: np.ones(size)}
    tracemalloc.start()
    try:
        result = minimize(lambda x: x @ x, np.zeros(size), jac=lambda x: 2 * x, constraints=constraint, method="L-BFGS")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.outcome == "minimum" and result.x == pytest.approx(1, abs=1e-4)
    assert peak < 8 * size**2 / 2
