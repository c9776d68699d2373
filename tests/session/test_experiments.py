"""UNDO, FIX, COMPARE, MULTISTART and CHECK."""

import numpy as np
import pytest
from support import (
    BUILT_IN,
    GRADIENT,
    ROSENBROCK,
    converse,
    interopt,
    last_run,
    loaded_model,
    replay,
    runs,
    without_extras,
    write,
)

HIMMELBLAU = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]


def table_after(heading, out):
    lines = out[out.index(heading) :].splitlines()[2:]
    return [line.split() for line in lines[: next(k for k, line in enumerate(lines) if not line.split()[0].isdigit())]]


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize("name", ["wood", "rosen-suzuki"])
def test_going_on_after_undo_gives_the_same_iterates(method, name):
    start = f"LOAD {name}; CONDITION {method}; "
    undone = runs(start + "STEP 5; UNDO 3; STEP 1; UNDO; STEP 4")
    assert without_extras(undone) == without_extras(runs(start + "STEP 6")) and undone[0]["extra_evaluations"] > 0


def test_undo_is_a_hundred_deep_and_takes_back_an_ending_and_other_settings_apply():
    start = "LOAD wood; CONDITION GRAD; "
    assert without_extras(runs(start + "STEP 150; UNDO 100; CONDITION BFGS; GO 0,0; UNDO 2")) == without_extras(
        runs(
            start
            + f"STEP 50; CONDITION BFGS; STEP {last_run(start + 'STEP 50; CONDITION BFGS; GO 0,0')['iterations'] - 52}"
        )
    )
    assert without_extras(runs("LOAD wood; STEP 3; UNDO 3")) == without_extras(runs("LOAD wood"))


@pytest.mark.parametrize("method", BUILT_IN)
def test_fix_and_release_work_in_mid_run(method):
    start = f"MINIMIZE (a - 1)^2 + (b - a)^2 + (c - b)^2 + 1; START 4, 0, -2; CONDITION {method}; STEP; FIX b=3; GO 0,0"
    [held], [released] = runs(start), runs(start + "; RELEASE b; GO 0,0")
    assert held["variables"] == ["a", "b", "c"] and all(row["x"][1] == 3 for row in held["history"][2:])
    assert held["x"] == pytest.approx([2, 3, 3], abs=1e-4) and "b fixed" in held["message"]
    assert released["x"] == pytest.approx([1, 1, 1], abs=1e-4)


def test_a_fixed_variable_stays_through_undo_and_new_runs_and_its_calls_are_counted():
    write("model.py", ROSENBROCK)
    results = runs("LOAD model.py; STEP 3; FIX x1=0.5; STEP; UNDO 3; SOLVE; NEW RUN REPEAT; SOLVE")
    assert [run["x"] for run in results] == [pytest.approx([0.5, 0.25])] * 2
    assert sum(run["evaluations"] + run["extra_evaluations"] for run in results) == len(loaded_model().calls)
    assert last_run("LOAD wood; FIX x1; LOAD wood; SOLVE")["f"] < 1e-12


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("UNDO", "no iteration to take back"),
        ("STEP 2; UNDO 3", "Only 2 iterations"),
        ("FIX x11", "Did you mean x1?"),
        ("RELEASE x1", "x1 is not fixed"),
        ("SUBJECT TO x1 <= 0; FIX x1=2", "outside its bounds"),
        ("MINIMIZE log(x1)^2; START 3; FIX x1=-1", "not a number"),
        ("COMPARE BFGS, POWEL", "Did you mean POWELL?"),
        ("COMPARE SCIPY:Nelder-Meed", "Did you mean Nelder-Mead?"),
        ("LOAD fuel; COMPARE SCIPY:BFGS", "SCIPY:SLSQP can"),
        ("MULTISTART 0", "from 1 to"),
        ("MINIMIZE sqrt(-1 - x^2); MULTISTART 3", "None of the 3 starts"),
    ],
)
def test_refusals(typed, said):
    assert said in replay(f"LOAD wood; {typed}").err


