"""Results have SciPy's fields, types and codes, and their values are true."""

import inspect
import pickle
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import scipy.optimize
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.linalg import aslinearoperator
from scipy.special import logsumexp, softmax

from interopt.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

START = [-1.2, 1.0]
DIRECT = ["Nelder-Mead", "Powell", "COBYLA", "COBYQA"]
SECOND_ORDER = ["Newton-CG", "dogleg", "trust-ncg", "trust-exact", "trust-krylov", "trust-constr"]
METHODS = [*DIRECT, "CG", "BFGS", "L-BFGS-B", "TNC", "SLSQP", *SECOND_ORDER]
# These describe the insides of SciPy's trust-constr.
INSIDES = {"tr_radius", "constr_penalty", "cg_niter", "cg_stop_cond", "barrier_parameter", "barrier_tolerance"}


def derivatives(method):
    return {} if method in DIRECT else {"jac": rosen_der, "hess": rosen_hess if method in SECOND_ORDER else None}


def test_the_signature_is_scipys():
    ours, theirs = (inspect.signature(each).parameters.values() for each in (minimize, scipy.optimize.minimize))
    assert [(each.name, each.default, each.kind) for each in ours] == [
        (each.name, each.default, each.kind) for each in theirs
    ]


@pytest.mark.parametrize("method", [None, *METHODS])
def test_every_field_of_scipys_is_there_with_its_type_and_shape(method):
    ours, theirs = (
        each(rosen, [0.9, 0.8], method=method, **derivatives(method)) for each in (minimize, scipy.optimize.minimize)
    )
    assert isinstance(ours, OptimizeResult) and (ours.success, ours.outcome) == (True, "minimum")
    assert ours.x == pytest.approx([1, 1], abs=1e-5) and ours.fun == rosen(ours.x)
    assert set(theirs) - set(ours) <= INSIDES and not INSIDES & set(ours)
    for name in {"jac", "hess", "hess_inv", "direc", "grad"} & set(theirs):
        assert type(ours[name]) is type(theirs[name]) and np.shape(ours[name]) == np.shape(theirs[name])
    assert pickle.loads(pickle.dumps(ours)).nit == ours.nit


@pytest.mark.parametrize(("method", "bounds"), [("BFGS", None), ("L-BFGS-B", None), (None, [(None, None)] * 2)])
def test_hess_inv_is_the_inverse_hessian(method, bounds):
    found = minimize(rosen, START, method=method, jac=rosen_der, bounds=bounds).hess_inv
    matrix = found if method == "BFGS" else found.todense()
    assert matrix == pytest.approx(np.linalg.inv(rosen_hess(np.ones(2))), rel=0.02)


@pytest.mark.parametrize("options", [{"maxiter": 0}, {"maxiter": 3}, {"maxfun": 17}, {}])
@pytest.mark.parametrize("jac", [None, rosen_der, True])
def test_jac_is_the_gradient_at_x_however_the_run_ends(jac, options):
    calls = []

    def f(x):
        calls.append(x)
        return (rosen(x), rosen_der(x)) if jac is True else rosen(x)

    result = minimize(f, START, method="L-BFGS-B", jac=jac, options=options)
    assert result.jac == pytest.approx(rosen_der(result.x), abs=1e-4) and result.fun == rosen(result.x)
    assert result.nfev == len(calls) <= options.get("maxfun", np.inf)


def test_a_fixed_variable_has_its_slope_only_if_that_is_given():
    bounds = [(None, None), (2, 2)]
    exact, differenced = (minimize(rosen, [1, 1], jac=jac, bounds=bounds) for jac in (rosen_der, None))
    assert exact.jac == pytest.approx(rosen_der(exact.x)) and exact.jac[1] and np.isnan(differenced.jac[1])


@pytest.mark.parametrize("method", [each for each in METHODS if each not in ("TNC", "COBYLA")])
def test_the_status_at_maxiter_is_scipys(method):
    ours, theirs = (
        each(rosen, START, method=method, options={"maxiter": 2}, **derivatives(method))
        for each in (minimize, scipy.optimize.minimize)
    )
    assert (ours.status, ours.success, ours.nit, ours.outcome) == (theirs.status, False, 2, "limit")


