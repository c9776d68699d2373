"""Each verdict in words: one sentence of reasons and, short of a minimum, what to try next."""

import numpy as np

from interopt.engine.verdict.curvature import Survey
from interopt.engine.verdict.gradient_check import Mismatch
from interopt.engine.verdict.neighbourhood import Ground
from interopt.errors import counted, listing
from interopt.methods.verdict import Finding, Outcome, Trouble
from interopt.numerics.arrays import Vector


class _Words:
    """`MAXIMIZE` turns every word of height round."""

    def __init__(self, ground: Ground) -> None:
        pick = int(ground.gate.problem.maximize)
        self.minimum = ("minimum", "maximum")[pick]
        self.rises = ("rises", "falls")[pick]
        self.falls = ("falls", "rises")[pick]
        self.lower = ("lower", "higher")[pick]
        self.drop = f"{ground.deepest.drop:.3g}"


def minimum(ground: Ground, survey: Survey, flat: int) -> Finding:
    words, held = _Words(ground), ground.active.count
    if held:
        evidence = f"the slope is balanced by {counted(held, 'active constraint')}"
        where = "every feasible direction"
    else:
        evidence, where = "the slope vanishes", "every direction"
    if not survey.is_complete:
        where = f"all {len(survey.firm) + len(survey.soft)} directions probed"
    if flat:
        where += f" but {flat}, along which it stays level, so the {words.minimum} is not unique"
    noisy = ground.noise > 1e-11 * max(abs(ground.f), ground.fall)
    within = f", within the noise of {ground.noise:.0e} in f" if noisy else ""
    return Finding(
        Outcome.MINIMUM,
        f"A local {words.minimum}{within}: {evidence} and f {words.rises} in {where}.",
        is_level=flat > 0,
    )


def kink_minimum(ground: Ground) -> Finding:
    words = _Words(ground)
    return Finding(Outcome.MINIMUM, f"A local {words.minimum} at a kink: the slopes on all sides lead back to it.")


def saddle(ground: Ground, direction: Vector) -> Finding:
    words = _Words(ground)
    return Finding(
        Outcome.SADDLE,
        f"Level ground but no {words.minimum}: f {words.falls} by {words.drop} along {_mainly(ground, direction)}.",
        "SOLVE leaves this point and goes on; so does a NEW RUN from a point beside it.",
    )


def still_slopes(ground: Ground) -> Finding:
    words = _Words(ground)
    return Finding(
        Outcome.STALLED,
        f"No {words.minimum} yet: the ground still slopes, and a probe found f {words.lower} by {words.drop}.",
        "SOLVE goes on from here, or choose another method with CONDITION.",
    )


def lower_nearby(ground: Ground, turns_up: bool) -> Finding:
    if not turns_up:
        return plateau(ground)
    words = _Words(ground)
    return Finding(
        Outcome.SADDLE if ground.noise <= 1e3 * ground.rounding else Outcome.STALLED,
        f"Level ground but no {words.minimum}: close by, f is {words.lower} by {words.drop}.",
        "SOLVE goes on from there.",
    )


def constraint_lets_go(ground: Ground) -> Finding:
    words = _Words(ground)
    return Finding(
        Outcome.STALLED,
        f"No {words.minimum} yet: f {words.falls} by {words.drop} on moving off an active constraint.",
        "SOLVE goes on from here.",
    )


def plateau(ground: Ground) -> Finding:
    words = _Words(ground)
    further = f", and further off it is {words.lower} by {words.drop}" if ground.deepest.drop > ground.threshold else ""
    return Finding(
        Outcome.STALLED,
        f"A plateau: f levels off here without turning, so nothing shows a {words.minimum}{further}.",
        "Start where f still changes, or bound the variables.",
        Trouble.PLATEAU,
    )


def kink(ground: Ground) -> Finding:
    words = _Words(ground)
    onward = (
        f"along it f {words.falls} by a further {words.drop}"
        if ground.deepest.drop > ground.threshold
        else f"the probes could not show that it is a {words.minimum}"
    )
    return Finding(
        Outcome.STALLED,
        f"Stuck on a kink: f is not smooth here, and {onward}.",
        "SOLVE or CONDITION SIMPLEX can follow a kink.",
        Trouble.KINK,
    )


def edge(ground: Ground) -> Finding:
    return Finding(
        Outcome.STALLED,
        f"Stuck at the edge of ground where f is undefined, so no {_Words(ground).minimum} can be shown.",
        "State that edge as a bound or a constraint, with SUBJECT TO.",
        Trouble.EDGE,
    )


def pole(ground: Ground) -> Finding:
    return Finding(
        Outcome.UNBOUNDED,
        f"f is unbounded: it {_Words(ground).falls} without limit towards a pole at this point.",
        "Check the formula, or keep the variables away from the pole with SUBJECT TO.",
    )


def noise(ground: Ground) -> Finding:
    words = _Words(ground)
    return Finding(
        Outcome.STALLED,
        f"Noise of {ground.noise:.0e} in f misled the method: a wider probe found f {words.lower} by {words.drop}.",
        "SOLVE allows for the noise; so does CONDITION SIMPLEX.",
        Trouble.NOISE,
    )


def wrong_gradient(ground: Ground, wrong: list[Mismatch]) -> Finding:
    problem, first = ground.gate.problem, wrong[0]
    names = listing(problem.names[each.variable] for each in wrong)
    return Finding(
        Outcome.STALLED,
        f"The gradient is wrong in {names}: for {problem.names[first.variable]} it gives "
        f"{problem.sign * first.given:.4g}, but the values of f give {problem.sign * first.measured:.4g}.",
        "Correct the gradient, or leave it out: G$PAR AUTO uses differences.",
        Trouble.WRONG_GRADIENT,
    )


def _mainly(ground: Ground, direction: Vector) -> str:
    shares = np.abs(ground.unit(direction) / ground.sizes)
    return listing((ground.gate.problem.names[index] for index in np.flatnonzero(shares > 0.3)), most=4)
