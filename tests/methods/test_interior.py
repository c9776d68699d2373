"""INTERIOR on large models whose answers are known in closed form, and on hard starts."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, linprog
from support import converse, exported, last_run, lines, replay, runs, write

from interopt import minimize


def chain(links, start=True):
    model = (
        f"LET N = {links}; LET x[0] = 0; LET y[0] = 0; LET x[N] = 1; LET y[N] = 0; MINIMIZE sum(y[k], k, 1, N - 1)/N; "
        "SUBJECT TO (x[k] - x[k-1])^2 + (y[k] - y[k-1])^2 = (2/N)^2 FOR k = 1:N"
    )
    return model + "; START x[k] = k/N, y[k] = -2*k/N*(1 - k/N) FOR k = 1:N-1" * start


def hanging_height(links):
    """By statics, a link's slope is the weight between it and the middle, over the horizontal tension."""
    weights = np.arange(links) - (links - 1) / 2
    tension = brentq(lambda each: (each / np.hypot(each, weights)).sum() * 2 / links - 1, 1e-3, 1e6, xtol=1e-13)
    return np.cumsum(weights / np.hypot(tension, weights)).sum() * 2 / links**2


@pytest.mark.parametrize("links", [100, 2000])
def test_a_chain_hangs_as_statics_says(links):
    run = last_run(f"{chain(links)}; SOLVE")
    assert run["outcome"] == "minimum" and "INTERIOR" in run["message"] and run["iterations"] <= 28
    assert run["f"] == pytest.approx(hanging_height(links), abs=1e-9)


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
@pytest.mark.parametrize("count", [100, 4000])
def test_f_is_right_however_many_inequalities_there_are(count, factor):
    run = last_run(
        f"MINIMIZE {factor}*sum((x[k] + y[k] - sin(k))^2 + y[k]^2, k, 1, {count})/{count}; "
        f"SUBJECT TO x[k] + y[k] >= 0 FOR k = 1:{count}; SOLVE"
    )
    assert run["outcome"] == "minimum"
    assert run["f"] == pytest.approx(
        factor * np.mean(np.minimum(np.sin(np.arange(1, count + 1)), 0) ** 2), rel=1e-7, abs=0
    )


def test_a_small_minimum_still_has_its_digits():
    run = last_run("MINIMIZE sum((x[k] - 1e-5*sin(k))^2, k, 1, 400); SUBJECT TO x[k] >= 0 FOR k = 1:400; SOLVE")
    assert run["f"] == pytest.approx(1e-10 * np.sum(np.minimum(np.sin(np.arange(1, 401)), 0) ** 2), rel=1e-6, abs=0)


def test_active_bounds_are_met_exactly():
    run = last_run("MINIMIZE sum((x[k] - 2*(-1)^k)^2, k, 1, 400); SUBJECT TO 0 <= x[k] <= 1 FOR k = 1:400; SOLVE")
    assert run["x"] == [0, 1] * 200


@pytest.mark.parametrize("distance", [1, 50])
def test_a_variable_in_every_equation(distance):
    """With a force of at most 1, the least time is that of pushing half the way and then braking."""
    run = last_run(
        f"LET N = 400; LET p[0] = 0; LET v[0] = 0; LET p[N] = {distance}; LET v[N] = 0; MINIMIZE T; SUBJECT TO T >= 0; "
        "SUBJECT TO p[k] = p[k-1] + T/N*(v[k-1] + v[k])/2 FOR k = 1:N; "
        "SUBJECT TO v[k] = v[k-1] + T/N*u[k] FOR k = 1:N; "
        "SUBJECT TO -1 <= u[k] <= 1 FOR k = 1:N; SOLVE"
    )
    assert run["outcome"] == "minimum" and run["iterations"] < 100
    assert run["f"] == pytest.approx(2 * math.sqrt(distance), rel=1e-7)


def test_few_variables_and_many_nearly_dependent_inequalities():
    """Chebyshev: the best fit to t^5 of lower degree is off by 2^-4, at the points cos(k·pi/5)."""
    run = last_run(
        "LET t[k] = cos(pi*k/2000) FOR k = 0:2000; MINIMIZE e; "
        "SUBJECT TO -e <= t[k]^5 - c0 - sum(c[j]*t[k]^j, j, 1, 4) <= e FOR k = 0:2000; SOLVE"
    )
    assert run["outcome"] == "minimum" and run["f"] == pytest.approx(2**-4, rel=1e-7)