@pytest.mark.parametrize("method", METHODS)
def test_a_callback_sees_each_iterate_and_can_stop_the_run(method):
    seen = []

    def watch(intermediate_result):
        assert isinstance(intermediate_result, OptimizeResult) and intermediate_result.fun == rosen(
            intermediate_result.x
        )
        seen.append(intermediate_result.x)
        if len(seen) == 3:
            raise StopIteration

    result = minimize(rosen, START, method=method, callback=watch, options={"return_all": True}, **derivatives(method))
    assert (result.success, result.nit, result.outcome) == (False, 3, "stopped")
    assert result.status == {"trust-constr": 3, "COBYQA": 3, "COBYLA": 30}.get(method, 99)
    assert np.array_equal(result.allvecs, [START, *seen]) and np.array_equal(result.x, seen[-1])


def test_the_final_simplex_holds_true_values_with_x_first():
    result = minimize(rosen, START, method="Nelder-Mead", options={"maxfev": 41})
    points, values = result.final_simplex
    assert list(values) == sorted(map(rosen, points)) and np.array_equal(points[0], result.x) and len(points) == 3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_exact", [True, False])
def test_trust_constr_gives_a_kkt_point_in_scipys_terms(seed, is_exact):
    """The nearest point to a target, within a ball, a plane, a slab and a box."""
    random, calls, states = np.random.default_rng(seed), Counter(), []
    target, rows = random.normal(0, 3, 5), random.normal(size=(2, 5))

    def square(x):
        calls["ball"] += 1
        return x @ x

    ball = NonlinearConstraint(square, -np.inf, 2, (lambda x: 2 * x) if is_exact else "2-point")
    result = minimize(
        lambda x: np.sum((x - target) ** 2),
        np.zeros(5),
        method="trust-constr",
        jac=(lambda x: 2 * (x - target)) if is_exact else None,
        bounds=Bounds(-0.8, 1),
        constraints=[ball, LinearConstraint(rows, [0.1, -0.2], [0.1, 0.2])],
        callback=lambda x, state: states.append(state),
    )
    x, jacobians = result.x, [2 * result.x[None], rows, np.eye(5)]
    residual = 2 * (x - target) + sum(v @ each for v, each in zip(result.v, jacobians, strict=True))
    assert (result.status, result.success) == (1, True) and result.constr_violation < 1e-9
    assert np.abs(residual).max() < 1e-7 and result.optimality == np.abs(result.lagrangian_grad).max() <= 1e-8
    assert np.concatenate(result.constr) == pytest.approx([x @ x, *rows @ x, *x]) and result.v[0] >= 0
    assert np.vstack(result.jac) == pytest.approx(np.vstack(jacobians), abs=1e-6)
    assert result.constr_nfev[0] == calls["ball"] and [each.niter for each in states] == [*range(1, result.nit + 1)]


def test_slsqps_multipliers_list_the_equalities_first():
    """At (1, 2, 3) the gradient of x·x is (2, 4, 6), and each constraint holds one variable."""
    constraints = [
        LinearConstraint([[-1, 0, 0], [0, 1, 0]], [-9, 2], [-1, 9]),
        {"type": "eq", "fun": lambda x: x[2] - 3},
    ]
    result = minimize(lambda x: x @ x, [5, 5, 5], method="SLSQP", constraints=constraints)
    assert result.multipliers == pytest.approx([6, 0, 4, 2, 0], abs=1e-5)


@pytest.mark.parametrize("size", [4, 400])
@pytest.mark.parametrize("form", ["dense", "sparse", "operator", "product", "none"])
@pytest.mark.parametrize("method", ["Newton-CG", "trust-constr", None])
def test_every_form_of_hessian_serves_and_is_counted(method, form, size):
    calls, weights = [], np.linspace(1, 30, size)

    def hess(x):
        calls.append(x)
        matrix = diags_array(weights * np.cosh(x - 1))
        return {"dense": matrix.toarray, "operator": lambda: aslinearoperator(matrix)}.get(form, matrix.tocoo)()

    given = {"product": {"hessp": lambda x, p: hess(x) @ p}, "none": {}}.get(form, {"hess": hess})
    start, jac = np.full(size, 3.0), lambda x: weights * np.sinh(x - 1)
    result = minimize(lambda x: weights @ np.cosh(x - 1), start, method=method, jac=jac, **given)
    assert result.success and result.x == pytest.approx(1, abs=1e-5) and result.nhev == len(calls)
    assert bool(calls) == (form != "none") or method is None


