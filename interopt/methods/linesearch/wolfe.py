import math

from interopt.methods.base import Tools
from interopt.methods.linesearch.line import FAR_AWAY, InitialStep, LineFunction
from interopt.methods.linesearch.quadratic import QuadraticFit

_SUFFICIENT = 1e-4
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
        flatness = {InitialStep.NATURAL: 0.9, InitialStep.ROUGH: 0.5}.get(line.trial) or min(
            max(10.0 ** (1 - digits), 1e-6), 0.4
        )
        step = _first_good_step(line, line.slope, flatness)
        if step and line.differentiate is not None:
            step = _flat_enough(line, line.slope, step, flatness)
        return step


def _parabola_minimum(line: LineFunction, slope: float, step: float) -> float:
    """Of the parabola through the origin, with its slope, and through one step; infinity if it has none."""
    second_difference = line(step) - line.origin.f - slope * step
    return step * (-slope * step / (2 * second_difference)) if second_difference > 0 else math.inf


def _first_good_step(line: LineFunction, slope: float, flatness: float) -> float:
    step, too_long = min(line.reach / 2, line.limit), math.inf
    for attempt in range(_MOST_TRIALS):
        if line(step) < line.origin.f + min(_SUFFICIENT * slope * step, 0.0):
            return _improved(line, slope, step, too_long, flatness)
        if (
            line.is_level(step)
            and line.trial is not InitialStep.NATURAL
            and step < min(line.size, line.limit, too_long / 200)
        ):
            step = min(100 * step, line.limit)
            continue
        guess = _parabola_minimum(line, slope, step) if line(step) < math.inf else step / 4 ** (1 + attempt // 2)
        step, too_long = min(max(guess, step * 0.1 ** (1 + attempt // 2)), step / 2), step
        if step < line.resolution or -slope * step < line.rounding:
            break
    return line.lowest()


def _improved(line: LineFunction, slope: float, step: float, too_long: float, flatness: float) -> float:
    """Follow the parabolas while they promise more than another gradient would."""
    shortest, longest = (0.0, 4.0) if line.gradient_cost == 1 else (0.7, 1.5)
    if flatness < 0.9:
        shortest, longest = 1 - max(flatness, 0.01), 1 + max(flatness, 0.01)
    before, growth = 0.0, 4.0
    for _ in range(_MOST_TRIALS):
        guess = line.vertex(0.0, before, step) if before else _parabola_minimum(line, slope, step)
        guess = math.inf if guess is None else guess
        if shortest * step <= guess <= longest * step or -slope * step < 100 * line.rounding:
            break
        trial = min(max(guess, step / 4), growth * step, (step + too_long) / 2, line.limit)
        if trial == step or step > FAR_AWAY * line.size or line(trial) >= line(step):
            break
        before, step, too_long = step, trial, step if trial < step else too_long
        growth = min(2 * growth, 100.0)
    return step


def _flat_enough(line: LineFunction, slope: float, step: float, flatness: float) -> float:
    """With the true slopes, by secants inside a shrinking interval."""
    low, low_slope, high = 0.0, slope, math.inf
    for _ in range(6):
        here = line.slope_at(step)
        if here >= flatness * slope and (here <= -flatness * slope or line.trial is InitialStep.NATURAL):
            break
        guess = step - here * (step - low) / (here - low_slope) if here > low_slope else math.inf
        if here < 0:
            low, low_slope = step, here
            trial = min(max(guess, 1.1 * step), 10 * step, (step + high) / 2, line.limit)
        else:
            trial, high = guess, step
        if trial == step or step > FAR_AWAY * line.size or line(trial) >= line(step):
            break
        step = trial
    return step