def test_redundant_equations_and_fixed_variables():
    run = last_run(
        "MINIMIZE sum(x[k]^2 + y[k]^2, k, 1, 300); SUBJECT TO x[k] + y[k] = 1 FOR k = 1:300; "
        "SUBJECT TO 2*x[k] + 2*y[k] = 2 FOR k = 1:300; FIX x[7] = 3; SOLVE"
    )
    assert run["outcome"] == "minimum" and run["f"] == pytest.approx(299 / 2 + 13)


def test_a_maximum_from_where_the_constraint_has_no_slope():
    run = last_run(
        "MAXIMIZE sum(k*x[k]^2, k, 1, 150); SUBJECT TO sum(x[k]^2, k, 1, 150) = 1; START x[k] = 0 FOR k = 1:150; SOLVE"
    )
    assert run["outcome"] == "minimum" and run["f"] == pytest.approx(150)


def test_it_shows_its_barrier_weight_and_both_infeasibilities():
    out = replay("LOAD parcel; CONDITION INTERIOR; STEP 2; ITERATION; WHY").out
    assert all(name in out for name in ("BARRIER WEIGHT", "PRIMAL INFEASIBILITY", "DUAL INFEASIBILITY", "Newton step"))


def test_stepping_and_undoing_change_nothing():
    start = f"{chain(150)}; CONDITION INTERIOR; "
    [stepped], [whole] = runs(start + "STEP 5; UNDO 3; CHECK; STEP; GO 0,0"), runs(start + "GO 0,0")
    assert (stepped["x"], stepped["iterations"]) == (whole["x"], whole["iterations"])


def test_another_method_can_take_over():
    run = last_run(f"{chain(30)}; CONDITION INTERIOR; STEP 7; CONDITION SQP; GO 0,0")
    assert run["outcome"] == "minimum" and run["f"] == pytest.approx(hanging_height(30), abs=1e-8)


@pytest.mark.parametrize("method", ["L-BFGS", "GRAD", "HOOKE"])
def test_a_method_with_a_dense_jacobian_refuses_a_large_family(method):
    finished = replay(f"{chain(3000)}; CONDITION {method}; STEP")
    assert finished.status and "INTERIOR" in finished.err


def widely_coupled(count):
    picks = " + ".join(f"x[floor({count}*abs(sin({each}*k^2)))]" for each in (1, 3, 7))
    return f"x[k] + {picks}"


def test_too_much_fill_in_is_refused_and_loses_nothing():
    finished = replay(
        f"MINIMIZE sum(x[k]^2, k, 0, 20000); SUBJECT TO {widely_coupled(20000)} >= 1 FOR k = 1:20000; SOLVE"
    )
    assert finished.status and "fill-in" in finished.err


def test_without_constraints_auto_then_does_without_the_hessian():
    run = last_run(
        f"MINIMIZE sum((x[k] - 1)^2 + ({widely_coupled(20000)} - 4)^2/10, k, 0, 20000); "
        "START x[k] = 0 FOR k = 0:20000; SOLVE"
    )
    assert run["outcome"] == "minimum" and run["f"] < 1e-9 and "L-BFGS" in run["message"]


def python_chain(links, *, with_hessians):
    inner = links - 1
    difference = scipy.sparse.eye_array(links, inner) - scipy.sparse.eye_array(links, inner, k=-1)

    def gaps(z):
        return np.diff(z[:inner], prepend=0, append=1), np.diff(z[inner:], prepend=0, append=0)

    def hessian(z, weights):
        return scipy.sparse.block_diag([2 * difference.T @ scipy.sparse.diags_array(weights) @ difference] * 2)

    lengths = NonlinearConstraint(
        lambda z: np.hypot(*gaps(z)) ** 2,
        (2 / links) ** 2,
        (2 / links) ** 2,
        lambda z: scipy.sparse.hstack([scipy.sparse.diags_array(2 * each) @ difference for each in gaps(z)]),
        **({"hess": hessian} if with_hessians else {}),
    )
    share, slope = np.arange(1, links) / links, np.repeat([0, 1 / links], inner)
    flat = (lambda z: scipy.sparse.csr_array((2 * inner, 2 * inner))) if with_hessians else None
    start = np.concatenate([share, -2 * share * (1 - share)])
    return minimize(lambda z: slope @ z, start, jac=lambda z: slope, hess=flat, constraints=lengths)