def test_many_variables_need_no_matrix():
    start = np.tile([1.3, 0.7], 2500)
    result = minimize(rosen, start, (), "trust-krylov", rosen_der, None, rosen_hess_prod)
    assert result.success and result.fun < 1e-12 and result.nhev < len(start) / 10


def test_hess_is_returned_as_it_was_given():
    result = minimize(rosen, START, method="trust-ncg", jac=rosen_der, hess=lambda x: csr_array(rosen_hess(x)))
    assert isinstance(result.hess, csr_array) and np.array_equal(result.hess.toarray(), rosen_hess(result.x))


@pytest.mark.parametrize("seed", range(5))
def test_powell_keeps_within_its_bounds_and_ends_on_them(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(8, 4)), random.normal(0, 3, 8)

    def f(x):
        assert (np.abs(x) <= 0.5).all()
        return np.sum((matrix @ x - target) ** 2)

    result = minimize(f, np.zeros(4), method="Powell", bounds=[(-0.5, 0.5)] * 4)
    assert result.success and "AUTO" not in result.message
    assert result.x == pytest.approx(scipy.optimize.lsq_linear(matrix, target, (-0.5, 0.5), "bvls").x, abs=1e-5)


def test_auto_takes_over_at_a_saddle_but_not_from_a_method_named_as_ours():
    def f(x):
        return x[0] ** 2 - x[1] ** 2 + x[1] ** 4

    result = minimize(f, [0, 0], method="CG")
    assert result.success and result.fun == pytest.approx(-0.25) and "took over" in result.message
    assert minimize(f, [0, 0], method="D-F-P").outcome == "saddle"


def test_newton_leaves_alone_a_variable_whose_derivatives_are_only_rounding():
    """A softmax with one parameter too many: x1 shifts all three scores alike."""
    design, shares = np.array([[1.0, 0, 0], [1, 1, 0], [1, 0, 1]]), np.array([0.2, 0.3, 0.5])

    def hess(x):
        p = softmax(design @ x)
        return design.T @ (np.diag(p) - np.outer(p, p)) @ design

    for start in np.random.default_rng(1).normal(size=(8, 3)):
        result = minimize(
            lambda x: logsumexp(design @ x) - shares @ design @ x,
            start,
            method="trust-exact",
            jac=lambda x: design.T @ (softmax(design @ x) - shares),
            hess=hess,
        )
        assert result.success and result.x == pytest.approx([start[0], *np.log([1.5, 2.5])], abs=1e-2)


@pytest.mark.parametrize("method", ["trust-constr", None])
def test_a_large_sparse_model_makes_no_dense_matrix(method):
    """Each pair of variables is the point of the unit disc nearest to (3, 4), but for the first, with x1 fixed at 0."""
    pairs = 2000
    target, sums = np.tile([3.0, 4.0], pairs), kron(eye_array(pairs), np.ones((1, 2)), "csr")
    discs = NonlinearConstraint(
        lambda x: sums @ x**2, -np.inf, 1, lambda x: sums @ diags_array(2 * x), lambda x, v: diags_array(2 * v @ sums)
    )
    tracemalloc.start()
    try:
        result = minimize(
            lambda x: np.sum((x - target) ** 2),
            np.zeros(2 * pairs),
            method=method,
            jac=lambda x: 2 * (x - target),
            hess=lambda x: 2 * eye_array(2 * pairs),
            bounds=[(0, 0)] + [(None, None)] * (2 * pairs - 1),
            constraints=discs,
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success and result.x == pytest.approx([0, 1, *target[2:] / 5], abs=1e-5) and peak < 8 * pairs**2
    multipliers, gradient = (result.v[0], result.grad) if method else (result.multipliers, result.jac)
    assert multipliers == pytest.approx([3] + [4] * (pairs - 1), abs=1e-4)
    assert gradient == pytest.approx(2 * (result.x - target))
    if method:
        assert gradient + result.v[0] @ result.jac[0] + result.v[1] == pytest.approx(0, abs=1e-5)
