"""SciPy's options are honoured, and its errors raised."""

import math
import re

import numpy as np
import pytest
import scipy.optimize

import interopt
from interopt.optimize import OptimizeWarning, minimize, rosen, rosen_der, rosen_hess

START = [-1.2, 1.0]
both_doors = pytest.mark.parametrize("door", [minimize, interopt.minimize])


class Recorded(list):
    def __call__(self, x):
        self.append(x.copy())
        return rosen(x)


@pytest.mark.parametrize(("maxiter", "iterations"), [(0, 0), (-1, 0), (2.5, 3), (np.int64(4), 4), (5.0, 5)])
def test_maxiter(maxiter, iterations):
    result = minimize(rosen, START, options={"maxiter": maxiter})
    assert (result.nit, result.status) == (iterations, 1) and (iterations or list(result.x) == START)


@pytest.mark.parametrize(
    ("method", "name", "status"),
    [("Nelder-Mead", "maxfev", 1), ("Powell", "maxfev", 1), ("COBYLA", "maxiter", 3), ("COBYQA", "maxfev", 5)],
)
@pytest.mark.parametrize("calls", [1, 2, 7, 20.9])
def test_a_limit_on_calls_is_hard(method, name, status, calls):
    result = minimize(f := Recorded(), START, method=method, options={name: calls})
    assert result.nfev == len(f) == int(calls) and result.status == status and f"option {name}" in result.message
    assert result.fun == min(map(rosen, f))


def test_the_initial_simplex_replaces_x0():
    simplex = [[3, 3], [0, 0.5], [2, -1]]
    result = minimize(f := Recorded(), START, method="Nelder-Mead", options={"initial_simplex": simplex})
    # The first move reflects the worst vertex.
    assert np.array_equal(f[:4], [*simplex, [-1, -3.5]]) and result.success


def test_powell_searches_along_direc_and_moves_no_other_variable():
    minimize(f := Recorded(), START, method="Powell", options={"direc": [[1, 2], [0, 1]], "maxiter": 1})
    assert np.abs(f[1] - START) == pytest.approx([1, 2])
    with pytest.warns(OptimizeWarning, match="full rank"):
        result = minimize(rosen, [2, 1], method="Powell", options={"direc": [[0, 1]]})
    assert result.success and result.x == pytest.approx([2, 4])


def test_the_true_hess_inv0_solves_a_quadratic_in_one_step():
    matrix, options = np.array([[5.0, 2], [2, 1]]), {"hess_inv0": [[1, -2], [-2, 5]], "maxiter": 1}
    result = minimize(lambda x: x @ matrix @ x / 2, [3, 1], method="BFGS", jac=lambda x: matrix @ x, options=options)
    assert result.x == pytest.approx([0, 0], abs=1e-12)


def test_eps_is_the_step_of_the_differences():
    minimize(f := Recorded(), START, method="L-BFGS-B", options={"eps": 0.01, "maxiter": 1})
    assert np.array(f[1:3]) - START == pytest.approx(0.01 * np.eye(2))


def test_a_tight_gtol_is_met_where_f_shows_no_gain():
    result = minimize(lambda x: 1e3 + rosen(x), START, method="BFGS", jac=rosen_der, options={"gtol": 1e-11})
    assert result.success and np.abs(rosen_der(result.x)).max() <= 1e-11


def test_a_limit_is_a_success_only_if_the_callers_own_tolerance_is_met():
    met, unmet = (minimize(rosen, START, jac=rosen_der, options={"maxiter": 8, "gtol": each}) for each in (50, 1e-3))
    assert (met.success, met.status, met.outcome, unmet.success, unmet.status) == (True, 0, "limit", False, 1)


def test_f_target_ends_the_run_with_success():
    result = minimize(rosen, START, method="COBYQA", options={"f_target": 1})
    assert (result.success, result.status, result.outcome) == (True, 1, "limit") and 1e-3 < result.fun <= 1


