"""TRUST on computed functions that are rounded, noisy or failing, by the true values at the calls that it made."""

import numpy as np
import pytest
from support import last_run

import interopt
from interopt.engine.run import Run
from interopt.engine.studies.solving import run_to_the_end
from interopt.engine.tools.toolbox import Toolbox
from interopt.methods import METHODS
from interopt.methods.beliefs import Trials
from interopt.methods.trust import noise
from interopt.methods.trust.explanation import noise_of_f
from interopt.methods.trust.outlook import has_models, outlook, predict
from interopt.scipy_call import read_call


def valley(x):
    """3 at (1, 1, -2), and 36.6 at the start."""
    return 3 + 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 3 * (x[2] + 2) ** 2


START = [-1.2, 1.1, 1.0]


def calls_of(function, start, budget, **arguments):
    calls, options = [], {"maxfev": budget} | arguments.pop("options", {})

    def recorded(x):
        calls.append(x.copy())
        return function(x)

    result = interopt.minimize(recorded, start, method="TRUST", options=options, **arguments)
    assert result.outcome != "error", result.message
    return calls, result


def run_of(function, start, budget):
    call = read_call(function, start, (), "TRUST", None, None, None, (), None, {"maxfev": budget}, None)
    run = Run(call.draft.problem, call.draft.start, call.settings)
    if budget:
        run_to_the_end(run)
    return run, Toolbox(run.objective(), run.settings)


def blurred(kind, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "exact": valley,
        "digits": lambda x: float(f"{valley(x):.4e}"),
        "decimals": lambda x: round(valley(x), 3),
        "single": lambda x: float(np.float32(valley(x))),
        "hidden digits": lambda x: float(f"{valley(x) * 7:.4e}") / 7,
        "relative": lambda x: valley(x) * (1 + 1e-3 * rng.normal()),
        "absolute": lambda x: valley(x) - 3 + 3e-3 * rng.normal(),
        "failing": lambda x: np.nan if rng.random() < 0.15 and list(x) != START else valley(x),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["exact", "digits", "decimals", "single", "hidden digits", "relative", "absolute", "failing"]
)
def test_a_blurred_valley_is_solved_in_few_calls(kind):
    calls, _ = calls_of(blurred(kind), START, 80)
    assert min(map(valley, calls)) < 3.01


@pytest.mark.parametrize(
    ("kind", "truth"), [("exact", 0), ("digits", 1e-4 / 12**0.5), ("relative", 3e-3), ("absolute", 3e-3)]
)
def test_the_noise_is_found(kind, truth):
    run, _ = run_of(blurred(kind), START, 110)
    assert truth / 2 <= noise_of_f(run.state.method_state) <= 2 * truth


@pytest.mark.parametrize(
    ("values", "spacing"),
    [
        ([123.45, 7.0012, 0.031416], [1e-2, 1e-4, 1e-6]),
        ([123.45, 7.01, 0.03], [1e-2, 1e-2, 1e-2]),
        ([1.2345e-200, -6.7e150], [1e-204, 1e146]),
        ([1 / 3, 0.5], [2.0**-52 / 3, 2.0**-53]),
    ],
)
def test_rounding_is_read_from_the_digits(values, spacing):
    column = np.array(values)[:, None]
    assert noise.resolution(column, column)[:, 0] == pytest.approx(spacing, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", ["digits", "relative"])
def test_it_ends_by_itself_on_a_blurred_function(kind):
    calls, result = calls_of(blurred(kind), START, 0)
    assert len(calls) < 600 and valley(result.x) < 3.02


def test_it_slides_along_a_wall_of_failures():
    def walled(x):
        return np.nan if x[0] + 2 * x[1] > 4 else (x[0] - 3) ** 2 + (x[1] - 3) ** 2

    # The nearest point of the wall is (2, 1).
    assert calls_of(walled, [-2.0, 2.5], 100)[1].fun == pytest.approx(5, abs=0.02)


def test_the_bounds_set_the_scale():
    units = np.array([1e-9, 1.0, 1e7])
    calls, _ = calls_of(lambda x: valley(x / units), START * units, 70, bounds=np.outer(units, [-3, 3]))
    assert min(valley(x / units) for x in calls) < 3.01 and (np.abs(calls) <= 3 * units).all()


@pytest.mark.parametrize("digits", [6, 17])
def test_from_an_infeasible_start_each_call_is_f_and_the_constraints_at_one_point(digits):
    """Problem 71 of Hock and Schittkowski."""
    asked = set()

    def printed(value, x=None):
        asked.update([] if x is None else [tuple(x)])
        return float(f"{value:.{digits}g}")

    constraints = [
        {"type": "ineq", "fun": lambda x: printed(x.prod() - 25, x)},
        {"type": "eq", "fun": lambda x: printed(x @ x - 40, x)},
    ]
    calls, result = calls_of(
        lambda x: printed(x[0] * x[3] * x[:3].sum() + x[2]),
        [1, 5, 5, 1],
        25,
        bounds=[(1, 5)] * 4,
        constraints=constraints,
    )
    assert result.x == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=0.02)
    assert asked == set(map(tuple, calls))


