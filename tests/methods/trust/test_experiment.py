"""TRUST on an f that a person measures."""

from dataclasses import replace

import numpy as np
import pytest

from interopt.engine.evaluation.resources import Resources
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.studies.solving import run_to_the_end
from interopt.engine.tools.toolbox import Toolbox
from interopt.methods.trust.outlook import outlook
from interopt.numerics.bounds import Bounds
from interopt.problems.code import Measurement
from interopt.problems.simulators.black_box import objective_of

BOUNDS = Bounds(np.array([20.0, 0.1]), np.array([90.0, 0.9]))
BEST = np.array([66.0, 0.31])


def peak(x):
    return -10 * np.exp(-(((x - BEST) / [35, 0.4]) ** 2).sum())


def experiment(read, budget, bounds=BOUNDS):
    """The run, with the settings that it asked for and their readings."""
    asked, readings = [], []

    def measure(code, x):
        asked.append(x.copy())
        readings.append(read(x))
        return readings[-1]

    problem = replace(objective_of(Measurement(("heat", "share"))).problem, given_bounds=bounds)
    settings = Settings(method_name="TRUST", max_evaluations=budget)
    run = Run(problem, np.array([40.0, 0.6]), settings, Resources(measure=measure))
    run_to_the_end(run)
    return run, np.array(asked), np.array(readings)


def noisy(seed):
    rng = np.random.default_rng(seed)
    return lambda x: peak(x) + 0.7 * rng.normal()


def test_it_begins_across_the_bounds_and_asks_for_round_settings_once_each():
    _, asked, _ = experiment(noisy(0), 25)
    assert (np.ptp(asked[:7], axis=0) > 0.75 * (BOUNDS.upper - BOUNDS.lower)).all()
    assert all(BOUNDS.contain(x) for x in asked) and len(np.unique(asked, axis=0)) == len(asked) == 25
    assert all(each == float(f"{each:.3g}") for each in asked.flat)


def test_the_fitted_best_beats_the_luckiest_reading_and_knows_its_uncertainty():
    fitted, lucky, errors = [], [], []
    for seed in range(10):
        run, asked, readings = experiment(noisy(seed), 25)
        best = outlook(run.state.method_state, Toolbox(run.objective(), run.settings))
        fitted.append(peak(run.state.point.x) + 10)
        lucky.append(peak(asked[readings.argmin()]) + 10)
        errors.append((best.f - peak(best.x)) / best.deviation)
    assert np.mean(fitted) < min(0.3, np.mean(lucky))
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 2


@pytest.mark.parametrize("bounds", [BOUNDS, Bounds.none(2)])
def test_careful_readings_give_a_close_answer(bounds):
    run, _, _ = experiment(lambda x: round(peak(x), 3), 45, bounds)
    assert peak(run.state.point.x) < -9.98


def test_failed_measurements_are_stepped_round():
    run, _, readings = experiment(lambda x: np.nan if x[0] > 75 else peak(x), 25)
    assert 0 < np.isnan(readings).sum() < 7 and peak(run.state.point.x) < -9.8