def test_compare_makes_each_methods_own_run_and_ranks_them():
    script = "LOAD rosenbrock; INITIAL MXITER=200; COMPARE GRAD, BFGS, D-F-P"
    results, out = runs(script), replay(script).out
    for run in results:
        assert (
            run["history"]
            == last_run(f"LOAD rosenbrock; CONDITION {run['method']}; INITIAL MXITER=200; GO 0,0")["history"]
        )
    ranked = table_after("COMPARISON", out)
    assert [row[2] for row in ranked] == ["minimum", "minimum", "limit"] and int(ranked[0][4]) <= int(ranked[1][4])
    assert len(results) == 3 and all(f"RUN # {number}" in out for number in (1, 2, 3))


@pytest.mark.parametrize(
    "name", ["Nelder-Mead", "BFGS", "Powell", "L-BFGS-B", "TNC", "SLSQP", "trust-constr", "COBYQA", "Newton-CG"]
)
def test_scipys_methods_are_counted_and_judged_as_ours(name):
    from scipy.optimize import minimize

    write("model.py", ROSENBROCK + GRADIENT)
    run = last_run(f"LOAD model.py; COMPARE SCIPY:{name.lower()}")
    model, calls = loaded_model(), len(loaded_model().calls)
    theirs = minimize(
        model.f, [-1.2, 1], method=name, jac=None if name in ("Nelder-Mead", "Powell", "COBYQA") else model.grad
    )
    assert run["x"] == theirs.x.tolist() and run["evaluations"] + run["extra_evaluations"] == calls
    assert run["method"] == f"SCIPY:{name}" and (run["outcome"] == "minimum") <= (run["f"] < 1e-7)


def test_our_methods_go_on_from_scipys_and_constraints_reach_scipy():
    assert last_run("LOAD rosenbrock; COMPARE SCIPY:Nelder-Mead; GO 0,0")["f"] < 1e-20
    assert [run["f"] for run in runs("LOAD rosen-suzuki; COMPARE SCIPY:SLSQP, D-F-P")] == pytest.approx(
        [-44, -44], abs=1e-5
    )


@pytest.mark.parametrize("start", ["0, 0", "1, 1", "-4, 3"])
@pytest.mark.parametrize("seed", [0, 5])
def test_multistart_lists_each_of_himmelblaus_minima_once(start, seed):
    rows = table_after(
        "4 DISTINCT MINIMA", replay(f"LOAD himmelblau; START {start}; SET SEED={seed}; MULTISTART 30").out
    )
    assert np.array(sorted((float(row[3]), float(row[4])) for row in rows)) == pytest.approx(
        np.array(sorted(HIMMELBLAU)), abs=1e-5
    )
    assert sum(int(row[1].rstrip("×")) for row in rows) == 30


def test_multistart_fills_the_bounds_and_takes_a_singular_minimum_for_one():
    results = runs("MINIMIZE sin(5*x) + y^2; SUBJECT TO 2 <= x <= 6; SUBJECT TO -1 <= y <= 1; MULTISTART 16")
    starts = np.array([run["history"][0]["x"] for run in results])
    counts = np.histogram2d(*starts.T, bins=2, range=[(2, 6), (-1, 1)])[0]
    assert counts.sum() == 16 and counts.min() >= 3
    assert "1 DISTINCT MINIMUM" in replay("LOAD powell; MULTISTART 6").out


@pytest.mark.parametrize("command", ["COMPARE D-F-P, BFGS, SIMPLEX", "MULTISTART 4"])
@pytest.mark.parametrize("steps", [3, 30])
def test_a_paused_experiment_is_saved_and_goes_on_as_if_never_stopped(command, steps):
    paused = runs(f"LOAD rosenbrock; {command} UPTO {steps}; SAVE saved.opt")
    assert interopt("replay", "saved.opt", "--json").runs == paused
    assert runs(f"LOAD rosenbrock; {command} UPTO {steps}; {command}") == runs(f"LOAD rosenbrock; {command}")


def faults(typed, problem):
    return [line for line in converse(f"{typed}; CHECK", problem).out.splitlines() if line.startswith("!")]


@pytest.mark.parametrize("typed", ["ITERATION", "STEP 30", "SOLVE", "SUBJECT TO x1 <= 0.5; SOLVE"])
@pytest.mark.parametrize("gradient", [GRADIENT, ""])
def test_check_finds_no_fault_where_there_is_none(typed, gradient):
    assert faults(typed, write("model.py", ROSENBROCK + gradient)) == []


