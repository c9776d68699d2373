"""Finding an interval that holds a minimum. Guirguis 1976 does not say how; this way is ours."""

import math
from typing import NamedTuple

from interopt.methods.linesearch.line import DIVERGENCE_DISTANCE, LineFunction

# Each shrink by a known slope at least halves the step, so these span twelve decades or more.
_MOST_SHRINKS = 40


class Bracket(NamedTuple):
    """Three steps in rising order. f is lowest at `middle`, unless the user chose the ends."""

    low: float
    middle: float
    high: float


def orient_downhill(line: LineFunction) -> None:
    """Reverse a line whose slope is unknown, if trial steps show that f is lower the other way."""
    step = _first_trial_step(line)
    if line(step) >= line.origin.f and line(-step) < line(step):
        line.reverse()


def find_bracket(line: LineFunction) -> Bracket | None:
    """A bracket of a minimum; None if nothing is lower than the origin, or if f decreases to the line's end."""
    step = _first_trial_step(line)
    if line(step) < line.origin.f:
        return _grow(line, step)
    return _shrink_from_both_sides(line, step) if line.slope is None else _shrink(line, step, line.slope)


def _first_trial_step(line: LineFunction) -> float:
    """Half the first interval, lengthened until f changes by more than rounding: the last step may have been tiny."""
    step = min(line.reach / 2, line.limit)
    while line.is_level(step) and step < min(line.x_scale, line.limit):
        step = min(step * 100, line.limit)
    return step


def _grow(line: LineFunction, step: float) -> Bracket | None:
    """A bracket found by lengthening a step that lowers f, until f rises."""
    low, middle, factor = 0.0, step, 2.0
    while middle < DIVERGENCE_DISTANCE * line.x_scale:
        high = min(middle * factor, line.limit)
        if high == middle:
            # The line ends here, and the minimum may lie before its end.
            inside = line.vertex(0.0, low or middle / 2, middle)
            is_before = inside is not None and low < inside < middle and line(inside) < line(middle)
            return Bracket(low, line.lowest(), middle) if is_before else None
        if line(high) >= line(middle):
            return Bracket(low, middle, high)
        # A rising factor crosses many decades in few calls.
        low, middle, factor = middle, high, min(factor * 1.25, 30.0)
    return None


def _shrink(line: LineFunction, high: float, slope: float) -> Bracket | None:
    """A bracket found by backtracking from a step that is too long, with the slope at the origin."""
    for attempt in range(_MOST_SHRINKS):
        # The minimum of the parabola with the known slope, kept from collapsing to 0 where f rises steeply.
        linear_decrease = -slope * high
        rise = line(high) - line.origin.f
        share = linear_decrease / (2 * (rise + linear_decrease)) if 0 < rise + linear_decrease < math.inf else 0.1
        step = high * min(max(share, 0.1 ** (1 + attempt // 3)), 0.5)
        if step < line.resolution or -slope * step < line.rounding / 4:
            return None
        if line(step) < line.origin.f:
            return Bracket(0.0, step, high)
        high = step
    return None


def _shrink_from_both_sides(line: LineFunction, high: float) -> Bracket | None:
    """A bracket found by narrowing [-high, high] round the origin. It reverses the line if f is lower behind."""
    low, fallbacks = -high, 0
    for _ in range(_MOST_SHRINKS):
        if high - low < 4 * line.resolution or (line.is_level(low) and line.is_level(high)):
            break
        step = line.vertex(low, 0.0, high)
        wider = high if high >= -low else low
        if step is None or abs(step) < 1e-3 * abs(wider) or not low < step < high:
            # A vertex at the origin may only mean that f is asymmetric, so shrink by a growing power of 10.
            fallbacks += 1
            step = wider * 0.1 ** min(fallbacks, 6)
        if line(step) < line.origin.f:
            if step > 0:
                return Bracket(0.0, step, high)
            line.reverse()
            return Bracket(0.0, -step, -low)
        low, high = (low, step) if step > 0 else (step, high)
    return None
