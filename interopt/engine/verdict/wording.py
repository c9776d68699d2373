"""Each verdict in words: one sentence of reasons and, short of a minimum, what to try next."""

import numpy as np

from interopt.engine.derivatives.checking import Component
from interopt.engine.verdict.curvature import CurvatureAnalysis
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import FAR, RUN_OFF
from interopt.errors import counted, listing
from interopt.methods.advice import Advice, Remedy
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.arrays import Mask, Vector
from interopt.problems.problem import Problem

# A direction is described by the few variables that make up at least this share of it.
_MAIN_SHARE, _MOST_NAMED = 0.3, 4


class Words:
    """The words for up and down, which `MAXIMIZE` swaps."""

    def __init__(self, problem: Problem) -> None:
        pick = int(problem.maximize)
        self.minimum = ("minimum", "maximum")[pick]
        self.falls = ("falls", "rises")[pick]
        self.upward = ("upward", "downward")[pick]
        self.downward = ("downward", "upward")[pick]
        self.lower = ("lower", "higher")[pick]


class _Words(Words):
    def __init__(self, local: Neighbourhood) -> None:
        super().__init__(local.evaluator.problem)
        self.decrease = f"{local.best_descent.decrease:.3g}"


def minimum(local: Neighbourhood, analysis: CurvatureAnalysis, *, is_searched: bool, level: Vector | None) -> Verdict:
    """`is_searched` says that curvature did not settle it, and `level` is a move along which f stayed level."""
    words, held = _Words(local), local.active.count
    measured = len(analysis.positive_curvature) + len(analysis.degenerate)
    where = None if level is None else _mainly(local, level)
    evidence = balance(held, "no slope shows" if local.is_noisy else "the slope vanishes") + rise_all_round(
        words, held, measured, where, is_searched=is_searched, is_complete=analysis.is_complete
    )
    scope = f" Only {measured} directions were probed." * (is_searched and not analysis.is_complete)
    within = f", within the noise of {local.noise:.0e} in f" if local.is_noisy else ""
    return Verdict(Outcome.MINIMUM, f"A local {words.minimum}{within}: {evidence}.{scope}", is_level=level is not None)


def balance(held: int, otherwise: str = "the slope vanishes") -> str:
    return f"the slope is balanced by {counted(held, 'active constraint')}" if held else otherwise


def rise_all_round(
    words: Words, held: int, measured: int, level: str | None, *, is_searched: bool, is_complete: bool
) -> str:
    """What follows `balance` at a minimum. `level` names the variables along which f stays level."""
    if level is not None:
        return (
            f" and no probe found f {words.lower}. It stays level along {level}, so the {words.minimum} is not unique"
        )
    if is_searched:
        return f", and where its curvature does not decide, a search found f no {words.lower}"
    if not is_complete:
        return f" and f curves {words.upward} in all {measured} directions probed"
    if measured:
        return f" and f curves {words.upward} in every {'free ' * bool(held)}direction"
    return f", which {'leave' if held > 1 else 'leaves'} no direction free"


def kink_minimum(local: Neighbourhood, *, is_rough: bool) -> Verdict:
    """`is_rough` says that a kink was seen, and not only that no quadratic fits."""
    words, where = _Words(local), " at a kink" * is_rough
    return Verdict(Outcome.MINIMUM, f"A local {words.minimum}{where}: descents from points around it lead back to it.")


def saddle(local: Neighbourhood, direction: Vector) -> Verdict:
    reason = falling(_Words(local), local.best_descent.decrease, _mainly(local, direction))
    return Verdict(Outcome.SADDLE, reason, Advice(Remedy.LEAVE_SADDLE))


def falling(words: Words, decrease: float, names: str) -> str:
    return f"Level ground but no {words.minimum}: f {words.falls} by {decrease:.3g} along {names}."


def still_sloping(words: Words, decrease: float) -> str:
    return f"No {words.minimum} yet: the ground still slopes, and a probe found f {words.lower} by {decrease:.3g}."


def not_stationary(local: Neighbourhood) -> Verdict:
    reason = still_sloping(_Words(local), local.best_descent.decrease)
    far = local.growth > RUN_OFF**3
    if local.lower is not None and (onward := local.lower.x - local.x).any():
        far |= local.running_off(onward)
    if far.any():
        reason += f" So far, {running_away(local.evaluator.problem, local.x, far)}."
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.CONTINUE_OR_SWITCH))


