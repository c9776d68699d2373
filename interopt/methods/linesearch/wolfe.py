"""The line search for Wolfe's conditions, whose constants are c1 and c2 (Nocedal and Wright 2006, §3.1)."""

import math
from typing import NamedTuple

from interopt.methods.linesearch.line import DIVERGENCE_DISTANCE, InitialStep, LineFunction
from interopt.methods.linesearch.quadratic import QuadraticFit
from interopt.methods.tools import Tools

# The constant of the sufficient-decrease condition, at its usual value.
_C1 = 1e-4
# The constant of the curvature condition: loose for a Newton or quasi-Newton step, tighter for a first guess.
_LOOSE_C2, _ROUGH_C2 = 0.9, 0.5
# Its range for other methods. Conjugate gradients need c2 < 1/2 for their directions to descend.
_LEAST_C2, _MOST_C2 = 1e-6, 0.4
# Gradients spent on the curvature condition, before a step that only lowers f enough is accepted.
_MOST_GRADIENTS = 10
# Each backtrack at least halves the step, so these span twelve decades or more.
_MOST_TRIALS = 40
# Trials after an overshoot. If so many find f no lower, the slope was wrong.
_MOST_ZOOMS = 5
# A predicted decrease below so many times the rounding of f cannot guide an interpolation.
_VISIBLE = 100
# The end of a path along bounds is tried at once if it lies within this multiple of the step.
_FARTHEST_END = 1e3


class WolfeConditions(NamedTuple):
    """f must fall by c1 of what the first slope predicts, and the slope must rise to c2 of the first.

    The strong conditions also keep it below -c2 of the first.
    """

    c1: float
    c2: float
    is_strong: bool

    def is_flat_enough(self, slope: float, first_slope: float) -> bool:
        return slope >= self.c2 * first_slope and (slope <= -self.c2 * first_slope or not self.is_strong)


_AFTER_NATURAL_STEP = WolfeConditions(_C1, _LOOSE_C2, is_strong=False)


def wolfe_conditions(line: LineFunction, digits: int) -> WolfeConditions:
    """What WOLFE asks of a step along the line. `digits` is LS$PAR."""
    if line.initial_step is InitialStep.NATURAL:
        return _AFTER_NATURAL_STEP
    c2 = _ROUGH_C2 if line.initial_step is InitialStep.ROUGH else min(max(10.0 ** (1 - digits), _LEAST_C2), _MOST_C2)
    return WolfeConditions(_C1, c2, is_strong=True)


class WolfeSearch(QuadraticFit):
    """Takes the first step that lowers f enough and flattens the slope enough (Wolfe's conditions), which for
    today's methods is mostly the first one tried. Values of f say where to try next, so a gradient is spent
    only on a step that is likely to be kept. For a method that does not know how long its step should be,
    the slope must fall to 10^(1-LS$PAR) of what it was. At a bound, at the limit of rounding or after ten
    gradients, it settles for the lowest step. SQP's merit function has no slope but the first, so there f need
    only fall enough. Without a gradient, and after R, it is QUADFT.
    """

    name = "WOLFE"
    summary = "the first good step, by Wolfe's conditions"

    def search(self, line: LineFunction, digits: int, tools: Tools) -> float:
        if line.slope is None:
            return super().search(line, digits, tools)
        if line.slope >= 0:
            return 0.0
        conditions = wolfe_conditions(line, digits)
        step = _backtrack(line, line.slope, conditions.c2)
        if step and line.differentiate is not None:
            step = _meet_curvature_condition(line, line.slope, step, conditions)
        return step


def _parabola_minimum(line: LineFunction, slope: float, step: float) -> float:
    """The minimizer of the parabola with the origin's value and slope and f at one step; infinity if it has none."""
    second_difference = line(step) - line.origin.f - slope * step
    return step * (-slope * step / (2 * second_difference)) if second_difference > 0 else math.inf