@pytest.mark.parametrize(("catol", "success"), [(0.11, True), (0.09, False), (None, False)])
def test_catol_decides_on_constraints_that_conflict(catol, success):
    apart = {"type": "ineq", "fun": lambda x: [x[0] - 1.2, 1 - x[0]]}
    result = minimize(lambda x: x @ x, [3], method="COBYLA", constraints=apart, options={"catol": catol})
    assert (result.success, result.outcome, result.maxcv) == (success, "infeasible", pytest.approx(0.1, abs=1e-4))


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell"])
def test_a_method_without_derivatives_leaves_an_infinite_start(method):
    f = Recorded()
    result = minimize(lambda x: f(x) + (math.inf if x[0] < -1.18 else 0), START, method=method)
    assert result.success and result.nfev == len(f)


@pytest.mark.parametrize("value", [math.inf, math.nan])
def test_an_undefined_start_is_a_result_with_that_value(value):
    result = minimize(lambda x: value, START)
    assert (result.success, result.status, result.nfev) == (False, 3, 1) and str(result.fun) == str(value)


@pytest.mark.parametrize("error", [KeyError(1), StopIteration(), OverflowError(), ValueError("math domain error")])
@pytest.mark.parametrize("after", [0, 2])
@pytest.mark.parametrize("name", ["fun", "jac", "hess", "constraint"])
def test_the_users_own_exception_comes_out(name, after, error):
    functions = {"fun": rosen, "jac": rosen_der, "hess": rosen_hess, "constraint": lambda x: 9 - x[0]}
    sound, calls = functions[name], []

    def failing(x):
        calls.append(x)
        if len(calls) > after:
            raise error
        return sound(x)

    functions[name] = failing
    constraints = [{"type": "ineq", "fun": functions.pop("constraint")}] * (name == "constraint")
    with pytest.raises(type(error)) as raised:
        minimize(x0=START, method="trust-constr", constraints=constraints, **functions)
    assert raised.value is error and len(calls) == after + 1