def lower_nearby(local: Neighbourhood) -> Verdict:
    if local.lower is not None and local.best_descent.distance > FAR:
        return plateau(local, local.lower.x - local.x)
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


def plateau(local: Neighbourhood, onward: Vector | None = None) -> Verdict:
    """`onward` is a move along which f does not turn."""
    words = _Words(local)
    further = (
        f", and further off it is {words.lower} by {words.decrease}"
        if local.best_descent.decrease > local.threshold
        else ""
    )
    running = np.zeros(len(local.x), bool) if onward is None else local.running_off(onward)
    if onward is not None and not further:
        # Very far out, rounding decides which way looks level.
        running |= local.running_off(-onward) & (local.growth > RUN_OFF**3)
    if running.any():
        return Verdict(
            Outcome.STALLED,
            f"A plateau: f only levels off as {running_away(local.evaluator.problem, local.x, running)}{further}.",
            Advice(Remedy.BOUND_INFIMUM),
            StallCause.PLATEAU,
        )
    where = "here" if onward is None else f"along {_mainly(local, onward)}"
    return Verdict(
        Outcome.STALLED,
        f"A plateau: f levels off {where} without turning, so nothing shows a {words.minimum}{further}.",
        Advice(Remedy.LEAVE_PLATEAU),
        StallCause.PLATEAU,
    )


def running_away(problem: Problem, x: Vector, running: Mask) -> str:
    """A clause that names the variables, with their values."""
    names = (f"{problem.label_of(index)} (now {x[index]:.3g})" for index in np.flatnonzero(running))
    return f"{listing(names, most=_MOST_NAMED)} {'run' if running.sum() > 1 else 'runs'} away"


def collapse(local: Neighbourhood, collapsed: Mask, *, is_unbounded: bool) -> Verdict:
    words = _Words(local)
    cause = f"as {running_away(local.evaluator.problem, local.x, collapsed)} towards 0"
    if is_unbounded:
        return Verdict(Outcome.UNBOUNDED, f"f is unbounded: it {words.falls} {cause}.", Advice(Remedy.AVOID_POLE))
    reason = f"No {words.minimum}: f {words.falls} {cause}, where it is undefined."
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.STATE_DOMAIN), StallCause.EDGE)


def kink(local: Neighbourhood, is_rough: bool, is_worth_following: bool) -> Verdict:
    words = _Words(local)
    onward = (
        f"close by it is {words.lower} by {words.decrease}"
        if local.best_descent.decrease > local.threshold
        else f"the probes could not show that it is a {words.minimum}"
    )
    reason = f"Stuck {'on a kink: f is not smooth here' if is_rough else 'where no quadratic fits f'}, and {onward}."
    if is_worth_following:
        return Verdict(Outcome.STALLED, reason, Advice(Remedy.FOLLOW_KINK), StallCause.KINK)
    return Verdict(Outcome.STALLED, reason, Advice(Remedy.CONTINUE_OR_SWITCH))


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


def wrong_gradient(problem: Problem, wrong: list[Component]) -> Verdict:
    first = wrong[0]
    names = listing(problem.label_of(each.variable) for each in wrong)
    error = (
        f"gradient is wrong in {names}: for {problem.label_of(first.variable)} it gives "
        f"{problem.sign * first.given:.4g}, but the values of f give {problem.sign * first.measured:.4g}"
    )
    advice, cause = Advice(Remedy.CORRECT_GRADIENT), StallCause.WRONG_GRADIENT
    return Verdict(Outcome.STALLED, f"The {error}.", advice, cause, gradient_error=f"the {error}")


def mainly(problem: Problem, direction: Vector) -> str:
    """The variables that make up most of a scaled direction."""
    shares = np.abs(direction) / np.abs(direction).max()
    return listing((problem.label_of(index) for index in np.flatnonzero(shares > _MAIN_SHARE)), most=_MOST_NAMED)


def _mainly(local: Neighbourhood, direction: Vector) -> str:
    return mainly(local.evaluator.problem, direction / local.scales)
