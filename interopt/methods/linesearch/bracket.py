"""Finding an interval that holds a minimum. The thesis does not say how; this way is ours."""

import math
from typing import NamedTuple

from interopt.methods.linesearch.line import FAR_AWAY, LineFunction

_MOST_SHRINKS = 40


class Bracket(NamedTuple):
    """`middle` is the lowest of the three, unless the user chose the ends."""

    low: float
    middle: float
    high: float


def face_downhill(line: LineFunction) -> None:
    """Without a gradient, trial steps tell which way is down."""
    step = _telling_step(line)
    if line(step) >= line.origin.f and line(-step) < line(step):
        line.turn_round()


def find_bracket(line: LineFunction) -> Bracket | None:
    """None if nothing is lower than the origin, or if the line descends to its end."""
    step = _telling_step(line)
    if line(step) < line.origin.f:
        return _grow(line, step)
    return _shrink_from_both_sides(line, step) if line.slope is None else _shrink(line, step, line.slope)


def _telling_step(line: LineFunction) -> float:
    """Half the first interval, or further if f does not change that soon: the last step may have been tiny."""
    step = min(line.reach / 2, line.limit)
    while line.is_level(step) and step < min(line.size, line.limit):
        step = min(step * 100, line.limit)
    return step


def _grow(line: LineFunction, step: float) -> Bracket | None:
    low, middle, factor = 0.0, step, 2.0
    while middle < FAR_AWAY * line.size:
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
    for attempt in range(_MOST_SHRINKS):
        # The minimum of the parabola with the known slope, but never so short that a wall misleads it.
        fall = -slope * high
        rise = line(high) - line.origin.f
        share = fall / (2 * (rise + fall)) if 0 < rise + fall < math.inf else 0.1
        step = high * min(max(share, 0.1 ** (1 + attempt // 3)), 0.5)
        if step < line.resolution or -slope * step < line.rounding / 4:
            return None
        if line(step) < line.origin.f:
            return Bracket(0.0, step, high)
        high = step
    return None


def _shrink_from_both_sides(line: LineFunction, high: float) -> Bracket | None:
    low, blind_tries = -high, 0
    for _ in range(_MOST_SHRINKS):
        if high - low < 4 * line.resolution or (line.is_level(low) and line.is_level(high)):
            break
        step = line.vertex(low, 0.0, high)
        wider = high if high >= -low else low
        if step is None or abs(step) < 1e-3 * abs(wider) or not low < step < high:
            # The parabola says "stay", which a lopsided function can fake: look closer, ever faster.
            blind_tries += 1
            step = wider * 0.1 ** min(blind_tries, 6)
        if line(step) < line.origin.f:
            if step > 0:
                return Bracket(0.0, step, high)
            line.turn_round()
            return Bracket(0.0, -step, -low)
        low, high = (low, step) if step > 0 else (step, high)
    return None
