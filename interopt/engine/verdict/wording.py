"""Each verdict in words: one sentence of reasons and, short of a minimum, what to try next."""

import numpy as np

from interopt.engine.derivatives.checking import Component
from interopt.engine.verdict.curvature import CurvatureAnalysis
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.errors import counted, listing
from interopt.methods.advice import Advice, Remedy
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import Vector

# A direction is described by the few variables that make up at least this share of it.
_MAIN_SHARE, _MOST_NAMED = 0.3, 4


class _Words:
    """The words for up and down, which `MAXIMIZE` swaps."""

    def __init__(self, local: Neighbourhood) -> None:
        pick = int(local.evaluator.problem.maximize)
        self.minimum = ("minimum", "maximum")[pick]
        self.rises = ("rises", "falls")[pick]
        self.falls = ("falls", "rises")[pick]
        self.lower = ("lower", "higher")[pick]
        self.decrease = f"{local.best_descent.decrease:.3g}"


def minimum(local: Neighbourhood, analysis: CurvatureAnalysis, flat: int) -> Verdict:
    words, held = _Words(local), local.active.count
    if held:
        evidence = f"the slope is balanced by {counted(held, 'active constraint')}"
        where = "every feasible direction"
    else:
        evidence, where = "the slope vanishes", "every direction"
    if not analysis.is_complete:
        where = f"all {len(analysis.positive_curvature) + len(analysis.degenerate)} directions probed"
    if flat:
        where += f" but {flat}, along which it stays level, so the {words.minimum} is not unique"
    within = f", within the noise of {local.noise:.0e} in f" if local.is_noisy else ""
    return Verdict(
        Outcome.MINIMUM,
        f"A local {words.minimum}{within}: {evidence} and f {words.rises} in {where}.",
        is_level=flat > 0,
    )


def kink_minimum(local: Neighbourhood) -> Verdict:
    words = _Words(local)
    return Verdict(Outcome.MINIMUM, f"A local {words.minimum} at a kink: the slopes on all sides lead back to it.")


def saddle(local: Neighbourhood, direction: Vector) -> Verdict:
    words = _Words(local)
    return Verdict(
        Outcome.SADDLE,
        f"Level ground but no {words.minimum}: f {words.falls} by {words.decrease} along {_mainly(local, direction)}.",
        Advice(Remedy.LEAVE_SADDLE),
    )


def not_stationary(local: Neighbourhood) -> Verdict:
    words = _Words(local)
    return Verdict(
        Outcome.STALLED,
        f"No {words.minimum} yet: the ground still slopes, and a probe found f {words.lower} by {words.decrease}.",
        Advice(Remedy.CONTINUE_OR_SWITCH),
    )


def lower_nearby(local: Neighbourhood, turns_up: bool) -> Verdict:
    if not turns_up:
        return plateau(local)
    words = _Words(local)
    return Verdict(
        Outcome.STALLED if local.is_noisy else Outcome.SADDLE,
        f"Level ground but no {words.minimum}: close by, f is {words.lower} by {words.decrease}.",
        Advice(Remedy.CONTINUE_FROM_PROBE),
    )


def descends_off_constraint(local: Neighbourhood) -> Verdict:
    words = _Words(local)
    return Verdict(
        Outcome.STALLED,
        f"No {words.minimum} yet: f {words.falls} by {words.decrease} on moving off an active constraint.",
        Advice(Remedy.CONTINUE),
    )


def plateau(local: Neighbourhood) -> Verdict:
    words = _Words(local)
    further = (
        f", and further off it is {words.lower} by {words.decrease}"
        if local.best_descent.decrease > local.threshold
        else ""
    )
    return Verdict(
        Outcome.STALLED,
        f"A plateau: f levels off here without turning, so nothing shows a {words.minimum}{further}.",
        Advice(Remedy.LEAVE_PLATEAU),
        StallCause.PLATEAU,
    )


def kink(local: Neighbourhood) -> Verdict:
    words = _Words(local)
    onward = (
        f"along it f {words.falls} by a further {words.decrease}"
        if local.best_descent.decrease > local.threshold
        else f"the probes could not show that it is a {words.minimum}"
    )
    return Verdict(
        Outcome.STALLED,
        f"Stuck on a kink: f is not smooth here, and {onward}.",
        Advice(Remedy.FOLLOW_KINK),
        StallCause.KINK,
    )


def edge(local: Neighbourhood) -> Verdict:
    return Verdict(
        Outcome.STALLED,
        f"Stuck at the edge of ground where f is undefined, so no {_Words(local).minimum} can be shown.",
        Advice(Remedy.STATE_DOMAIN),
        StallCause.EDGE,
    )


def pole(local: Neighbourhood) -> Verdict:
    return Verdict(
        Outcome.UNBOUNDED,
        f"f is unbounded: it {_Words(local).falls} without limit towards a pole at this point.",
        Advice(Remedy.AVOID_POLE),
    )


def noise(local: Neighbourhood) -> Verdict:
    words = _Words(local)
    return Verdict(
        Outcome.STALLED,
        f"Noise of {local.noise:.0e} in f misled the method: a wider probe found f {words.lower} by {words.decrease}.",
        Advice(Remedy.ALLOW_FOR_NOISE),
        StallCause.NOISE,
    )


def wrong_gradient(local: Neighbourhood, wrong: list[Component]) -> Verdict:
    problem, first = local.evaluator.problem, wrong[0]
    names = listing(problem.names[each.variable] for each in wrong)
    error = (
        f"gradient is wrong in {names}: for {problem.names[first.variable]} it gives "
        f"{problem.sign * first.given:.4g}, but the values of f give {problem.sign * first.measured:.4g}"
    )
    advice, cause = Advice(Remedy.CORRECT_GRADIENT), StallCause.WRONG_GRADIENT
    return Verdict(Outcome.STALLED, f"The {error}.", advice, cause, gradient_error=f"the {error}")


def _mainly(local: Neighbourhood, direction: Vector) -> str:
    shares = np.abs(local.unit(direction) / local.scales)
    return listing(
        (local.evaluator.problem.names[index] for index in np.flatnonzero(shares > _MAIN_SHARE)), most=_MOST_NAMED
    )
