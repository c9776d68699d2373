import copy
import gc
import io
import os
import pickle
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from support import write

import interopt
from interopt import minimize


def rosen(x, a=100):
    return a * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def rosen_gradient(x, a=100):
    return np.array([-4 * a * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 2 * a * (x[1] - x[0] ** 2)])


def rosen_hessian(x, a=100):
    return [[12 * a * x[0] ** 2 - 4 * a * x[1] + 2, -4 * a * x[0]], [-4 * a * x[0], 2 * a]]


def test_the_result_reads_both_ways_and_no_file_is_written():
    start = np.array([-1, 2])
    result = minimize(rosen, start)
    assert result.x is result["x"] and result.x == pytest.approx([1, 1], abs=1e-5) and type(result.fun) is float
    assert (result.success, result.outcome, result.status, result.njev) == (True, "minimum", 0, 0)
    assert (
        len(result.history) == result.nit + 1 and result.history[0]["f"] == 104 and result.history[-1].f == result.fun
    )
    assert result.hess_inv == pytest.approx(np.linalg.inv(rosen_hessian([1, 1])), rel=1e-2)
    assert pickle.loads(pickle.dumps(result)).nfev == copy.deepcopy(result).nfev == result.nfev
    assert list(start) == [-1, 2] and os.listdir() == []


def test_counts_equal_a_recount_with_args():
    calls = {"f": 0, "g": 0, "h": 0}

    def counting(name, function):
        return lambda x, a: (calls.update({name: calls[name] + 1}), function(x, a))[1]

    result = minimize(
        counting("f", rosen), [-1.2, 1], 5, jac=counting("g", rosen_gradient), hess=counting("h", rosen_hessian)
    )
    assert result.success and "NEWTON" in result.message
    assert (result.nfev, result.njev, result.nhev) == tuple(calls.values())


def test_jac_true_counts_every_call_and_repeats_none():
    seen = []

    def both(x):
        seen.append(tuple(x))
        return rosen(x), rosen_gradient(x)

    result = minimize(both, [-1.2, 1], jac=True)
    assert result.success and result.nfev == len(seen) == len(set(seen))


def test_a_formula_with_bounds_and_text_constraints():
    assert minimize("(a - 3)^2 + (b - 3)^2", [0, 0]).x == pytest.approx([3, 3])
    assert minimize(
        "(a - 3)^2 + (b - 3)^2", [0, 0], bounds=[(None, 1), (0, None)], constraints="a + b <= 3"
    ).x == pytest.approx([1, 2])


LINEAR = SimpleNamespace(A=[[1, -2], [-1, -2], [-1, 2]], lb=[-2, -6, -2], ub=np.inf)


@pytest.mark.parametrize(
    "constraints",
    [
        [
            {"type": "ineq", "fun": lambda x, row, low: np.dot(row, x) - low, "args": pair}
            for pair in zip(LINEAR.A, LINEAR.lb, strict=True)
        ],
        {"type": "ineq", "fun": lambda x: np.dot(LINEAR.A, x) - LINEAR.lb, "jac": lambda x: LINEAR.A},
        LINEAR,
        (SimpleNamespace(fun=lambda x: np.dot(LINEAR.A, x), lb=LINEAR.lb, ub=100, jac="2-point"),),
        {"type": "eq", "fun": lambda x: x[0] - 2 * x[1] + 2},
    ],
)
@pytest.mark.parametrize("bounds", [((0, None), (0, None)), SimpleNamespace(lb=0, ub=np.inf)])
def test_scipys_forms_of_constraints(constraints, bounds):
    """Nocedal and Wright's example 16.4."""
    result = minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2, (2, 0), method="SLSQP", bounds=bounds, constraints=constraints
    )
    assert (
        result.success
        and result.x == pytest.approx([1.4, 1.7], abs=1e-6)
        and result.multipliers[0] == pytest.approx(0.8, abs=1e-4)
    )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("nelder-mead", "SIMPLEX"),
        ("Powell", "POWELL"),
        ("CG", "P-R"),
        ("BFGS", "BFGS"),
        ("L-BFGS-B", "L-BFGS"),
        ("TNC", "L-BFGS"),
        ("trust-constr", "SQP"),
        ("Newton-CG", "NEWTON"),
        ("COBYLA", "AUTO"),
    ],
)
def test_scipys_method_names(theirs, ours):
    result = minimize(rosen, [-1.2, 1], method=theirs)
    assert result.success and f"{ours} ran" in result.message


