"""Problems whose truth is known by construction: a shape in u, v, w and z, then turned, shifted and scaled."""

import re

import numpy as np

from interopt import minimize

# Each has a minimum at 0, and no other stationary point nearby that is not one too.
MINIMA = [
    "u^4 + v^4",
    "u^4 + v^4 + w^4 - 1.9*u^2*v^2",
    "(v - u^2)^2 + u^4",
    "100*(v - u^2)^2 + u^6 + w^2",
    "(u + 10*v)^2 + 5*(w - z)^2 + (v - 2*w)^4 + 10*(u - z)^4",
    "(w - u*v)^2 + u^4 + v^4",
    "u^2 + 0*v",
    "(v - u^2)^2",
    "((u + 1)^2 + v^2 - 1)^2 + w^2",
    "((u + 1)*(v + 1) - 1)^2 + w^4",
    "u^2 + 1e-8*v^2",
]
# Each is stationary at 0, where f = 0, and lower close by. Further out it rises again.
NON_MINIMA = [
    "(v - u^2)*(v - 2*u^2) + u^6",
    "1000*w^2 + (v - u^2)*(v - 2*u^2) + u^6",
    "u^4 + v^4 + w^4 - 2.1*u^2*v^2 + (u^2 + v^2)^3/10",
    "100*w^2 + u^4 + v^4 - 2.1*u^2*v^2 + (u^2 + v^2)^3/10",
    "(v - u^2)^2 + u^5 + u^6",
    "10*(w - u^2 - u*v)^2 + u^4 + v^4 - 2.2*u^2*v^2 + (u^2 + v^2)^3/5",
    "u^4 - v^6 + v^8",
    "w^2 + u^3 - 3*u*v^2 + (u^2 + v^2)^2",
]
# Each falls for ever, and has no minimum.
ASYMPTOTES = [
    "exp(-u) + v^2",
    "1/sqrt(1 + (u + 2)^2) + v^2 + 10*w^2",
    "exp(-u) + (v - u^2/10)^2",
    "exp(-u) + v^4",
    "log(1 + exp(-u)) + v^2 + 0*w",
    "((u + 2)*(v + 1) - 1)^2 + (v + 1)^2",
]
CONSTRAINTS = {"side": [("ineq", "u")], "surface": [("eq", "t - u^2/2 - u*v/3")]}


def disguised(shape, seed, *, from_centre, limit=None):
    """A formula, its start, its constraints, and a function that gives the shape's own value.

    `limit` is "bound", for u >= 0 and no turn, "side" for the same after a turn, or "surface" for one more variable,
    which a curved equality ties to the others.
    """
    rng = np.random.default_rng(seed)
    letters = sorted(set(re.findall(r"\b[uvwz]\b", shape))) + ["t"] * (limit == "surface")
    size = len(letters)
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0] if limit != "bound" and seed % 4 else np.eye(size)
    units = 10 ** rng.uniform(-3, 3, size) if seed % 3 else np.ones(size)
    centre = units * rng.uniform(0.5, 3, size) * rng.choice((-1, 1), size) * (seed % 5 > 0)
    height, offset = 10 ** rng.uniform(-6, 6), rng.choice((0, 1, -3))
    own = {
        letter: "(" + " + ".join(f"({turn[i, k] / units[k]})*(x{k} - ({centre[k]}))" for k in range(size)) + ")"
        for i, letter in enumerate(letters)
    }

    def written(text):
        return re.sub(r"\b[uvwzt]\b", lambda match: own[match[0]], text)

    place = np.zeros(size) if from_centre else rng.uniform(0.2, 0.8, size)
    constraints = [(kind, written(text)) for kind, text in CONSTRAINTS.get(limit, [])]
    bounds = [(centre[0], None)] + [(None, None)] * (size - 1) if limit == "bound" else None
    pull = " + t - u^2/2 - u*v/3" * (limit == "surface")
    formula = f"{height}*({offset} + {written(shape + pull)})"
    return formula, centre + units * (turn.T @ place), bounds, constraints, lambda f: f / height - offset


def function_of(formula):
    code = compile(re.sub(r"x(\d)", r"x[\1]", formula).replace("^", "**"), "formula", "eval")
    return lambda x: eval(code, {"x": x, "exp": np.exp, "log": np.log, "sqrt": np.sqrt})


def solved(shape, seed, *, as_values, from_centre, limit=None, method=None):
    """The result, and the shape's own value there."""
    formula, start, bounds, constraints, own_value = disguised(shape, seed, from_centre=from_centre, limit=limit)
    with np.errstate(all="ignore"):
        result = minimize(
            function_of(formula) if as_values else formula,
            start,
            method=method,
            bounds=bounds,
            constraints=[{"type": kind, "fun": function_of(text)} for kind, text in constraints],
            options={"maxiter": 60 if limit else 2000},
        )
    return result, own_value(result.fun)