@pytest.mark.parametrize("with_hessians", [True, False])
def test_sparse_matrices_from_python_stay_sparse(with_hessians):
    python_chain(160, with_hessians=with_hessians)
    tracemalloc.start()
    try:
        result = python_chain(2000, with_hessians=with_hessians)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success and result.nit <= 28 and result.fun == pytest.approx(hanging_height(2000), abs=1e-9)
    # The dense Jacobian alone has 64 MB.
    assert peak < 30e6


def test_a_separable_objective_needs_no_hessian():
    """The distribution of most entropy with a given mean is geometric."""
    values = np.arange(500.0)
    weights = 0.99**values / (0.99**values).sum()
    moments = LinearConstraint(scipy.sparse.csr_array([np.ones(500), values]), *[[1, weights @ values]] * 2)
    result = minimize(
        lambda p: p @ np.log(p),
        np.ones(500),
        jac=lambda p: np.log(p) + 1,
        bounds=Bounds(0, np.inf),
        constraints=moments,
        method="INTERIOR",
    )
    assert result.success and result.nit < 60 and result.x == pytest.approx(weights, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_random_linear_programs_agree_with_highs(seed):
    random = np.random.default_rng(seed)
    matrix = scipy.sparse.random_array((90, 150), density=0.03, random_state=random).tocsr()
    costs, values = random.normal(size=150), matrix @ random.uniform(0.1, 1, 150)
    lower = np.where(np.arange(90) < 30, values, -np.inf)
    truth = linprog(costs, matrix[30:], values[30:], matrix[:30], values[:30], bounds=(0, 2))
    result = minimize(
        lambda x: costs @ x,
        np.zeros(150),
        jac=lambda x: costs,
        bounds=Bounds(0, 2),
        constraints=LinearConstraint(matrix, lower, values),
        method="INTERIOR",
    )
    assert result.success and result.fun == pytest.approx(truth.fun, rel=1e-7)


def test_a_python_file_gives_sparse_matrices_to_the_workers():
    write(
        "model.py",
        """
        import numpy as np, scipy.sparse as sparse
        from scipy.optimize import NonlinearConstraint
        x0 = np.full(400, 2.0)
        def f(x): return x.sum()
        def grad(x): return np.ones(400)
        def hess(x): return sparse.csr_array((400, 400))
        constraints = NonlinearConstraint(
            lambda x: x**2, -np.inf, 9, lambda x: sparse.diags_array(2 * x), lambda x, v: sparse.diags_array(2 * v)
        )
        """,
    )
    [run] = replay("LOAD model.py; SOLVE", "--json", "--workers", "2").runs
    assert run["outcome"] == "minimum" and "INTERIOR" in run["message"] and run["f"] == pytest.approx(-1200)


def test_a_jacobian_of_the_wrong_shape_is_named():
    constraint = NonlinearConstraint(lambda x: x[:5], 0, 1, lambda x: scipy.sparse.eye_array(4, 100))
    result = minimize(lambda x: x @ x, np.ones(100), jac=lambda x: 2 * x, constraints=constraint, method="INTERIOR")
    assert result.outcome == "error" and "4 rows; it must return 5" in result.message


@pytest.mark.parametrize(("name", "most"), [("colville", 10), ("wood", 50), ("chebyquad9", 15), ("equilibrium", 15)])
def test_auto_uses_a_small_formulas_second_derivatives(name, most):
    run = last_run(f"LOAD {name}; SOLVE")
    assert run["outcome"] == "minimum" and run["iterations"] <= most


def test_a_large_formula_with_kinks_is_not_given_to_newton():
    run = last_run("MINIMIZE sum(abs(x[k] - sin(k)), k, 1, 400); CONDITION AUTO; INITIAL MXITER=3; GO 0,0")
    assert "L-BFGS" in run["message"]


def test_a_linear_program_without_its_bounds_is_soon_called_unbounded():
    run = last_run(
        "MINIMIZE sum(sum((2 + sin(i*j + i))*x[i,j], j, 1, 20), i, 1, 20); "
        "SUBJECT TO sum(x[i,j], j, 1, 20) <= 2 FOR i = 1:20; "
        "SUBJECT TO sum(x[i,j], i, 1, 20) = 1 FOR j = 1:20; SOLVE"
    )
    assert run["outcome"] == "unbounded" and run["iterations"] < 50


def test_a_kink_soon_ends_the_run():
    run = last_run(
        "LET x[0] = 1; MINIMIZE sum(x[k]^2 + abs(u[k]), k, 1, 400)/400; "
        "SUBJECT TO x[k] = x[k-1] + u[k]/400 FOR k = 1:400; "
        "START u[k] = 0 FOR k = 1:400; SOLVE"
    )
    assert run["outcome"] == "stalled" and run["iterations"] < 200


def test_angles_do_not_jump_by_turns():
    """The quickest slide to (pi/2, 1) is half an arch of a cycloid, which takes pi·sqrt(1/2g)."""
    run = last_run(
        "LET N = 200; LET h = T/N; LET x[0] = 0; LET y[0] = 0; LET v[0] = 0; LET x[N] = pi/2; LET y[N] = 1; "
        "MINIMIZE T; SUBJECT TO T >= 0.01; SUBJECT TO v[k] = v[k-1] + h*9.81*cos(a[k]) FOR k = 1:N; "
        "SUBJECT TO x[k] = x[k-1] + h*(v[k] + v[k-1])/2*sin(a[k]) FOR k = 1:N; "
        "SUBJECT TO y[k] = y[k-1] + h*(v[k] + v[k-1])/2*cos(a[k]) FOR k = 1:N; "
        "START a[k] = 1.5*k/N, v[k] = 4*k/N, x[k] = 2*k/N, y[k] = k/N FOR k = 1:N; SOLVE"
    )
    assert run["f"] == pytest.approx(math.pi / math.sqrt(2 * 9.81), rel=1e-4) and np.abs(run["x"]).max() < 100


def test_a_large_job_goes_on_exactly():
    start = f"{chain(400)}; SUBJECT TO y[k] >= -0.6 FOR k = 1:N-1; CONDITION INTERIOR; STEP 6"
    whole = exported(f"{start}; UNDO 2; GO 0,0")
    assert converse(start, "--job", "large.job").status == 0
    assert exported("UNDO 2; GO 0,0", "resume", "large.job") == whole and whole[0]["outcome"] == "minimum"


@pytest.mark.parametrize("start", ["1", "if(i == j, 40, 1e-10)"])
def test_an_assignment_has_exact_zeros_from_any_start(start):
    run = last_run(
        "MINIMIZE sum(sum((1 + (i + j - 21)^2)*x[i,j], j, 1, 20), i, 1, 20); "
        "SUBJECT TO sum(x[i,j], j, 1, 20) <= 50 FOR i = 1:20; SUBJECT TO sum(x[i,j], i, 1, 20) = 40 FOR j = 1:20; "
        f"SUBJECT TO x[i,j] >= 0 FOR i = 1:20, j = 1:20; START x[i,j] = {start} FOR i = 1:20, j = 1:20; SOLVE"
    )
    assert run["f"] == pytest.approx(800) and run["x"].count(0) == 380 and "400 active" in run["message"]


def test_constraints_that_leave_no_interior():
    """Each even x is forced onto its bound, and each y lies between two equal limits."""
    run = last_run(
        "MINIMIZE sum((x[k] - 1)^2 + (y[k] - 2)^2, k, 1, 200); SUBJECT TO x[k] >= 0 FOR k = 1:200; "
        "SUBJECT TO x[2*k] + x[2*k+2] = 0 FOR k = 1:99; SUBJECT TO y[k] >= x[k] FOR k = 1:200; "
        "SUBJECT TO x[k] >= y[k] FOR k = 1:200; SOLVE"
    )
    assert run["outcome"] == "minimum" and run["iterations"] < 40 and "switched" not in run["message"]
    assert run["f"] == pytest.approx(100 * 5 + 100 * 0.5, rel=1e-7)


def test_a_slack_that_f_ignores_stays_finite():
    run = last_run("MINIMIZE sum((x[k] - 1)^2, k, 1, 200); SUBJECT TO y[k] >= x[k] FOR k = 1:200; SOLVE")
    assert run["outcome"] == "minimum" and run["f"] < 1e-12 and max(run["x"]) < 1e6


def test_the_opening_asks_for_no_penalty_and_shows_the_last_variable():
    out = converse("STEP", write("chain.opt", lines(chain(200)))).out
    assert "CHANGE?" not in out and "…, -0.00995)" in out and "INTERIOR" in out