def test_both_callback_forms_and_stop_iteration():
    points = []
    result = minimize(rosen, [-1.2, 1], callback=points.append)
    assert np.array_equal(points, [row.x for row in result.history[1:]])

    def watch(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    stopped = minimize(rosen, [-1.2, 1], callback=watch)
    assert (stopped.outcome, stopped.success) == ("stopped", False) and stopped.history[-2].f >= 1 > stopped.fun


def test_limits_and_options():
    assert (limited := minimize(rosen, [-1.2, 1], options={"maxiter": 3})).nit == 3 and limited.outcome == "limit"
    assert minimize(rosen, [-1.2, 1], options={"maxfev": 30}).nfev == 30
    assert (
        minimize(rosen, [-1.2, 1], method="SIMPLEX", tol=1e-3).nfev
        < minimize(rosen, [-1.2, 1], method="SIMPLEX", tol=1e-9).nfev
    )
    with pytest.warns(UserWarning, match="ignores the option 'eps'") as caught:
        assert minimize(rosen, [-1.2, 1], options={"eps": 1, "SEED": 3}).success
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x0": [[1, 2]]}, "flat list"),
        ({"x0": [1, np.nan]}, "finite"),
        ({"method": "BFSG"}, "Did you mean BFGS"),
        ({"bounds": [(0, 1)] * 3}, "3 variables, not for 2"),
        ({"constraints": {"type": "less", "fun": abs}}, "'eq' or 'ineq'"),
        ({"fun": "x + y + z"}, "N= 3"),
        ({"x0": np.ones(2001), "method": "BFGS"}, "L-BFGS"),
    ],
)
def test_bad_arguments_raise_value_errors(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(**{"fun": rosen, "x0": [1, 2]} | arguments)


def test_a_start_that_cannot_be_evaluated_is_an_error_outcome():
    result = minimize(lambda x: x, [1, 2, 3])
    assert (result.outcome, result.success, result.nfev) == ("error", False, 1) and "3 values" in result.message


def test_replay():
    first, second = interopt.replay(write("s.opt", "LOAD wood\nSTEP 2\nNEW RUN REPEAT\nSOLVE"))
    assert (first.nit, first.outcome, second.success) == (2, "stopped", True)
    with pytest.raises(ValueError, match="line 2"):
        interopt.replay(write("s.opt", "LOAD wood\nFROB"))
    with pytest.raises(AssertionError, match="F is 19192"):
        interopt.replay(write("s.opt", "LOAD wood\nEXPECT F < 0"))


def test_explore_returns_the_best_run(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("SOLVE\nNEW RUN REPEAT\nSTEP\n"))
    result = interopt.explore(rosen, [-1.2, 1], jac=rosen_gradient)
    assert result.success and result.fun < 1e-12


def test_scipys_own_classes_are_understood():
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
    from scipy.sparse import csr_array

    constraints = [
        LinearConstraint(csr_array([[1, 1, 0]]), 1, 1),
        NonlinearConstraint(lambda x: x[1:] ** 2, [0, 4], np.inf),
    ]
    result = interopt.minimize(lambda x: x @ x, [3, 1, 5], bounds=Bounds([0.75, -9, 0], 9), constraints=constraints)
    assert result.success and result.x == pytest.approx([0.75, 0.25, 2], abs=1e-6)


def test_advice_is_put_in_pythons_terms_but_a_users_own_words_are_not():
    def failing(x):
        if x[0] != 1:
            raise RuntimeError("SOLVE failed with CONDITION 7")
        return x @ x

    assert "RuntimeError: SOLVE failed with CONDITION 7" in minimize(failing, [1, 2]).message
    assert "Raise the option maxiter." in minimize(lambda x: (x @ x) ** 2, [1, 2], options={"maxiter": 1}).message


def test_a_finished_call_frees_its_problem_without_the_garbage_collector():
    def f(x):
        return rosen(x)

    function = weakref.ref(f)
    gc.disable()
    try:
        assert minimize(f, [-1.2, 1], jac=rosen_gradient, method="L-BFGS").success
        del f
        assert function() is None
    finally:
        gc.enable()