def test_an_overflow_at_a_probe_of_the_verdict_only_means_undefined():
    failures = []

    def f(x):
        if abs(x[1]) > 5:
            failures.append(x)
            raise OverflowError
        return (x[0] - 1) ** 2

    assert minimize(f, [3, 1]).fun < 1e-12 and failures


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        ({"x0": [[1, 2]]}, ValueError, "one dimension"),
        ({"fun": 3}, TypeError, "fun must be"),
        ({"fun": lambda x: x}, ValueError, "2 values"),
        ({"fun": lambda x: None}, TypeError, "returned None"),
        ({"jac": lambda x: [1, 2, 3]}, ValueError, "3 values"),
        ({"method": "Newton-CG"}, ValueError, "Jacobian is required"),
        ({"method": "dogleg", "jac": rosen_der}, ValueError, "Hessian is required"),
        ({"method": "trust-constr", "hess": "2-point"}, ValueError, "finite differences"),
        ({"method": "Newton-CG", "jac": rosen_der, "hess": "exact"}, ValueError, "hess must be"),
        ({"bounds": [(1, 0), (0, 1)]}, ValueError, "bounds of x1"),
        ({"bounds": [(np.inf, np.inf)] * 2}, ValueError, "no value"),
        ({"options": {"maxiter": "many"}}, ValueError, "'maxiter' must be a number"),
        ({"method": "Nelder-Mead", "options": {"initial_simplex": np.eye(2)}}, ValueError, r"shape \(3, 2\)"),
        ({"options": {"hess_inv0": -np.eye(2)}}, ValueError, "positive definite"),
        ({"bound": [(0, 1)] * 2}, TypeError, "bound"),
    ],
)
def test_bad_arguments_raise(arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        minimize(**{"fun": rosen, "x0": START} | arguments)


@pytest.mark.parametrize(
    ("arguments", "kind", "text"),
    [
        ({"options": {"gtoll": 1}}, OptimizeWarning, "Unknown solver options: gtoll"),
        ({"method": "Powell", "jac": rosen_der}, RuntimeWarning, "does not use gradient"),
        ({"method": "CG", "bounds": [(0, 2)] * 2}, RuntimeWarning, "Here they hold"),
        ({"options": {"workers": 2}}, UserWarning, "workers"),
    ],
)
def test_what_goes_unused_is_warned_of_at_the_callers_line(arguments, kind, text):
    with pytest.warns(kind, match=text) as caught:
        assert minimize(rosen, START, **arguments).success
    assert [each.filename for each in caught] == [__file__]


def test_a_method_of_the_users_own_gets_the_call():
    def method(fun, x0, args, jac, **rest):
        return {"f": fun(x0, *args), "g": list(jac(x0, *args)), "kind": x0.dtype.kind, **rest}

    found = minimize(
        lambda x, a: (a * x @ x, 2 * a * x), [1, 2], 3, method, True, bounds="b", tol=0.1, options={"k": 1}
    )
    assert found.items() >= {"f": 15, "g": [6, 12], "kind": "f", "bounds": "b", "tol": 0.1, "k": 1}.items()


@both_doors
def test_bounds_and_constraints_may_be_iterators(door):
    constraints = iter([{"type": "ineq", "fun": lambda x: x[1] - 2}])
    result = door(lambda x: x @ x, [3, 3], bounds=zip([1, 0], [5, 5], strict=True), constraints=constraints)
    assert result.x == pytest.approx([1, 2])


@both_doors
def test_a_door_is_a_part_of_scipys_own_functions(door):
    limited = scipy.optimize.minimize(rosen, START, method=door, tol=1e-6, options={"maxiter": 3.0})
    assert (limited.nit, limited.outcome) == (3, "limit")
    assert scipy.optimize.brute(rosen, [(-2, 2)] * 2, Ns=4, finish=door) == pytest.approx([1, 1], abs=1e-5)
    assert scipy.optimize.basinhopping(rosen, START, 2, minimizer_kwargs={"method": door}).fun < 1e-10


@both_doors
def test_auto_drops_a_hessian_that_raises(door):
    with pytest.warns(RuntimeWarning, match="hess raised ZeroDivisionError.*without it") as caught:
        result = door(rosen, START, jac=rosen_der, hess=lambda x: 1 / 0)
    assert result.success and result.nhev == len(caught) == 1


def test_a_method_that_needs_that_hessian_fails():
    assert interopt.minimize(rosen, START, method="NEWTON", jac=rosen_der, hess=lambda x: 1 / 0).outcome == "error"


@both_doors
@pytest.mark.parametrize(
    "arguments",
    [
        {"options": {"maxiter": 2}},
        {"options": {"maxfev": 9}},
        {"options": {"MXFE": 9}},
        {"options": {"target": 1}},
        {"options": {"MINTEC": "none"}},
        {"bounds": [(1, 0)] * 2},
        {"method": "LM"},
        {"method": "COMPLEX", "constraints": {"type": "eq", "fun": sum}},
        {"method": "GRAD", "fun": lambda x: x[0] ** 2 - x[1] ** 2, "x0": [1, 0]},
        {"fun": lambda x: x[0]},
        {"fun": lambda x: 1.0},
        {"jac": lambda x: -rosen_der(x), "method": "BFGS"},
    ],
)
def test_no_message_names_a_command(door, arguments):
    from interopt.session.dialogue.syntax import COMMANDS
    from interopt.session.session import Session  # noqa: F401  (its import declares the commands)

    try:
        text = door(**{"fun": rosen, "x0": START} | arguments).message
    except ValueError as error:
        text = str(error)
    commands = {each.name.split()[0] for each in COMMANDS} - set(interopt.methods.METHODS)
    assert "SOLVE" in commands and not {*commands, "MXITER"} & set(re.findall(r"[A-Z]+", text))


@pytest.mark.parametrize("name", ["minimize_scalar", "differential_evolution", "root", "linprog"])
def test_a_name_that_is_scipys_alone_says_where_it_is(name):
    with pytest.raises(ImportError, match=f"SciPy's alone.*from scipy.optimize import {name}"):
        exec(f"from interopt.optimize import minimize, {name}")
    with pytest.raises(AttributeError, match="SciPy's alone"):
        getattr(interopt.optimize, name)