def test_constraints_that_contradict_each_other_are_called_infeasible():
    run = last_run("MINIMIZE x + y; SUBJECT TO x^2 + y^2 <= 1; SUBJECT TO x >= 2; START 3, 1; CONDITION TRUST; GO 0,0")
    assert run["outcome"] == "infeasible" and run["evaluations"] < 400


@pytest.mark.parametrize(
    ("formula", "start", "outcome"),
    [
        ("(x - 2)^2", "0", "minimum"),
        ("x + 2*y", "1, 1", "unbounded"),
        ("-exp(x) + y^2", "1, 1", "unbounded"),
        ("1e200*((x - 1)^2 + (y - 2)^2 + 1)", "3, 3", "minimum"),
        ("1e-200*((x - 1)^2 + (y - 2)^2 + 1)", "3, 3", "minimum"),
        ("exp(40*x) - x + y^2", "1, 1", "minimum"),
        ("(x - 1)^2 + 0*y", "3, 3", "minimum"),
        ("x - log(x) + y - sqrt(y)", "9, 9", "minimum"),
    ],
)
def test_extreme_functions_end_rightly(formula, start, outcome):
    run = last_run(f"MINIMIZE {formula}; START {start}; CONDITION TRUST; INITIAL MXITER=400; GO 0,0")
    assert run["outcome"] == outcome, run["message"]


def test_a_constant_ends_soon_and_nearby():
    calls, _ = calls_of(lambda x: 4.0, [1.0, 2.0], 0)
    assert len(calls) < 200 and np.abs(calls[:20]).max() < 1e3


def test_a_batch_has_distinct_points_and_saves_iterations():
    def solved_at(batch):
        calls, result = calls_of(valley, START, 40 * batch + 30, options={"BATCH": batch})
        assert len({tuple(x) for x in calls[: 10 * batch]}) == 10 * batch
        counts = [row["evaluations"] for row in result.history]
        assert set(np.diff(counts[1:10])) == {batch}
        return next(index for index, row in enumerate(result.history) if row["f"] < 3.001)

    assert solved_at(4) < 0.7 * solved_at(1)


def test_known_points_take_the_place_of_the_first_calls():
    run, tools = run_of(lambda x: (x[0] - 1) ** 2 + (x[1] + x[0]) ** 2, [2.0, 2.0], 0)
    known = tools.at_each(list(np.random.default_rng(0).uniform(0, 2, (12, 2)) - [0, 2]))
    method, before = METHODS["TRUST"], run.evaluator.calls
    state = method.start_from(run.start, [*known, known[0], run.start], tools)
    assert len(state.xs) == 13 and state.point.f == min(each.f for each in known)
    state = method.step(method.step(state, tools), tools)
    assert run.evaluator.calls == before + 2 and state.point.f < 1e-4


def test_the_models_predict_f_and_know_when_to_stop():
    run, tools = run_of(blurred("digits"), START, 12)
    assert has_models(run.state.method_state) and outlook(run.state.method_state, tools).more_calls_may_pay
    run, tools = run_of(blurred("digits"), START, 75)
    state, calls = run.state.method_state, run.evaluator.calls
    best = outlook(state, tools)
    assert not best.more_calls_may_pay and best.x == pytest.approx([1, 1, -2], abs=0.02)
    assert abs(best.f - valley(best.x)) < 4 * best.deviation < 1e-3
    for spread in (0.001, 0.03, 0.3):
        xs = state.point.x + spread * np.random.default_rng(0).normal(size=(50, 3))
        prediction, truth = predict(state, xs), np.array([valley(x) for x in xs])
        errors = np.abs(prediction.outputs[:, 0] - truth)
        assert np.median(errors / prediction.deviations[:, 0]) < 4
        # Far from the calls that it remembers, it need only know that it is unsure.
        assert spread > 0.1 or np.median(errors) < 1e-4 + 0.05 * np.ptp(truth)
    assert run.evaluator.calls == calls


def test_each_iteration_is_explained_and_its_calls_lie_in_the_region_that_is_shown():
    run, tools = run_of(blurred("relative"), START, 0)
    method, said = METHODS["TRUST"], []
    state = method.start(run.start, tools)
    for _ in range(60):
        region, fitted = method.geometry(state, tools)
        assert (fitted.xs == state.point.x).all(axis=1).any()
        before, state = state, method.step(state, tools)
        assert np.linalg.norm(np.linalg.solve(region.factor, state.xs[-1] - region.centre)) < 1.01
        said += method.explain(before, state, Trials(0, ()), tools)
    for words in ("They now have 4", "promised a gain of", "knew least", "found some", "allow for an error of"):
        assert any(words in each for each in said)


def test_twenty_variables_from_a_start_with_accidentally_small_ones():
    def bowl(x):
        return ((x - 1.3) ** 2).sum() + (np.diff(x) ** 4).sum()

    start = np.append(np.random.default_rng(0).uniform(-1, 3, 18), [0.02, -0.01])
    assert calls_of(bowl, start, 250)[1].fun < 1e-3 * bowl(start)
