"""Seeded fits with right and with wrong models, to count the doubts that they raise."""

import numpy as np

from interopt.problems.data.table import Column, Table
from interopt.problems.fit.goodness.assessment import goodness_of
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import parse_fit

DECAY, PEAK = "y = a*exp(-x/b) + c", "y = a*exp(-(x - b)^2/0.01) + c"


def assessed(text, start, **columns):
    """The goodness of the fit nearest to the start, by Gauss and Newton's method with halved steps."""
    count = len(columns["y"])
    table = Table("d.csv", tuple(Column(name, name, 1.0 * v) for name, v in columns.items()), np.arange(count) + 2, "")
    fit = Fit(parse_fit(text), {}, table)
    x = np.array(start, float)
    for _ in range(30):
        factor, side = fit.linearized(x)
        step, f = np.linalg.lstsq(factor, -side)[0], fit.value(x)
        x = next((x + step / 2**k for k in range(12) if fit.value(x + step / 2**k) <= f), x)
        if f - fit.value(x) < 1e-7 * f:
            break
    return goodness_of(fit, x, fit.value(x), np.ones(len(x), bool), 0, is_final=True)


def right_fits(rng, count):
    """By name, a function that makes the data and judges their true model."""
    x, noise = np.sort(rng.uniform(0, 1, count)), rng.normal(size=count)
    decay, peak, g = np.exp(-x / 0.3), np.exp(-((x - 0.5) ** 2) / 0.01), np.arange(count) % 3
    doses, sigma = 10.0 ** (np.arange(count) % 6 - 3), 0.01 + 0.05 * x
    return {
        "line": lambda: assessed("y = a*x + b", [1, 1], x=x, y=2 * x + noise),
        "decay": lambda: assessed(DECAY, [1, 0.3, 0], x=x, y=decay + 0.02 * noise),
        "sigma": lambda: assessed(f"{DECAY} SIGMA s", [1, 0.3, 0], x=x, y=decay + sigma * noise, s=sigma),
        "unweighted counts": lambda: assessed(PEAK, [900, 0.5, 20], x=x, y=rng.poisson(900 * peak + 20)),
        "relative noise": lambda: assessed(DECAY, [1, 0.3, 0], x=x, y=decay * (1 + 0.05 * noise)),
        "counts": lambda: assessed(f"{DECAY} POISSON", [50, 0.3, 4], x=x, y=rng.poisson(50 * decay + 4)),
        "few counts": lambda: assessed("y = a*exp(-x/b) POISSON", [9, 0.15], x=x, y=rng.poisson(9 * decay**2)),
        "groups": lambda: assessed("y = a[g]*x + b", [1] * 4, x=x, g=g, y=g * x + 0.1 * noise),
        "replicates": lambda: assessed("y = a*x/(b + x)", [1, 1], x=doses, y=doses / (1 + doses) + 0.02 * noise),
        "robust": lambda: assessed("y = a*x + b ROBUST 1", [1, 1], x=x, y=x + rng.standard_t(2, count)),
        "circle": lambda: assessed(
            "1 = hypot(x - a, y - b)/c",
            [0, 0, 1],
            x=np.cos(6 * x) + 0.02 * noise,
            y=np.sin(6 * x) + rng.normal(0, 0.02, count),
        ),
    }


def wrong_fits(rng, count):
    x, noise, g = np.linspace(0, 1, count), rng.normal(size=count), np.arange(count) % 2
    decay, peak, spike = np.exp(-x / 0.3), np.exp(-((x - 0.5) ** 2) / 0.01), np.arange(count) == rng.integers(count)
    thin, tone = np.exp(-(((x - 0.8) * count / 2) ** 2)), np.sin(1.9 * count * x)
    return {
        "line for a bend": lambda: assessed("y = a*x + b", [1, 1], x=x, y=x**2 + 0.01 * noise),
        "one decay for two": lambda: assessed(DECAY, [1, 0.2, 0], x=x, y=decay + decay**8 + 0.004 * noise),
        "missed thin peak": lambda: assessed(PEAK, [1, 0.5, 0], x=x, y=peak + thin / 2 + 0.02 * noise),
        "wrong frequency": lambda: assessed("y = a*sin(b*x)", [1, 9], x=x, y=tone + 0.1 * noise),
        "one outlier": lambda: assessed(DECAY, [1, 0.3, 0], x=x, y=decay + 0.01 * (noise + 15 * spike)),
        "one group bent": lambda: assessed("y = a[g]*x + b[g]", [1] * 4, x=x, g=g, y=x + g * x**2 + 0.01 * noise),
        "sigma halved": lambda: assessed("y = a*x + b SIGMA 0.5", [1, 1], x=x, y=x + noise),
        "line for counts": lambda: assessed("y = a*x + b POISSON", [0, 50], x=x, y=rng.poisson(100 * peak + 20)),
    }
