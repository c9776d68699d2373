"""Seeded problems with kinks, each with its least value from a linear program, a smooth program or a closed form."""

from typing import NamedTuple

import numpy as np
from scipy import optimize


class Kinked(NamedTuple):
    function: object
    formula: str
    start: np.ndarray
    bounds: list | None
    least: float


def _linear(row, constant):
    return "(" + " + ".join(f"({a!r})*x{i + 1}" for i, a in enumerate(row.tolist())) + f" + ({float(constant)!r}))"


def _data(random, n, bounded):
    rows = random.standard_normal((3 * n + 2, n))
    right = rows @ random.standard_normal(n) + random.standard_normal(len(rows))
    return rows, right, [(-0.5, 0.7)] * n if bounded else None


def _linear_program(rows, right, slack, costs, bounds, least_slack=None):
    """The least of costs·s with rows·x - right <= slack·s."""
    n = rows.shape[1]
    limits = (bounds or [(None, None)] * n) + [(least_slack, None)] * len(costs)
    return optimize.linprog(np.r_[np.zeros(n), costs], np.c_[rows, -slack], right, bounds=limits).fun


def _minimax(a, b, bounds):
    least = _linear_program(np.r_[a, -a], np.r_[b, -b], np.ones((2 * len(b), 1)), [1], bounds)
    formula = "max(" + ", ".join(f"abs{_linear(*each)}" for each in zip(a, -b, strict=True)) + ")"
    return Kinked(lambda x: np.abs(a @ x - b).max(), formula, np.zeros(a.shape[1]), bounds, least)


def minimax(random, n, bounded):
    return _minimax(*_data(random, n, bounded))


def minimax_polynomial(random, n, bounded):
    t = np.linspace(0, random.uniform(1, 4), 50)
    return _minimax(np.vander(t, min(n, 8)), np.sqrt(t + 0.2), [(-0.5, 0.7)] * min(n, 8) if bounded else None)


def least_deviations(random, n, bounded):
    a, b, bounds = _data(random, n, bounded)
    one = np.eye(len(b))
    least = _linear_program(np.r_[a, -a], np.r_[b, -b], np.r_[one, one], np.ones(len(b)), bounds)
    formula = " + ".join(f"abs{_linear(*each)}" for each in zip(a, -b, strict=True))
    return Kinked(lambda x: np.abs(a @ x - b).sum(), formula, np.zeros(n), bounds, least)


def hinge(random, n, bounded):
    a, _, bounds = _data(random, n, bounded)
    a += 0.1
    least = _linear_program(-a, -np.ones(len(a)), np.eye(len(a)), np.ones(len(a)), bounds, 0)
    formula = " + ".join(f"max(0, {_linear(-row, 1)})" for row in a)
    return Kinked(lambda x: np.maximum(0, 1 - a @ x).sum(), formula, np.zeros(n), bounds, least)


def lasso(random, n, bounded):
    a, b, bounds = _data(random, n, bounded)
    weight, x = float(0.6 * np.abs(a.T @ b).max()), np.zeros(n)
    for _ in range(200):
        for i, column in enumerate(a.T):
            pull = column @ (b - a @ x) + column @ column * x[i]
            x[i] = np.sign(pull) * max(abs(pull) - weight / 2, 0) / (column @ column)
            x[i] = np.clip(x[i], *bounds[i]) if bounds else x[i]

    def function(x):
        return ((a @ x - b) ** 2).sum() + weight * np.abs(x).sum()

    terms = [f"{_linear(*each)}^2" for each in zip(a, -b, strict=True)] + [
        f"{weight!r}*abs(x{i + 1})" for i in range(n)
    ]
    return Kinked(function, " + ".join(terms), np.full(n, 0.3), bounds, function(x))


def quadratics(random, n, bounded):
    """The slopes at `centre` add up to 0, so the maximum is least there."""
    slopes, centre = random.standard_normal((n // 2 + 1, n)), random.uniform(-0.4, 0.6, n)
    slopes -= slopes.mean(axis=0)
    curvatures = 10 ** random.uniform(-1, 1, slopes.shape)
    pieces = (
        " + ".join(f"{q!r}*(x{i + 1} - ({c!r}))^2" for i, (q, c) in enumerate(zip(row, centre.tolist(), strict=True)))
        + f" + {_linear(slope, -slope @ centre)}"
        for row, slope in zip(curvatures.tolist(), slopes, strict=True)
    )
    return Kinked(
        lambda x: 1 + (curvatures @ (x - centre) ** 2 + slopes @ (x - centre)).max(),
        f"1 + max({', '.join(pieces)})",
        np.zeros(n),
        [(-0.5, 0.7)] * n if bounded else None,
        1.0,
    )


def rosenbrock(random, n, bounded):
    n = min(n, 4)
    formula = "(1 - x1)^2 + " + " + ".join(f"8*abs(x{i + 1} - x{i}^2)" for i in range(1, n))
    return Kinked(
        lambda x: (1 - x[0]) ** 2 + 8 * np.abs(x[1:] - x[:-1] ** 2).sum(),
        formula,
        random.uniform(-1.5, 0.5, n),
        [(-2, 0.5)] + [(-2, 2)] * (n - 1) if bounded else None,
        0.25 if bounded else 0.0,
    )


def nesterov(random, n, bounded):
    """It has one local minimum, and 2^(n-1) - 1 other points where 0 is in the hull of the gradients."""
    n = min(n, 3)
    formula = "abs(x1 - 1)/4 + " + " + ".join(f"abs(x{i + 1} - 2*abs(x{i}) + 1)" for i in range(1, n))
    return Kinked(
        lambda x: abs(x[0] - 1) / 4 + np.abs(x[1:] - 2 * np.abs(x[:-1]) + 1).sum(),
        formula,
        random.uniform(-1.5, 0.5, n),
        [(-2, 2)] * n if bounded else None,
        0.0,
    )


KINDS = (minimax, minimax_polynomial, least_deviations, hinge, lasso, quadratics, rosenbrock, nesterov)
