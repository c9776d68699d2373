"""The line search for Wolfe's conditions, whose constants are c1 and c2 (Nocedal and Wright 2006, §3.1)."""

import math

from interopt.methods.linesearch.line import DIVERGENCE_DISTANCE, InitialStep, LineFunction
from interopt.methods.linesearch.quadratic import QuadraticFit
from interopt.methods.tools import Tools

# The constant of the sufficient-decrease condition, at its usual value.
_C1 = 1e-4
# The constant of the curvature condition: loose for a Newton or quasi-Newton step, tighter for a first guess.
_LOOSE_C2 = 0.9
_C2 = {InitialStep.NATURAL: _LOOSE_C2, InitialStep.ROUGH: 0.5}
# Its range for other methods. Conjugate gradients need c2 < 1/2 for their directions to descend.
_LEAST_C2, _MOST_C2 = 1e-6, 0.4
# Gradients spent on the curvature condition, before a step that only lowers f enough is accepted.
_MOST_GRADIENTS = 6
# Each backtrack at least halves the step, so these span twelve decades or more.
_MOST_TRIALS = 40


class WolfeSearch(QuadraticFit):
    """Takes the first step that lowers f enough and flattens the slope enough (Wolfe's conditions), which for
    today's methods is mostly the first one tried. Values of f say where to try next, so a gradient is spent
    only on a step that is likely to be kept. For a method that does not know how long its step should be,
    the slope must fall to 10^(1-LS$PAR) of what it was. Without a gradient, and after R, it is QUADFT.
    """

    name = "WOLFE"
    summary = "the first good step, by Wolfe's conditions"

    def search(self, line: LineFunction, digits: int, tools: Tools) -> float:
        if line.slope is None:
            return super().search(line, digits, tools)
        if line.slope >= 0:
            return 0.0
        c2 = _C2.get(line.initial_step) or min(max(10.0 ** (1 - digits), _LEAST_C2), _MOST_C2)
        step = _backtrack(line, line.slope, c2)
        if step and line.differentiate is not None:
            step = _meet_curvature_condition(line, line.slope, step, c2)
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
        if step < line.resolution or -slope * step < line.rounding:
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
        if shortest * step <= guess <= longest * step or -slope * step < 100 * line.rounding:
            break
        trial = min(max(guess, step / 4), growth * step, (step + too_long) / 2, line.limit)
        if trial == step or step > DIVERGENCE_DISTANCE * line.x_scale or line(trial) >= line(step):
            break
        before, step, too_long = step, trial, step if trial < step else too_long
        growth = min(2 * growth, 100.0)
    return step


def _meet_curvature_condition(line: LineFunction, slope: float, step: float, c2: float) -> float:
    """The step, moved by secants on the true slopes until it meets the curvature condition or f stops falling."""
    low, low_slope, high = 0.0, slope, math.inf
    for _ in range(_MOST_GRADIENTS):
        here = line.slope_at(step)
        if here >= c2 * slope and (here <= -c2 * slope or line.initial_step is InitialStep.NATURAL):
            break
        guess = step - here * (step - low) / (here - low_slope) if here > low_slope else math.inf
        if here < 0:
            low, low_slope = step, here
            trial = min(max(guess, 1.1 * step), 10 * step, (step + high) / 2, line.limit)
        else:
            trial, high = guess, step
        if trial == step or step > DIVERGENCE_DISTANCE * line.x_scale or line(trial) >= line(step):
            break
        step = trial
    return step
