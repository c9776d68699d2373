"""The suite `experiments` of budget.py: 30 noisy measurements of three bounded factors, as in `MINIMIZE ASK`.

The possible gain is from the start, which is the middle of the bounds or a random point, to the true minimum. The noise
is a tenth of it. The score is the share of that gain which the answer truly has.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.optimize

from interopt.engine.evaluation.resources import Resources
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.studies.solving import run_to_the_end
from interopt.numerics.bounds import Bounds
from interopt.problems.code import Measurement
from interopt.problems.simulators.black_box import objective_of

LOW, HIGH = np.array([20.0, 1.0, 0.1]), np.array([90.0, 12.0, 0.9])
MEASUREMENTS, SEEDS = 30, 20

# Of the offset from a random centre, in shares of the ranges; and of that offset after a random rotation.
SURFACES = {
    "bowl": lambda d, turned: turned**2 @ [1, 2, 4],
    "peak": lambda d, turned: -np.exp(-(turned**2 @ [1, 2, 3]) / 0.35),
    "skewed": lambda d, turned: (np.exp(3 * d) - 3 * d).sum(),
    "bent ridge": lambda d, turned: 8 * (d[1] - 1.5 * d[0] ** 2) ** 2 + d[0] ** 2 + 2 * abs(d[2]) ** 1.5,
    "cone": lambda d, turned: np.sqrt(0.01 + turned**2 @ [1, 1, 3]),
    "at a bound": lambda d, turned: -np.tanh(2 * d[0] + 1) / (1 + 5 * d[1] ** 2 + 2 * d[2] ** 2),
}


def ours(method, measure, start):
    problem = replace(objective_of(Measurement(("heat", "hours", "share"))).problem, given_bounds=Bounds(LOW, HIGH))
    settings = Settings(method_name=method, budget=MEASUREMENTS)
    run = Run(problem, start, settings, Resources(measure=lambda code, x: measure(x)))
    run_to_the_end(run)
    return run.state.point.x


def cobyqa(measure, start):
    """Scaled by the bounds, and with a first radius to suit them, which is much better than its defaults here."""
    options = {"maxfev": MEASUREMENTS, "scale": True, "initial_tr_radius": 0.5}
    bounds = scipy.optimize.Bounds(LOW, HIGH)
    return scipy.optimize.minimize(measure, start, method="COBYQA", bounds=bounds, options=options).x


def score(solver, surface, seed):
    random = np.random.default_rng(seed)
    centre, rotation = random.uniform(0.15, 0.85, 3), np.linalg.qr(random.normal(size=(3, 3)))[0]
    start = LOW + (HIGH - LOW) * (0.5 if seed % 2 else random.random(3))

    def true(x):
        offset = (x - LOW) / (HIGH - LOW) - centre
        return float(SURFACES[surface](offset, rotation @ offset))

    least = scipy.optimize.minimize(true, LOW + (HIGH - LOW) * centre, bounds=scipy.optimize.Bounds(LOW, HIGH)).fun
    gain, readings = true(start) - least, []

    def measure(x):
        readings.append(true(x) + gain / 10 * random.standard_normal())
        return readings[-1]

    answer = solver(measure, start)
    assert len(readings) <= MEASUREMENTS
    return (true(start) - true(answer)) / gain


def report(method, run_all):
    print(f"\nexperiments: the median share of the gain, over {SEEDS} seeds\n{'':12}{'interopt':>10}{'COBYQA':>10}")
    scores = {
        surface: [
            list(run_all(partial(score, solver, surface), range(SEEDS))) for solver in (partial(ours, method), cobyqa)
        ]
        for surface in SURFACES
    }
    for label, both in (scores | {"all": np.hstack(list(scores.values()))}).items():
        print(f"{label:12}{''.join(f'{each:10.2f}' for each in np.median(both, axis=1))}")