@pytest.mark.parametrize("seed", range(12))
def test_check_names_the_wrong_component_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    units, wrong, factor = 10.0 ** rng.integers(-4, 5, 5), seed % 5, rng.choice([-1, 0, 1.001, 2])
    model = f"""
        import numpy as np
        units = np.array({units.tolist()})
        x0 = units * {rng.uniform(0.5, 2, 5).tolist()}
        scale = {10.0 ** rng.integers(-8, 8)}
        def f(x): return scale * (np.exp(x / units).sum() + np.prod(x / units))
        def grad(x):
            g = scale * (np.exp(x / units) / units + np.prod(x / units) / x)
            g[{wrong}] *= FACTOR
            return g
    """
    for used, expected in ((1, []), (factor, [f"! Gradient: yours is wrong in x{wrong + 1}."])):
        found = faults("ITERATION", write("model.py", model.replace("FACTOR", str(used))))
        assert [line for line in found if "Gradient" in line] == expected


@pytest.mark.parametrize(
    ("formula", "start", "finding", "helps"),
    [
        (
            "1e8*(a - 1)^2 + 1e-4*(b - 2)^2",
            "0, 0",
            "Scaling: poor. A step in a counts for 1e+06 times as much as the same step in b",
            "SOLVE",
        ),
        ("(a + b - 2)^2 + c^2", "1, 1, 0", "flat in 1 direction, made of a, b,", "FIX b"),
        ("a^2 - b^2 + b^4", "0, 0", "curves downward along b", "NEWTON"),
        ("(a - 2)^2 + 1e-6*sin(1e9*a)", "1", "Noise: f scatters by about", "SIMPLEX"),
    ],
)
def test_check_says_what_is_wrong_and_what_would_help(formula, start, finding, helps):
    lines = converse(f"MINIMIZE {formula}; START {start}; CHECK").out.splitlines()
    assert helps in lines[next(index for index, line in enumerate(lines) if finding in line) + 1]


def test_check_gives_the_eigenvalues_and_the_active_constraints():
    write("model.py", "x0 = [1, 1]\ndef f(x): return 2*x[0]**2 + 2*x[0]*x[1] + 2*x[1]**2")
    assert "eigenvalues: 2, 6." in converse("CHECK", "model.py").out
    out = converse("SOLVE; CHECK", "rosen-suzuki").out
    assert "Constraints: 2 active" in out and [
        line.split()[-1] for line in out.split("MULTIPLIER\n")[-1].splitlines()[:2]
    ] == ["1", "2"]


def test_a_run_that_creeps_along_a_wrong_gradient_ends_and_is_rescued_as_the_tutorial_says():
    write("model.py", ROSENBROCK + GRADIENT.replace("200 *", "100 *"))
    stalled = last_run("LOAD model.py; GO 0,0")
    assert stalled["outcome"] == "stalled" and "wrong in x2" in stalled["message"]
    rescued = last_run("LOAD model.py; GO 0,0; CONDITION GPAR=AUTO; GO 0,0")
    assert rescued["outcome"] == "minimum" and rescued["iterations"] < stalled["iterations"] + 100


def test_a_fixed_variables_multiplier_is_its_slope():
    assert converse("FIX x=3; SOLVE", "(x - 1)^2 + (y - 2)^2").out.split("MULTIPLIER")[1].split()[:5] == [
        "x",
        "=",
        "3",
        "0",
        "4",
    ]


def test_check_sees_poor_scaling_in_a_variable_that_starts_far_too_small():
    write("model.py", "x0 = [1e5, 1e-6]\ndef f(x): return (x[0] / 2e11 - 1)**2 + (x[1] / 3e-6 - 1)**2")
    [fault] = faults("ITERATION", "model.py")
    assert "Scaling: poor" in fault and "7e+16" in fault


def test_compare_after_sumt_starts_at_the_priming_guess():
    assert last_run("LOAD fuel; SUMT 1000; COMPARE D-F-P")["history"] == last_run("LOAD fuel; COMPARE D-F-P")["history"]


def test_constraints_can_be_taken_back():
    assert last_run("MINIMIZE (x - 1)^2; SUBJECT TO x >= 3; SUBJECT TO x <= 2; SUBJECT TO NONE; SOLVE")["x"] == [1]
