"""The methods of Esterby 1970, Hilleary 1966 and Murray 1972, against their printed figures."""

import numpy as np
import pytest
from support import KNOWN, converse, last_run, loaded_model, replay, runs, solve, write

import interopt
from interopt.methods.rotating.rotation import gram_schmidt, palmer
from interopt.session.commands.problem import catalogue_draft

ESTERBY = ["ellipse", "rosenbrock", "trig-system", "quartic-system", "hyperbolic-system", "box-exponential"]
# The first steps, the printed count, and the distance from the minimum or the value to get below.
HILLEARY = {
    "dome-corner": ([0.0667, 0.1333], 38, 0.0015),
    "dome-edge": ([0.0667, 0.1333], 81, 0.004),
    "annulus": ([1.5, 1.2], 87, 0.005),
    "banana-disc": (1, 80, 5e-6),
    "convex-wall": (0.1, 147, 1e-4),
    "box-b": (0.1, 91, -0.99995),
    "parcel-bounded": (1, 107, -3299.9),
}


def recorded(name, method, start=None, **options):
    """Each call of f as (x, f, is feasible), recorded inside f, and the result."""
    draft, calls = catalogue_draft(name), []
    problem = draft.problem
    rows = [lambda x, each=each: each.function(x) * (1 if each.low == 0 else -1) for each in problem.constraints]

    def f(x):
        calls.append((x.copy(), problem.objective(x), all(row(x) >= 0 for row in rows)))
        return calls[-1][1]

    bounds = list(zip(problem.bounds.lower, problem.bounds.upper, strict=True))
    constraints = [{"type": "ineq", "fun": row} for row in rows]
    return calls, interopt.minimize(
        f, start or draft.start, (), method, bounds=bounds, constraints=constraints, options=options
    )


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("rosenbrock", {100: 0.878, 200: 5.17e-4, 300: 5.22e-7}),
        ("powell", {100: 0.871, 500: 6.79e-7}),
        ("ellipse", {100: 1.78e-6, 150: 4.97e-8}),
    ],
)
def test_rosens_best_values_after_so_many_trials(name, printed):
    values = [f for _, f, _ in recorded(name, "ROSEN", maxfev=501)[0]]
    assert {trials: float(f"{min(values[: trials + 1]):.3g}") for trials in printed} == printed


@pytest.mark.parametrize("seed", range(10))
def test_both_rotations_give_the_same_orthonormal_directions_led_by_the_move(seed):
    rng = np.random.default_rng(seed)
    directions = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    advances = rng.normal(size=5) * np.append(rng.random(4) > 0.4 * (seed % 2), seed % 3 > 0) + np.eye(5)[seed % 4]
    turned, move = palmer(directions, advances), advances @ directions
    assert turned @ turned.T == pytest.approx(np.eye(5), abs=1e-12)
    assert turned[0] == pytest.approx(move / np.linalg.norm(move))
    assert np.abs(gram_schmidt(directions, advances) @ turned.T) == pytest.approx(np.eye(5), abs=1e-9)


def test_the_first_trial_can_go_down_the_gradient():
    calls, _ = recorded("rosenbrock", "ROSEN", DIRECTIONS="GRADIENT", ROTATION="PALMER", maxiter=1)
    trial = next(x for x, _, _ in calls if np.linalg.norm(x - [-1.2, 1]) > 1e-3)
    assert trial - [-1.2, 1] == pytest.approx(0.1 * np.array([215.6, 88]) / np.hypot(215.6, 88), rel=1e-5)


def test_a_stage_shows_its_progress_and_alignment():
    x = np.array(last_run("LOAD rosenbrock; CONDITION ROSEN; STEP")["x"])
    length = np.linalg.norm(x - [-1.2, 1])
    expected = f"STAGE PROGRESS = {length:.5g}   MISALIGNMENT = {abs(x[1] - 1) / length:.5g}"
    assert expected in replay("LOAD rosenbrock; CONDITION ROSEN; STEP").out


@pytest.mark.parametrize("method", ["SF1", "SF2"])
def test_a_fibonacci_stage_places_its_points_as_the_thesis_says(method):
    calls, result = recorded("ellipse", method, [1, 0], REACH=1, FIBONACCI=11, maxiter=1)
    assert calls[1][0] == pytest.approx([106 / 72, 0]) and result.history[1].evaluations == 1 + 2 * 9
    assert (calls[2][0][1] != 0) == (method == "SF2")


@pytest.mark.parametrize("method", ["ROSEN", "RFP", "HOOKE"])
@pytest.mark.parametrize("name", ESTERBY)
def test_esterbys_problems_are_solved(method, name):
    assert last_run(f"LOAD {name}; CONDITION {method}; GO 0,0")["f"] < 1e-8


def test_a_target_ends_the_run_as_soon_as_it_is_met():
    *_, before, last = (run := last_run("LOAD rosenbrock; CONDITION ROSEN; SET TARGET=1e-3; GO 0,0"))["history"]
    assert last["f"] <= 1e-3 < before["f"] and run["outcome"] == "limit" and "TARGET" in run["message"]
    assert 3000 <= last_run("LOAD parcel; CONDITION TANGENT; SET TARGET=3000; GO 0,0")["f"] < 3450


