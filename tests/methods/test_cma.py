"""CMA-ES, against its published behaviour and closed forms."""

import numpy as np
import pytest
from support import last_run, replay

import interopt
from interopt.methods.evolution.distribution import Distribution
from interopt.methods.evolution.folding import Folding
from interopt.numerics.bounds import Bounds


def visited(f, start, **options):
    seen = []
    interopt.minimize(lambda x: seen.append(x.copy()) or f(x), start, method="CMA-ES", options=options)
    return np.array(seen)


def test_it_learns_a_rotated_ellipsoid_in_the_calls_that_the_literature_reports():
    # With a condition of 1e6 in ten variables, that is 4,000 to 6,000.
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    result = interopt.minimize(lambda x: np.logspace(0, 6, 10) @ (rotation @ x) ** 2, np.ones(10), method="CMA-ES")
    assert result.success and result.fun < 1e-10 and result.nfev < 6500


def test_the_covariance_becomes_the_inverse_hessian():
    hessian, random = np.array([[100.0, 28, 0], [28, 9, 0], [0, 0, 0.01]]), np.random.default_rng(1)
    distribution = Distribution.round(np.ones(3), np.ones(3), 0.5)
    for _ in range(80):
        normals = random.normal(size=(40, 3))
        xs = distribution.mean + normals @ distribution.factor.T
        distribution = distribution.updated(normals[np.argsort(((xs @ hessian) * xs).sum(axis=1))])
    assert np.linalg.cond(distribution.factor.T @ hessian @ distribution.factor) < 6 < np.linalg.cond(hessian) / 1000


def test_only_the_order_of_the_values_counts_and_the_seed_decides_the_draws():
    def bowl(x):
        return x @ x + x[0] * x[1]

    plain = visited(bowl, [3, 1], maxiter=10)
    assert len(plain) == 1 + 10 * 6
    assert (visited(lambda x: np.log(bowl(x)) - 40, [3, 1], maxiter=10) == plain).all()
    assert (visited(bowl, [3, 1], maxiter=10, seed=1)[1:61] != plain[1:]).all()


def test_spread_and_population_set_the_first_generation():
    first = visited(np.sum, [10.0, -200.0], maxiter=1, POPULATION=2000, SPREAD=0.1)[1:]
    assert len(first) == 2000
    assert first.mean(axis=0) == pytest.approx([10, -200], rel=0.01)
    assert first.std(axis=0) == pytest.approx([1, 20], rel=0.06)


def test_folding_stays_inside_is_continuous_and_has_an_inverse():
    bounds = Bounds(np.array([-1, 0, -np.inf, -np.inf]), np.array([3, np.inf, 2, np.inf]))
    folding, ys = Folding(bounds, np.array([4.0, 1, 1, 1])), np.linspace(-20, 20, 4001)[:, None] * np.ones(4)
    with np.errstate(invalid="ignore"):
        xs = folding.folded(ys)
        assert all(map(bounds.contain, xs)) and np.abs(np.diff(xs, axis=0)).max() <= 0.01 + 1e-12
        assert folding.folded(np.array([folding.unfolded(x) for x in xs[::7]])) == pytest.approx(xs[::7], abs=1e-12)


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        ("MINIMIZE x + y; SUBJECT TO x^2 + y^2 = 2; START 1, 0.5", -2),
        ("LOAD parcel; START 40, 40, 40", 3456),
        ("MINIMIZE (x - 3)^2 + (y + 1)^2; SUBJECT TO 0 <= x <= 2; SUBJECT TO y >= 0; START 1, 1", 2),
        ("MINIMIZE x - log(x) + y - log(y - 3); START 0.01, 3.01", 5),
    ],
)
def test_it_meets_constraints_bounds_and_edges(problem, least):
    run = last_run(f"{problem}; CONDITION CMA-ES; GO 0,0")
    assert run["outcome"] == "minimum" and run["f"] == pytest.approx(least, rel=1e-7) and run["violation"] < 1e-6


@pytest.mark.parametrize(
    ("problem", "outcome"),
    [
        ("MINIMIZE x + y^2", "unbounded"),
        ("MINIMIZE x^2 + y^2; SUBJECT TO x + y >= 3; SUBJECT TO x^2 + y^2 <= 1", "infeasible"),
    ],
)
def test_it_ends_where_there_is_no_minimum(problem, outcome):
    assert last_run(f"{problem}; START 1, 1; CONDITION CMA-ES; INITIAL MXITER=3000; GO 0,0")["outcome"] == outcome


def test_why_tells_the_generation_in_the_users_sign():
    told = " ".join(replay("MAXIMIZE 7 - x^2 - y^2; START 0.01, 0; CONDITION CMA-ES; STEP; WHY").out.split())
    assert "It drew 6 points" in told and "The best of them has f = 6.99" in told
