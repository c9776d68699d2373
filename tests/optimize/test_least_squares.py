import inspect
import pickle
import re

import numpy as np
import pytest
import scipy.optimize
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from interopt.optimize import Bounds, OptimizeResult, curve_fit, least_squares

T = np.linspace(0, 4, 40)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=40)
START = [1.0, 1.0, 1.0]
RHO = {
    "linear": lambda z: z,
    "soft_l1": lambda z: 2 * (np.sqrt(1 + z) - 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}


def decay(p, y=Y):
    return p[0] * np.exp(-p[1] * T) + p[2] - y


def decay_jacobian(p, y=Y):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones_like(T)])


def recording(function):
    def recorded(x):
        recorded.xs.append(x.copy())
        return function(x)

    recorded.xs = []
    return recorded


@pytest.fixture(scope="module")
def best():
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    return scipy.optimize.least_squares(decay, START, decay_jacobian, **tight).x


@pytest.mark.parametrize("ours", [least_squares, curve_fit])
def test_the_parameters_are_scipys(ours):
    own, theirs = (inspect.signature(each).parameters for each in (ours, getattr(scipy.optimize, ours.__name__)))
    assert [name for name in own if name in theirs] == list(theirs)


@pytest.mark.parametrize("method", ["trf", "dogbox", "lm"])
@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", decay_jacobian])
def test_every_field_is_what_it_says(method, jac, best):
    result = least_squares(decay, START, jac, method=method)
    assert isinstance(result, OptimizeResult) and result.outcome == "minimum" and result.success and result.status > 0
    assert result.x == pytest.approx(best, rel=1e-7)
    assert np.array_equal(result.fun, decay(result.x)) and result.cost == pytest.approx(result.fun @ result.fun / 2)
    assert result.jac == pytest.approx(decay_jacobian(result.x), abs=1e-8)
    assert np.array_equal(result.grad, result.jac.T @ result.fun) and result.optimality == np.abs(result.grad).max()
    assert (result.njev is None) == (method == "lm" and not callable(jac))
    assert result.history[-1].f == result.cost and len(result.history) == result.nit + 1


def test_a_result_survives_pickling_and_prints_briefly():
    result = least_squares(decay, START)
    assert pickle.loads(pickle.dumps(result)).cost == result.cost
    assert len(repr(result).splitlines()) < 25


@pytest.mark.parametrize("seed", range(6))
def test_bounded_linear_problems_meet_an_active_set_solver(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(12, 5)) * 10.0 ** random.integers(-3, 4, 5), 3 * random.normal(size=12)
    limit = 0.5 / np.abs(matrix).mean(axis=0)
    truth = scipy.optimize.lsq_linear(matrix, target, (-limit, limit), method="bvls", tol=1e-14)
    function = recording(lambda x: matrix @ x - target)
    result = least_squares(function, np.zeros(5), bounds=Bounds(-limit, limit))
    assert result.x == pytest.approx(truth.x, rel=1e-6) and np.array_equal(result.active_mask, truth.active_mask)
    assert (np.abs(function.xs) <= limit).all() and result.optimality < 1e-6


@pytest.mark.parametrize("loss", RHO)
def test_a_loss_has_the_cost_gradient_and_minimum_of_its_definition(loss):
    spoilt = Y + 2.0 * (np.arange(40) % 9 == 4)

    def cost(p):
        return 0.1**2 * RHO[loss]((decay(p, spoilt) / 0.1) ** 2).sum() / 2

    keywords = {"loss": loss, "f_scale": 0.1, "kwargs": {"y": spoilt}}
    start, result = (least_squares(decay, [2.4, 1.2, 0.5], decay_jacobian, max_nfev=n, **keywords) for n in (1, None))
    assert start.cost == pytest.approx(cost(start.x))
    assert start.grad == pytest.approx(scipy.optimize.approx_fprime(start.x, cost), rel=1e-4)
    theirs = scipy.optimize.least_squares(decay, start.x, decay_jacobian, max_nfev=1, **keywords)
    assert start.jac == pytest.approx(theirs.jac)
    polished = scipy.optimize.minimize(cost, result.x, method="Nelder-Mead", tol=1e-12)
    assert result.outcome == "minimum" and result.cost == pytest.approx(polished.fun, rel=1e-10)


def test_a_given_loss_runs_as_its_namesake():
    keywords = {"f_scale": 0.05, "args": (Y,)}
    given = least_squares(decay, START, loss=lambda z: [np.log1p(z), 1 / (1 + z), -((1 + z) ** -2)], **keywords)
    assert given.x == pytest.approx(least_squares(decay, START, loss="cauchy", **keywords).x, rel=1e-7)