def _backtrack(line: LineFunction, slope: float, c2: float) -> float:
    """A step with sufficient decrease, found from values of f alone; failing that, the lowest step tried."""
    step, too_long = min(line.reach / 2, line.limit), math.inf
    for attempt in range(_MOST_TRIALS):
        if line(step) < line.origin.f + min(_C1 * slope * step, 0.0):
            return _interpolate(line, slope, step, too_long, c2)
        if (
            line.is_level(step)
            and line.initial_step is not InitialStep.NATURAL
            and step < min(line.x_scale, line.limit, too_long / 200)
        ):
            step = min(100 * step, line.limit)
            continue
        guess = _parabola_minimum(line, slope, step) if line(step) < math.inf else step / 4 ** (1 + attempt // 2)
        step, too_long = min(max(guess, step * 0.1 ** (1 + attempt // 2)), step / 2), step
        if not line.is_resolved(step) or -slope * step < line.rounding:
            break
    return line.lowest()


def _interpolate(line: LineFunction, slope: float, step: float, too_long: float, c2: float) -> float:
    """The step, improved by quadratic interpolation while that promises more than another gradient would."""
    # A parabola's minimum between these multiples of the step is not worth another call.
    shortest, longest = (0.0, 4.0) if line.gradient_cost == 1 else (0.7, 1.5)
    if c2 < _LOOSE_C2:
        shortest, longest = 1 - max(c2, 0.01), 1 + max(c2, 0.01)
    before, growth = 0.0, 4.0
    for _ in range(_MOST_TRIALS):
        guess = line.vertex(0.0, before, step) if before else _parabola_minimum(line, slope, step)
        guess = math.inf if guess is None else guess
        if shortest * step <= guess <= longest * step or -slope * step < _VISIBLE * line.rounding:
            break
        if line.bounds and line.limit < min(guess, _FARTHEST_END * step):
            # No minimum is in sight before the bounds end the path.
            growth = _FARTHEST_END
        trial = min(max(guess, step / 4), growth * step, (step + too_long) / 2, line.limit)
        if trial == step or step > DIVERGENCE_DISTANCE * line.x_scale or line(trial) >= line(step):
            break
        before, step, too_long = step, trial, step if trial < step else too_long
        growth = min(2 * growth, 100.0)
    return step


def _meet_curvature_condition(line: LineFunction, slope: float, step: float, conditions: WolfeConditions) -> float:
    """The step, moved by secants on the true slopes until it meets the curvature condition or f stops falling."""
    before, slope_before, low, high = 0.0, slope, 0.0, math.inf
    for _ in range(_MOST_GRADIENTS):
        here = line.slope_at(step)
        if conditions.is_flat_enough(here, slope) or step > DIVERGENCE_DISTANCE * line.x_scale:
            break
        is_convex = (here - slope_before) * (step - before) > 0
        guess = step - here * (step - before) / (here - slope_before) if is_convex else math.inf
        before, slope_before = step, here
        if here < 0:
            low = step
            trial = min(max(guess, 1.1 * step), 10 * step, line.limit) if high == math.inf else guess
            trial = trial if trial < high else (step + high) / 2
        else:
            trial, high = guess if low < guess < step else (low + step) / 2, step
        trial, overshot = _zoom(line, step, here, trial)
        if trial == step:
            break
        if overshot is not None:
            low, high = (low, overshot) if overshot > step else (overshot, high)
        step = trial
    return step


def _zoom(line: LineFunction, step: float, here: float, trial: float) -> tuple[float, float | None]:
    """The trial, drawn back until f is lower than at `step`, whose slope is `here`; and the last one that overshot."""
    overshot = None
    for _ in range(_MOST_ZOOMS):
        if line(trial) < line(step):
            return trial, overshot
        promised = -here * (trial - step)
        if not promised > _VISIBLE * line.rounding:
            break
        share = promised / (2 * (line(trial) - line(step) + promised))
        trial, overshot = step + max(share, 0.1) * (trial - step), trial
    return step, overshot
