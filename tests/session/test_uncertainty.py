"""ERRORS and PROFILE against closed forms, and against the figures of iminuit 2 and lmfit 1."""

import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from support import exported, last_run, lines, replay, write

import interopt

X = np.arange(12.0)
WOBBLE = np.array([0.3, -0.1, -0.4, 0.2, 0.5, -0.3, 0.1, -0.2, 0.4, -0.5, 0.0, 0.2])
LINE = "DATA d.csv; FIT y = a + b*x; SOLVE"
DECAY = "DATA d.csv; FIT y = a*exp(-x/tau) + b; START a=10, tau=3, b=1; SOLVE"
# The negative log-likelihood of 3 counts, and of a normal law whose correlation is 0.8.
COUNTS = "MINIMIZE m - 3*log(m); SET ERRORDEF=0.5; SOLVE"
NORMAL = "((a - 1)^2/4 - 1.6*(a - 1)*(b - 2)/6 + (b - 2)^2/9)/0.72"
NORMAL_IN_PYTHON = """
    names, x0 = ["a", "b"], [0.5, 0.5]
    def f(x):
        a, b = x
        return ((a - 1)**2/4 - 1.6*(a - 1)*(b - 2)/6 + (b - 2)**2/9)/0.72 + 100
"""


def data(**columns):
    np.savetxt("d.csv", np.transpose([*columns.values()]), "%.17g", ",", header=",".join(columns), comments="")


def straight_line():
    """Writes the data, and returns the right values and their covariance."""
    data(x=X, y=(y := 1 + 2 * X + WOBBLE))
    design = np.c_[np.ones(12), X]
    values, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    return values, np.linalg.inv(design.T @ design) * squares / 10


def words(script):
    finished = replay(script)
    assert finished.status == 0, finished.err
    return " ".join((finished.out + finished.err).split())


def test_a_line_has_students_intervals_by_errors_and_by_profile():
    values, covariance = straight_line()
    ends = values[:, None] + np.outer(np.sqrt(np.diag(covariance)), stats.t.interval(0.95, 10))
    row = words(f"{LINE}; ERRORS 95%").split("95% FROM TO ")[1].split()
    assert [float(each) for each in row[3:5]] == approx(ends[0], rel=1e-3)
    assert np.array([*last_run(f"{LINE}; PROFILE 95%")["intervals"].values()]) == approx(ends, rel=1e-6)


def test_formulas_and_lets_get_errors_that_allow_for_correlation():
    (a, b), covariance = straight_line()
    gradient = np.array([-1 / b, a / b**2])
    derived = last_run(f"{LINE}; LET root = -a/b; ERRORS root; ERRORS 90% a + 5*b")["derived"]
    assert derived["root"] == approx({"value": -a / b, "error": np.sqrt(gradient @ covariance @ gradient)})
    assert derived["a + 5*b"]["error"] == approx(np.sqrt([1, 5] @ covariance @ [1, 5]))


def test_a_formula_that_calls_python_is_differenced():
    _, covariance = straight_line()
    write("m.py", "def at_five(a, b):\n    return a + 5*b\n")
    [found] = last_run(f"USE m.py; {LINE}; ERRORS at_five(a, b)")["derived"].values()
    assert found["error"] == approx(np.sqrt([1, 5] @ covariance @ [1, 5]))


@pytest.mark.parametrize("loss", ["", "POISSON"])
def test_a_product_has_an_error_though_its_factors_have_none(loss):
    data(x=X + 1, y=np.round(20 + 20 * X + 9 * WOBBLE))
    [error] = last_run(f"DATA d.csv; FIT y = p*x {loss}; SOLVE")["errors"]
    run = last_run(f"DATA d.csv; FIT y = a*b*x {loss}; START 3, 4; SOLVE; ERRORS a*b, a + b")
    assert run["errors"] == [None, None] and run["derived"]["a + b"]["error"] is None
    assert run["derived"]["a*b"]["error"] == approx(error, rel=1e-5)


