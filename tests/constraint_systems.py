"""Systems of constraints whose truth is known by construction, in coordinates that are turned, shifted and scaled."""

import re
from typing import NamedTuple

import numpy as np
from support import last_run

from interopt import minimize


class System(NamedTuple):
    """In the variables u, v and w. `least` lists f at the local minima, and is empty if no point is feasible."""

    objective: str
    constraints: str
    least: tuple[float, ...] = ()


BALL, BOWL = "u**2 + v**2 + w**2", "(u - 0.3)**2 + v**2 + 2*w**2"
REGULAR = {
    "linear": System(BALL, "u + v >= 2; u - v <= 1; w >= -1", (2,)),
    "repeated": System(BALL, "u + v + w = 3; 2*u + 2*v + 2*w = 6; u + v + w >= 3", (3,)),
    "ball": System("u", f"{BALL} <= 1", (-1,)),
    "repeated sphere": System("u", f"{BALL} = 1; 3*({BALL}) = 3", (-1,)),
    "outside a ball": System(BOWL, f"{BALL} >= 4", (1.7**2,)),
    "circle": System("u", f"{BALL} = 2; w = 1", (-1,)),
    "product": System(BALL, "u*v*w = 1", (3,)),
    "valley": System("(u - 1)**2 + w**2", "10*(v - u**2) = 0; v >= 4", (1, 9)),
    "far": System(BALL, "u + v >= 2000", (2e6,)),
    "thin slab": System(BALL, "u >= 1; u <= 1.0001", (1,)),
    "thin lens": System("v", f"{BALL} <= 1; (u - 1.9998)**2 + v**2 + w**2 <= 1", (-((1 - 0.9999**2) ** 0.5),)),
    "thin wedge": System(BALL, "v >= 1 - 0.001*u; v <= 0.99 + 0.001*u", (25 + 0.995**2,)),
}
TOUCHING = {
    "parabola": System("5 + u + w**2", "v = u**2; v = 0", (5,)),
    "quartic": System("5 + u + w**2", "v = u**4; v = 0", (5,)),
    "quartic gap": System("u + w**2", "v >= u**4; v <= 0", (0,)),
    "eighth power": System("1 + (u - 0.1)**2 + w**2", "v = u**8; v = 0", (1.01,)),
    "balls": System("1 + v", f"{BALL} <= 1; (u - 2)**2 + v**2 + w**2 <= 1", (1,)),
    "cusp": System("(u - 2)**2 + v**2 + w**2", "v <= (1 - u)**3; v >= 0", (1,)),
    "squared": System("1 + u + v**2 + w**2", "u**2 <= 0", (1,)),
}
INFEASIBLE = {
    "slab": System(BOWL, "u + v >= 3; u + v <= 1"),
    "triangle": System(BOWL, "u >= 1; v >= 1; u + v <= 1"),
    "planes": System(BOWL, "u + v = 1; u - v = 0; u = 2"),
    "ball and plane": System("u + v", f"{BALL} <= 1; u + v >= 3"),
    "two balls": System(BOWL, f"{BALL} <= 1; (u - 3)**2 + v**2 + w**2 <= 1"),
    "spheres": System(BOWL, f"{BALL} = 1; {BALL} = 4"),
    "negative square": System(BOWL, "u**2 + v**2 = -1"),
    "negative quartic": System(BOWL, "u**4 + v**4 <= -1"),
    "hyperbola": System(BOWL, f"u*v >= 2; {BALL} <= 1"),
    "diamond": System(BOWL, "abs(u) + abs(v) <= 1; u >= 2"),
}
BARELY_INFEASIBLE = {
    "slab": System(BOWL, "u >= 1.001; u <= 1"),
    "balls": System("v", f"{BALL} <= 1; (u - 2.001)**2 + v**2 + w**2 <= 1"),
    "parabola": System(BOWL, "v = u**2 + 0.001; v = 0"),
}


def solved(system, seed, as_formula):
    """The outcome, f and the message, from a seeded start in seeded coordinates."""
    random = np.random.default_rng(seed)
    units = 10.0 ** (random.uniform(-3, 3) + random.uniform(-1, 1, 3))
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0] if seed % 4 else np.eye(3)
    shift = random.normal(size=3) * (seed % 3)
    start = (turn.T @ (2 * random.normal(size=3) - shift) * units).tolist()
    rows = [re.split(" ([<>]?=) ", each) for each in system.constraints.split("; ")]
    rows = [(f"{10 ** random.uniform(-2, 2):.3g}*(({left}) - ({right}))", relation) for left, relation, right in rows]
    matrix = turn / units
    if as_formula:
        script = [
            f"LET {name} = {a!r}*x1 + {b!r}*x2 + {c!r}*x3 + {offset!r}"
            for name, (a, b, c), offset in zip("uvw", matrix.tolist(), shift.tolist(), strict=True)
        ]
        script += [f"MINIMIZE {system.objective}", *(f"SUBJECT TO {row} {relation} 0" for row, relation in rows)]
        run = last_run("; ".join([*script, "START x1={!r}, x2={!r}, x3={!r}".format(*start), "SOLVE"]))
        return run["outcome"], run["f"], run["message"]

    def function(text):
        compiled = eval(f"lambda u, v, w: {text}")
        return lambda x: compiled(*(matrix @ x + shift))

    constraints = [
        {"type": "eq" if relation == "=" else "ineq", "fun": function("-" * (relation == "<=") + row)}
        for row, relation in rows
    ]
    result = minimize(function(system.objective), start, constraints=constraints)
    return result.outcome, result.fun, result.message


def is_false(system, outcome, f):
    if outcome == "minimum":
        return not any(abs(f - least) <= 1e-4 * max(1, abs(least)) for least in system.least)
    return outcome == "infeasible" and bool(system.least)