def test_a_loss_that_levels_off_does_not_hide_infinite_residuals():
    with pytest.raises(ValueError, match="not finite in the initial point"):
        least_squares(lambda x: [np.inf, x[0]], [1.0], loss="arctan")


@pytest.mark.parametrize("limit", [1, 2, 5, 12, None])
def test_with_a_jacobian_every_call_counts_and_the_limit_is_kept(limit):
    function, jacobian = recording(decay), recording(decay_jacobian)
    result = least_squares(function, START, jacobian, max_nfev=limit)
    assert result.nfev == len(function.xs) <= (limit or 100) and result.njev == len(jacobian.xs)
    assert (result.status == 0) == (result.outcome == "limit") == (limit in (1, 2, 5))
    assert result.cost <= min(decay(x) @ decay(x) / 2 for x in function.xs) * (1 + 1e-12)


def test_a_limit_that_would_do_for_scipy_is_no_failure():
    enough = scipy.optimize.least_squares(decay, START).nfev + 1
    result = least_squares(decay, START, max_nfev=enough)
    assert result.success and result.nfev <= enough


def test_a_loose_tolerance_ends_the_run_and_is_no_claim_of_a_minimum():
    result = least_squares(decay, START, ftol=10)
    assert (result.status, result.outcome) == (2, "limit") and "ftol" in result.message
    assert result.nit < least_squares(decay, START).nit


def test_x_scale_shapes_the_steps():
    first = least_squares(lambda x: x - [100, 100], [1, 1], x_scale=[1, 10], max_nfev=2).x - 1
    assert first[1] > 10 * first[0] > 0


def test_diff_step_is_kept_to():
    function = recording(decay)
    least_squares(function, [2.0, 1.0, 1.0], diff_step=0.01, max_nfev=1)
    assert np.array(function.xs[1:4]) - function.xs[0] == pytest.approx(np.diag([0.02, 0.01, 0.01]))


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        ([3e-12, 5e-7, 2e-8, 1e-12], [2e-12, 5.1e-7, 3e-8, 0]),
        ([3e12, 500, 20, 1e12], [2e12, 510, 30, 1]),
        ([3, 1.7e9, 60, 0.5], [2, 1.7e9 + 20, 80, 1e-18]),
    ],
    ids=["tiny", "huge", "timestamps"],
)
def test_differences_suit_any_units(truth, start):
    x = truth[1] + truth[2] * np.linspace(-5, 5, 60)

    def peak(p):
        return p[0] / (1 + ((x - p[1]) / p[2]) ** 2) + p[3]

    result = least_squares(lambda p: peak(p) - peak(truth), start)
    assert result.outcome == "minimum" and result.x == pytest.approx(truth, rel=1e-7, abs=0)


@pytest.mark.parametrize("start", [[0, 0, 1e-300], [1e-300, 1e-18, 1e-9], [0, 1e-18, 30]])
def test_a_start_that_only_keeps_off_a_bound_sets_no_scale(start, best):
    assert least_squares(decay, start, decay_jacobian, (0, np.inf)).x == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("spoil", [np.float32, lambda values: np.round(values, 6)], ids=["single", "rounded"])
def test_coarse_residuals_still_lead_to_the_minimum(spoil, best):
    assert least_squares(lambda p: spoil(decay(p)), START).x == pytest.approx(best, rel=1e-3)


def test_a_function_may_reuse_its_array_and_spoil_its_argument(best):
    buffer = np.empty(40)

    def careless(p):
        buffer[:] = decay(p)
        p[:] = np.nan
        return buffer

    assert least_squares(careless, START).x == pytest.approx(best, rel=1e-7)


def test_workers_change_nothing():
    batches = []

    def mapper(function, xs):
        batches.append(len(xs))
        return [function(x) for x in xs]

    assert np.array_equal(least_squares(decay, START, workers=mapper).x, least_squares(decay, START).x)
    assert max(batches) == 3


def chain(size):
    """A tridiagonal system with a known root, and its Jacobian."""
    root, matrix = np.sin(np.arange(size)), sparse.diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(size, size))
    target = matrix @ root + root**3
    return root, lambda x: matrix @ x + x**3 - target, lambda x: matrix + sparse.diags_array(3 * x**2)