@pytest.mark.parametrize("junk", ["please", "95", "150%", "x", "F", "a b", "(", "a,"])
def test_words_that_mean_nothing_get_a_warning_as_the_release_took_them(junk):
    straight_line()
    said = words(f"{LINE}; ERRORS {junk}")
    assert "ERRORS does not use" in said and said.count("STANDARD ERROR") == 2


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("MINIMIZE a^2; ERRORS", "SET ERRORDEF"),
        ("MINIMIZE a^2; PROFILE", "SET ERRORDEF"),
        ("MINIMIZE a^2; SET ERRORDEF=0", "above 0"),
        (f"{LINE}; PROFILE 100%", "between 0% and 100%"),
        (f"{LINE}; PROFILE 95", "written as 95%"),
        (f"{LINE}; PROFILE c", "no variable c"),
        (f"{LINE}; LET r = a/b; PROFILE r", "ERRORS r"),
        (f"{LINE}; FIX a; PROFILE a", "fixed variable"),
        ("DATA d.csv; FIT y = a + b*x WHERE ROW < 3; SOLVE; PROFILE", "no degrees of freedom"),
    ],
)
def test_refusals_name_their_cause(script, cause):
    straight_line()
    finished = replay(script)
    assert finished.status == 2 and cause in " ".join((finished.out + finished.err).split())


@pytest.mark.parametrize("relation", ["a + b = 2", "a + b <= 2"])
@pytest.mark.parametrize("loss", ["", "ROBUST 1", "POISSON"])
def test_an_active_constraint_is_as_good_as_a_substitution(relation, loss):
    data(x=X, y=np.round(3 + 2 * X + 2 * WOBBLE))
    tied = last_run(f"DATA d.csv; FIT y = a + b*x + 2 {loss}; SUBJECT TO {relation}; SOLVE; PROFILE")
    alone = last_run(f"DATA d.csv; FIT y = 4 - b + b*x {loss}; SOLVE; PROFILE")
    # Huber's correction counts the parameters, tied or not.
    tolerance = 0.02 if "ROBUST" in loss else 1e-3
    assert tied["dof"] == alone["dof"] == 11 and tied["errors"] == approx(alone["errors"] * 2, rel=tolerance)
    if "<" not in relation:
        reaches = [np.subtract(run["intervals"]["b"], run["x"][-1]) for run in (tied, alone)]
        assert reaches[0] == approx(reaches[1], rel=tolerance)


def test_an_idle_constraint_changes_nothing():
    straight_line()
    assert last_run(f"{LINE}; SUBJECT TO a + b <= 9; SOLVE")["errors"] == approx(last_run(LINE)["errors"])


@pytest.mark.parametrize("objective", ["MINIMIZE (a - 3)^2 + b^2", "LOAD m.py"])
def test_a_curved_constraint_lends_its_curvature(objective):
    # Along the unit circle f = 10 - 6 cos t, which rises by 3t².
    write("m.py", "names, x0 = ['a', 'b'], [1, 1]\ndef f(x):\n    return (x[0] - 3)**2 + x[1]**2\n")
    run = last_run(f"{objective}; SUBJECT TO a^2 + b^2 = 1; SET ERRORDEF=1; SOLVE; PROFILE b")
    assert run["errors"][1] == approx(math.sqrt(1 / 3), rel=1e-3)
    assert run["intervals"]["b"] == approx(np.array([-1, 1]) * math.sqrt(1 - (5 / 6) ** 2), rel=1e-3)


@pytest.mark.parametrize("objective", [f"MINIMIZE {NORMAL}", f"MAXIMIZE -{NORMAL}", "LOAD m.py"])
def test_errordef_serves_any_objective(objective):
    write("m.py", NORMAL_IN_PYTHON)
    run = last_run(f"{objective}; SET ERRORDEF=0.5; SOLVE; ERRORS a + b; PROFILE")
    assert run["errors"] == approx([2, 3], rel=1e-4) and run["correlations"][0][1] == approx(0.8, rel=1e-4)
    assert run["derived"]["a + b"]["error"] == approx(math.sqrt(13 + 9.6), rel=1e-4) and "dof" not in run
    assert np.array([*run["intervals"].values()]) == approx(np.array([[-1, 3], [-1, 5]]), abs=2e-3)


