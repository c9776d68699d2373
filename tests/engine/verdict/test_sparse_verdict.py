"""The verdict and CHECK on large models, each of which hides one known flaw among hundreds of sound variables."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import last_run, replay, write

from interopt import minimize

BOWL = "sum((x[k] - 1)^2 + (z[k] - 1)^2, k, 1, 400)"
# It is met at the start, and makes the Jacobian too large for the dense verdict.
LINKS = "SUBJECT TO x[k] = z[k] FOR k = 1:400"


def by_interior(script):
    return last_run(f"{script}; CONDITION INTERIOR; GO 0,0")


@pytest.mark.parametrize("term", ["(y^2 - 1)^2", "y^4 - 1e-2*y^2", "y^3 + y^4"])
def test_one_way_down_among_many_directions_is_found(term):
    script = f"MINIMIZE {BOWL} + {term}; {LINKS}; START y = 0"
    stuck, solved = by_interior(script), last_run(f"{script}; SOLVE")
    assert stuck["outcome"] == "saddle" and "along y" in stuck["message"]
    assert solved["outcome"] == "minimum" and solved["f"] < stuck["f"] - 1e-5


def test_a_saddle_along_a_curved_constraint():
    """Each eigenvector is stationary on the sphere, and only the lowest is a minimum."""
    script = (
        "MINIMIZE sum(k*x[k]^2, k, 1, 500); SUBJECT TO sum(x[k]^2, k, 1, 500) = 1; "
        "START x[k] = if(k == 7, 1, 0) FOR k = 1:500"
    )
    stuck = by_interior(script)
    assert stuck["outcome"] == "saddle" and "6 free directions" in stuck["message"]
    assert last_run(f"{script}; SOLVE")["f"] == pytest.approx(1)


def test_a_way_down_that_bounds_block_is_none():
    run = by_interior(f"MINIMIZE {BOWL} + a*b + a^4 + b^4; {LINKS}; SUBJECT TO a >= 0; SUBJECT TO b >= 0")
    assert run["outcome"] == "minimum" and run["f"] < 1e-10


def test_a_singular_minimum_is_one():
    run = by_interior(f"MINIMIZE {BOWL} + y^4; {LINKS}")
    assert run["outcome"] == "minimum" and run["f"] < 1e-11


def test_a_valley_of_equal_minima_is_named():
    run = by_interior(f"MINIMIZE {BOWL} + (a - b - 3)^2; {LINKS}")
    assert run["outcome"] == "minimum" and "level along a, b" in run["message"]


def test_a_weak_curvature_is_no_valley():
    run = by_interior(f"MINIMIZE {BOWL} + 1e-7*(y - 2)^2 + 1; {LINKS}")
    assert run["outcome"] == "minimum" and "not unique" not in run["message"]


@pytest.mark.parametrize("term", ["exp(-y)", "1/y + 1"])
def test_an_asymptote_is_no_minimum(term):
    assert last_run(f"MINIMIZE {BOWL} + {term}; {LINKS}; SUBJECT TO y >= 0.1; SOLVE")["outcome"] == "stalled"


@pytest.mark.parametrize("term", ["-y", "-log(y)"])
def test_unbounded(term):
    assert last_run(f"MINIMIZE {BOWL} + {term}; {LINKS}; SUBJECT TO y >= 0.1; SOLVE")["outcome"] == "unbounded"


@pytest.mark.parametrize(
    "conflict",
    [
        "SUBJECT TO x[5] = z[5] + 1",
        "SUBJECT TO x[9]^2 + z[9]^2 <= -1",
        "SUBJECT TO x[k] >= x[k-1] + 0.01 FOR k = 2:400; SUBJECT TO 0 <= z[k] <= 1 FOR k = 1:400",
    ],
)
def test_infeasible(conflict):
    assert last_run(f"MINIMIZE {BOWL}; {LINKS}; {conflict}; SOLVE")["outcome"] == "infeasible"


def test_another_methods_point_gets_the_same_verdict():
    script = f"MINIMIZE {BOWL} + sum(k*z[k], k, 1, 400)/400; {LINKS}; CONDITION L-BFGS"
    assert last_run(f"{script}; GO 0,0")["outcome"] == "stalled"
    run = last_run(f"{script.replace('L-BFGS', 'INTERIOR')}; GO 0,0; CONDITION SQP; GO 0,0")
    assert run["outcome"] == "minimum" and "400 active" in run["message"]


def test_multipliers_are_the_rates_of_change_and_zero_where_inactive():
    targets = np.sin(np.arange(400.0) + 0.5)
    result = minimize(
        lambda x: np.sum((x - targets) ** 2),
        np.zeros(400),
        jac=lambda x: 2 * (x - targets),
        constraints=LinearConstraint(3 * scipy.sparse.eye_array(400), 0, np.inf),
    )
    assert result.success and result.multipliers == pytest.approx(np.maximum(-2 * targets / 3, 0), abs=1e-6)
    assert not result.multipliers[targets > 0.01].any()


@pytest.mark.parametrize("error", [1, 0.05])
def test_a_wrong_gradient_is_named(error):
    def gradient(x):
        return 2 * (x - 1) + error * (np.arange(600) == 41)

    links = LinearConstraint(scipy.sparse.eye_array(300, 600, k=300), 0, 0)
    result = minimize(lambda x: np.sum((x - 1) ** 2), np.zeros(600), jac=gradient, constraints=links)
    assert not result.success and "wrong in x42" in result.message


def test_a_wrong_jacobian_is_named():
    def jacobian(x):
        return scipy.sparse.hstack(
            [scipy.sparse.eye_array(300), scipy.sparse.diags_array(1 + 0.2 * (np.arange(300) == 7))]
        )

    sums = NonlinearConstraint(lambda x: x[:300] + x[300:], 1, 1, jacobian)
    result = minimize(lambda x: x @ x, np.zeros(600), jac=lambda x: 2 * x, constraints=sums)
    assert not result.success and "Jacobian is wrong in constraint 1[7]." in result.message


def test_check_finds_the_flaws():
    script = f"MINIMIZE {BOWL} - y^2; {LINKS}; SUBJECT TO 2*x[3] = 2*z[3] + 1; START y = 0; CHECK"
    out = " ".join(replay(script).out.split())
    assert "1 violated" in out and "downward in 1 free direction, most along y" in out
    assert "contradict them: x[k] = z[k] at k = 3; 2*x[3] = 2*z[3] + 1." in out


def test_check_passes_a_minimum():
    out = replay(f"MINIMIZE {BOWL}; {LINKS}; SUBJECT TO z[9] >= 4; SOLVE; CHECK").out.partition("CHECK AT")[2]
    assert "!" not in out and "KKT conditions hold" in out
    assert [line.split()[-1] for line in out.splitlines() if "z[9] >= 4" in line] == ["12"]


def test_check_finds_a_wrong_row_of_a_jacobian():
    write(
        "model.py",
        """
        import numpy as np, scipy.sparse as sparse
        from scipy.optimize import NonlinearConstraint
        x0 = np.ones(400)
        def f(x): return x @ x
        def grad(x): return 2 * x
        constraints = NonlinearConstraint(
            lambda x: x**3, 0, np.inf, lambda x: sparse.diags_array(3 * x**2 + (np.arange(400) == 17))
        )
        """,
    )
    assert "differences in constraint 1[17]." in " ".join(replay("LOAD model.py; CHECK").out.split())


def test_an_infeasible_verdict_names_the_bounds_in_the_way():
    run = last_run(
        "LET x[0] = 1; LET x[100] = 0; MINIMIZE sum(u[k]^2, k, 1, 100); "
        "SUBJECT TO x[k] = x[k-1] + u[k]/100 FOR k = 1:100; SUBJECT TO -0.5 <= u[k] <= 0.5 FOR k = 1:100; SOLVE"
    )
    assert run["outcome"] == "infeasible" and "bounds hold 100 variables: u[1]" in run["message"]


def test_check_names_a_kink():
    assert "! Smoothness" in replay(f"MINIMIZE {BOWL} + abs(y); {LINKS}; CHECK").out