@pytest.mark.parametrize("size", [20, 3000])
@pytest.mark.parametrize("kind", ["sparse", "operator", "pattern"])
def test_a_sparse_problem_stays_sparse(kind, size):
    root, function, jacobian = chain(size)
    keywords = {
        "sparse": {"jac": jacobian},
        "operator": {"jac": lambda x: aslinearoperator(jacobian(x))},
        "pattern": {"jac_sparsity": jacobian(root)},
    }[kind]
    result = least_squares(function := recording(function), np.zeros(size), loss="soft_l1", **keywords)
    assert result.outcome == "minimum" and result.x == pytest.approx(root, abs=1e-9)
    assert not isinstance(result.jac, np.ndarray) and result.jac @ root == pytest.approx(
        jacobian(root) @ root, abs=1e-6
    )
    assert len(function.xs) < 1000


def test_a_large_problem_with_active_bounds_meets_its_optimality_conditions():
    _, function, jacobian = chain(400)
    result = least_squares(function, np.zeros(400), jacobian, bounds=(-0.5, 0.8))
    gradient = jacobian(result.x).T @ function(result.x)
    assert result.outcome == "minimum" and set(result.active_mask) == {-1, 0, 1}
    assert np.clip(result.x - gradient, -0.5, 0.8) == pytest.approx(result.x, abs=1e-5)


def test_the_verdict_gets_past_a_saddle_and_a_wrong_jacobian(best):
    assert least_squares(lambda p: [p[0] * p[1] - 4, p[0] - p[1]], [0, 0]).cost < 1e-20
    result = least_squares(decay, START, lambda p: decay_jacobian(p) * [1, -1, 1])
    assert result.x == pytest.approx(best, rel=1e-6) and "wrong" in result.message
    assert result.jac == pytest.approx(decay_jacobian(best), abs=1e-5)


@pytest.mark.parametrize("function", [lambda x: 1 + np.exp(-x), lambda x: np.sqrt(x) + 1, lambda x: [1.0]])
def test_a_met_tolerance_is_not_called_a_minimum(function):
    result = least_squares(function, [1.0])
    assert result.outcome == "stalled"
    assert set(re.findall(r"\b[A-Z]{2,}\b", result.message)) <= {"AUTO", "LM", "BFGS", "SIMPLEX"}


def test_callbacks_see_each_iteration_and_may_stop_the_run():
    seen = []
    result = least_squares(decay, START, callback=lambda intermediate_result: seen.append(intermediate_result))
    assert [each.nit for each in seen] == list(range(1, result.nit + 1))
    assert all(each.cost == pytest.approx(decay(each.x) @ each.fun / 2) for each in seen)
    stopped = least_squares(decay, START, callback=lambda x: next(iter(())))
    assert (stopped.status, stopped.success, stopped.outcome) == (-2, False, "stopped")
    assert np.array_equal(stopped.x, seen[0].x)


@pytest.mark.parametrize("kind", [KeyError, OverflowError, StopIteration, SystemExit])
@pytest.mark.parametrize("call", [1, 3, 5])
def test_the_users_own_exception_comes_out(kind, call):
    error, counter = kind("mine"), iter(range(1, 1000))

    def failing(p):
        if next(counter) == call:
            raise error
        return decay(p)

    with pytest.raises(kind) as caught:
        least_squares(failing, START)
    assert caught.value is error


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"x0": [[1.0] * 3]}, "shape"),
        ({"x0": [1j, 1, 1]}, "real"),
        ({"bounds": (2, 3)}, r"x\[0\] is 1"),
        ({"bounds": ([0, 1, 0], [2, 1, 2])}, r"strictly less .* x\[1\]"),
        ({"bounds": ([0, 0], 9)}, "shapes"),
        ({"bounds": (0, 9), "method": "lm"}, "no bounds"),
        ({"loss": "hinge"}, "'huber'"),
        ({"loss": lambda z: z}, r"\(3, 40\)"),
        ({"jac": lambda p: np.eye(3)}, r"\(40, 3\)"),
        ({"jac": lambda p: sparse.csr_array(decay_jacobian(p)), "tr_solver": "exact"}, "dense"),
        ({"jac_sparsity": np.eye(3)}, "jac_sparsity"),
        ({"x_scale": 0}, "positive"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"workers": 0}, "workers"),
        ({"fun": lambda p: None}, "real numbers"),
        ({"fun": lambda p: np.outer(p, p)}, "flat"),
        ({"fun": lambda p: decay(p)[: 40 if p[0] == 1 else 30]}, "from 40 to 30"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        least_squares(**{"fun": decay, "x0": START} | keywords)


def test_verbose_prints_each_iteration(capsys):
    result = least_squares(decay, START, verbose=2)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == result.nit + 3 and float(lines[-3].split()[2]) == pytest.approx(result.cost, rel=1e-4)