def test_noise_that_hides_the_curvature_is_named_as_the_cause():
    source = "import random\nr, x0 = random.Random(0), [1, 1]\nf = lambda x: 30*(x - 3) @ (x - 3) + r.gauss(0, 0.3)"
    write("m.py", source)
    said = replay("LOAD m.py; SET ERRORDEF=1; SOLVE; ERRORS")
    assert "hides its curvature" in said.err and "cannot tell" not in said.out


def test_values_alone_show_a_level_valley():
    write("m.py", "names, x0 = ['a', 'b', 'c'], [1, 2, 1]\ndef f(x):\n    return (x[0]*x[1] - 6)**2 + 4*x[2]**2\n")
    run = last_run("LOAD m.py; SET ERRORDEF=1; SOLVE; ERRORS")
    assert run["errors"] == [None, None, approx(0.5, rel=1e-3)]


@pytest.mark.parametrize("level", [10, 68.27, 99.9])
def test_the_profile_of_a_count_is_lopsided(level):
    def excess(m):
        return 2 * (m - 3 - 3 * math.log(m / 3)) - stats.chi2.ppf(level / 100, 1)

    ends = optimize.brentq(excess, 1e-9, 3), optimize.brentq(excess, 3, 99)
    found = last_run(f"{COUNTS}; PROFILE {level}%")["intervals"]["m"]
    assert np.subtract(found, 3) == approx(np.subtract(ends, 3), rel=1e-3)


# A line, its standard errors, and how far its 95% profile intervals reach. MINOS gives up at the lower end of
# the counts' b, where the model turns negative, so that figure was checked by Nelder and Mead's method.
FIGURES = {
    "lmfit": (
        "y = a*exp(-x/tau) + b",
        [0.34285, 0.24892, 0.2615],
        [[-0.77495, 0.77684], [-0.64281, 0.52067], [-0.52545, 0.7104]],
    ),
    "iminuit-counts": (
        "n = a*exp(-x/tau) + b POISSON",
        [4.4977, 0.81478, 0.48586],
        [[-7.8563, 9.9062], [-1.7742, 1.7176], [-0.75844, 1.3769]],
    ),
    "iminuit-censored": (
        "LIKELIHOOD failed*(log(k/scale) + (k - 1)*log(t/scale)) - (t/scale)^k; START 1.5, 8",
        [0.47925, 1.9447],
        [[-0.76926, 1.1265], [-2.9827, 7.8992]],
    ),
}


@pytest.mark.parametrize(("line", "errors", "reaches"), FIGURES.values(), ids=FIGURES)
def test_the_figures_are_those_of_the_peers(line, errors, reaches):
    counts = [31, 19, 17, 9, 8, 3, 5, 2, 0, 3, 1, 2]
    data(x=X, y=10 * np.exp(-X / 3) + 1 + WOBBLE, n=counts, t=np.minimum(1 + X + WOBBLE, 9), failed=X < 8)
    run = last_run(f"DATA d.csv; FIT {line}; SOLVE; PROFILE 95%")
    assert run["errors"] == approx(errors, rel=2e-3)
    assert np.array([*run["intervals"].values()]) - np.c_[run["x"]] == approx(np.array(reaches), rel=3e-3)


def test_a_likelihood_in_python_gets_the_errors_of_its_formula():
    data(t=1 + X + WOBBLE)
    write(
        "m.py", "import numpy as np\ndef density(t, k, s):\n    return np.log(k/s) + (k - 1)*np.log(t/s) - (t/s)**k\n"
    )
    formulas = "density(t, k, s)", "log(k/s) + (k - 1)*log(t/s) - (t/s)^k"
    used, typed = (
        last_run(f"USE m.py; DATA d.csv; FIT LIKELIHOOD {each}; START 2, 7; SOLVE; PROFILE") for each in formulas
    )
    assert used["errors"] == approx(typed["errors"], rel=2e-3)
    assert used["intervals"]["k"] == approx(typed["intervals"]["k"], rel=2e-3)


def test_an_end_that_f_never_reaches_is_open():
    script = "MINIMIZE 4*(exp(-a) - 0.25)^2; SET ERRORDEF=1; SOLVE; PROFILE"
    assert last_run(script)["intervals"] == {"a": [approx(-math.log(0.75), abs=1e-3), None]}
    assert "a has no upper limit" in words(script) and "risen by only 0.25 of 1" in words(script)