@pytest.mark.parametrize("name", HILLEARY)
def test_tangent_needs_at_most_twice_the_printed_evaluations(name):
    steps, printed, goal = HILLEARY[name]
    calls, _ = recorded(name, "TANGENT", [2.8, 2] if name == "annulus" else None, STEP=steps)
    minimum = np.array(solve(name)["x"])
    reached = [
        is_feasible and (f < goal if goal < 0 else np.linalg.norm(x - minimum) <= goal) for x, f, is_feasible in calls
    ]
    assert any(reached[: 2 * printed])


@pytest.mark.parametrize("method", ["TANGENT", "COMPLEX"])
@pytest.mark.parametrize("name", HILLEARY)
def test_hillearys_problems_are_solved(method, name):
    run = last_run(f"LOAD {name}; CONDITION {method}; GO 0,0")
    assert run["violation"] == 0 and run["f"] == pytest.approx(KNOWN[name]["best"], abs=1e-4)
    assert "r" not in run


def test_complex_evaluates_feasible_points_only_and_follows_its_seed():
    (calls, first), (_, again), (_, other) = (
        recorded("banana-disc", "COMPLEX", SEED=seed, maxiter=8) for seed in (1, 1, 2)
    )
    assert all(is_feasible for _, _, is_feasible in calls) and first.fun == again.fun != other.fun


def test_constraint_evaluations_are_counted_apart():
    model = "rows = []\nx0 = [0, 0]\ndef f(x): return (x[0] - 2)**2 + (x[1] - 1)**2\n"
    write("model.py", model + "constraints = {'type': 'ineq', 'fun': lambda x: rows.append(1) or 1 - x @ x}")
    run = last_run("LOAD model.py; CONDITION COMPLEX; STEP 10")
    assert run["evaluations"] < run["constraint_evaluations"] == len(loaded_model().rows)


def test_tangent_jumps_out_of_corners_unless_told_not_to():
    assert "JUMPS = 0" not in replay("LOAD box-b; CONDITION TANGENT; STEP 30").out
    assert "JUMPS = 0" in replay("LOAD box-b; CONDITION TANGENT; SET JUMP=NO STEP=0.1,0.05; STEP 30").out


@pytest.mark.parametrize("method", ["TANGENT", "COMPLEX"])
def test_equalities_are_refused_and_an_infeasible_start_is_repaired_or_explained(method):
    assert "cannot take equality constraints. SQP can" in replay(f"LOAD equilibrium; CONDITION {method}; STEP").err
    assert "moved to a feasible point" in converse(f"LOAD annulus; CONDITION {method}; STEP").out
    script = f"MINIMIZE x + y; SUBJECT TO x^2 + y^2 <= 1; SUBJECT TO x + y >= 3; CONDITION {method}; GO 0,0"
    assert last_run(script)["outcome"] == "infeasible"


@pytest.mark.parametrize(
    ("name", "value"), [("quadratic2", -58.14149), ("exponential1", 0.00630787), ("exponential3", 0.223183)]
)
def test_one_axial_fit(name, value):
    run = last_run(f"LOAD murray-{name}; CONDITION SURFACE; STEP")
    assert (run["f"], run["evaluations"]) == (pytest.approx(value, rel=2e-6), 8)


@pytest.mark.parametrize(
    ("setting", "points"),
    [("DESIGN=AXIAL", 7), ("DESIGN=COMPOSITE DROP=25", 15), ("DESIGN=RANDOM POINTS=20 DROP=50 THROUGH=YES", 20)],
)
def test_every_design_fits_a_quadratic_without_cross_terms_exactly(setting, points):
    script = f"MINIMIZE (a - 1.2)^2 + 3*(b - 0.7)^2 + 2*(c - 0.9)^2; CONDITION SURFACE; SET {setting}; STEP"
    run = last_run(script)
    assert run["x"] == pytest.approx([1.2, 0.7, 0.9]) and run["evaluations"] == points + 1


def test_an_indefinite_fit_is_reported_unless_it_is_kept_convex():
    start = "MINIMIZE x^2 + cos(y); START 1, 0.2; CONDITION SURFACE; "
    assert "indefinite" in replay(start + "SET REPEAT=NO; GO 0,0").out
    assert runs(start + "SET REPEAT=NO; GO 0,0")[0]["iterations"] == 1
    assert "indefinite" not in replay(start + "SET CONVEX=YES; STEP").out
    assert last_run(start + "GO 0,0")["x"] == pytest.approx([0, np.pi], abs=1e-6)


def test_powells_test_keeps_the_directions_from_collapsing():
    # From here the first search along x gains nothing, so the untested form loses that direction.
    start = (
        "MINIMIZE (x - y + z)^2 + (y - x + z)^2 + (x + y - z)^2; START 0.5, 1, 0.5; CONDITION POWELL/,/8; "
        "INITIAL FAIL=STOP; "
    )
    assert last_run(start + "STEP 2")["x"][0] == pytest.approx(0.5, abs=1e-6)
    assert last_run(start + "SET TEST=YES; GO 0,0")["f"] < 1e-20