def test_a_step_does_not_leap_the_pole_of_a_time_constant():
    script = "MINIMIZE (1/tau - 0.1)^2; START 9; SET ERRORDEF=1; SOLVE; PROFILE"
    assert last_run(script)["intervals"] == {"tau": [approx(1 / 1.1, abs=0.01), None]}


@pytest.mark.parametrize(
    ("problem", "ends", "remark"),
    [
        ("(a - 1)^2; SUBJECT TO a >= 0.5", [0.5, 2], "lower end of a is its bound"),
        ("(a - 1)^2; SUBJECT TO a >= 2", [2, 1 + math.sqrt(2)], "lower end of a is its bound"),
        ("(a - 1)^2 + 0*sqrt(a - 0.5); START 2", [0.5, 2], "lower end of a is an edge"),
        ("(a - 1)^2 + b^2; SUBJECT TO a^2 + b^2 <= 2", [0, math.sqrt(2)], "upper end of a is an edge"),
    ],
)
def test_an_interval_stops_where_the_problem_does(problem, ends, remark):
    script = f"MINIMIZE {problem}; SET ERRORDEF=1; SOLVE; PROFILE a"
    assert last_run(script)["intervals"]["a"] == approx(ends, abs=1e-3) and remark in words(script)


def test_a_lower_minimum_is_told_and_gives_no_intervals():
    script = "MINIMIZE (a^2 - 1)^2 + a/4 + (b - a)^2; START 1, 1; SET ERRORDEF=2; SOLVE; PROFILE"
    said, run = words(script), last_run(script)
    assert "found a lower minimum" in said and "intervals" not in run and run["x"][0] > 0
    start = said.split("NEW RUN ")[1].split(" goes")[0]
    assert last_run(f"{script}; NEW RUN {start}; SOLVE")["x"] == approx([min(np.roots([4, 0, -4, 0.25]))] * 2)


def test_the_results_go_stale_when_the_run_moves_or_its_terms_change():
    straight_line()
    found = f"{LINE}; ERRORS a/b; PROFILE a; PROFILE b"
    assert last_run(found)["intervals"].keys() == {"a", "b"}
    assert last_run(f"{found}; PROFILE 95% b")["intervals"].keys() == {"b"}
    for change in ("UNDO 2", "FIX a", "FIX a=0"):
        assert not {"intervals", "derived"} & last_run(f"START 0, 0; {found}; {change}").keys()
    assert not {"intervals", "errors"} & last_run(f"{COUNTS}; PROFILE; SET ERRORDEF=1").keys()


@pytest.mark.parametrize("script", [DECAY, f"MINIMIZE {NORMAL} + tau^2; SET ERRORDEF=0.5; SOLVE"])
def test_the_results_outlast_a_resume_and_a_saved_script_gives_them_again(script):
    data(x=X, y=10 * np.exp(-X / 3) + 1 + WOBBLE)
    [first] = exported(f"{script}; ERRORS a*tau; PROFILE 90%; CONTOUR; SAVE s.opt", "--job", "a.job")
    [resumed] = exported("RUNS", "resume", "a.job")
    [replayed] = interopt.replay("s.opt")
    for field in ("intervals", "derived", "errors"):
        assert first[field] == resumed[field] == json.loads(json.dumps(replayed[field], default=list))
    assert exported("NEW RUN 5, 5, 5; STEP", "resume", "a.job")[0]["intervals"] == first["intervals"]


def test_95_percent_intervals_cover_the_truth():
    # With 4 degrees of freedom, the normal law would cover only 88%.
    sets, t = 300, np.tile(np.linspace(0, 7, 6), 300)
    data(t=t, k=np.arange(len(t)) // 6, y=10 * np.exp(-t / 2.5) + np.random.default_rng(0).normal(0, 0.3, len(t)))
    fits = (f"FIT y = a*exp(-t/tau) WHERE k = {k}; START 10, 2.5; SOLVE; PROFILE 95% tau" for k in range(sets))
    found = interopt.replay(write("s.opt", lines("; ".join(["DATA d.csv", *fits]))))
    assert len(found) == sets
    assert 0.93 <= np.mean([run.intervals["tau"][0] < 2.5 < run.intervals["tau"][1] for run in found]) <= 0.97
