"""Values of f that check a model, or stand in where there is none."""

import math
from enum import Enum, auto

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.curvature import Survey
from interopt.engine.verdict.neighbourhood import Ground
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector, axis, largest_size, norm
from interopt.numerics.scales import typical_sizes

_MOST_RELEASES = 30
_RUNGS = (1e-6, 1e-4, 1e-2, 0.1, 1.0, 10.0)


class Side(Enum):
    RISES = auto()
    FLAT = auto()
    FALLS = auto()
    BLOCKED = auto()


def climb(ground: Ground, direction: Vector) -> tuple[Side, float]:
    """Step out by decades until f changes. Returns how it changed, and at which length."""
    unit, flat_until = ground.unit(direction), 0.0
    # A variable whose start was tiny by accident has a size that says nothing.
    furthest = 1 / largest_size(unit)
    for length in (*_RUNGS, *(10.0**power for power in range(4, 40, 3) if 10.0**power < 1e3 * furthest)):
        rise = ground.rise(length * unit)
        if rise == math.inf and ground.rise(0.7 * length * unit) == math.inf:
            if not flat_until and _falls_to_a_wall(ground, length * unit):
                return Side.FALLS, length
            return (Side.FLAT if flat_until >= 0.1 else Side.BLOCKED), length
        if rise < -ground.threshold_at(length):
            if not ground.is_negligible(*ground.follow(unit, length)):
                return Side.FALLS, length
        elif ground.threshold_at(length) + (length >= 1) * 1e-8 * abs(ground.f) < rise < math.inf:
            dips = flat_until >= 1e-2 and _dips_between(ground, unit, flat_until, length)
            return (Side.FALLS if dips else Side.RISES), length
        else:
            flat_until = length
    return Side.FLAT, length


def _falls_to_a_wall(ground: Ground, move: Vector) -> bool:
    """However little it gains, such a fall leads to a constraint along which it may go on."""
    for share in (0.1, 1e-2, 1e-3, 1e-4):
        if (rise := ground.rise(share * move)) < math.inf:
            return rise < -ground.threshold
    return False


def _dips_between(ground: Ground, unit: Vector, flat: float, higher: float) -> bool:
    """Where a plateau ends, there is often a hollow before the wall."""
    for _ in range(10):
        middle = (flat + higher) / 2
        rise = ground.rise(middle * unit)
        if rise < -ground.threshold_at(middle):
            return True
        flat, higher = (flat, middle) if rise > ground.threshold_at(middle) else (middle, higher)
    return False


def lower_far_off(ground: Ground) -> None:
    """From a plateau, the likeliest place for something lower is towards zero."""
    for share in (0.5, 0.8, 1.0):
        ground.rise(-share * ground.x)


def tiny_axes(ground: Ground) -> list[Vector]:
    """A direction of the survey may mix such a variable with others, whose rise hides its fall."""
    tiny = np.flatnonzero((ground.sizes < 1e-6 * min(ground.sizes.max(), 1.0)) & ~ground.active.at_bound)
    return [sign * axis(index, len(ground.x)) for index in tiny[:10] for sign in (1, -1)]


def generic_move(ground: Ground, survey: Survey) -> tuple[Vector, float, float]:
    """A move of length 1 to which every firm way adds about equally, with its slope and curvature."""
    weights = ground.random.uniform(0.6, 1.4, len(survey.firm)) * ground.random.choice((-1, 1), len(survey.firm))
    move = np.column_stack([way.direction for way in survey.firm]) @ weights
    weights = weights / ground.length(move)
    return ground.unit(move), float(weights @ [way.slope for way in survey.firm]), float(weights @ weights)


def values_agree(ground: Ground, survey: Survey) -> bool:
    """Whether f rises on both sides as the gradients say. A wrong gradient, a ripple or a kink fails this."""
    if not survey.firm or (survey.is_backed_by_values and not survey.soft):
        return True
    move, slope, curvature = generic_move(ground, survey)
    felt = math.sqrt(100 * ground.threshold / curvature)
    for length in (1e-3, 3e-5, 1e-6):
        length = max(length, felt)
        ahead, behind = ground.rise(length * move), ground.rise(-length * move)
        if max(ahead, behind) < math.inf:
            bend, tilt = ahead + behind, (ahead - behind) / 2 - slope * length
            if bend >= 0.6 * curvature * length**2 and abs(tilt) <= 0.03 * bend:
                return True
            if not ground.is_negligible(*ground.deepest):
                break
        elif min(ahead, behind) < math.inf and not ground.met_undefined:
            # A constraint is in the way on one side.
            rise, expected = (ahead, slope * length) if ahead < math.inf else (behind, -slope * length)
            if abs(rise - expected - curvature * length**2 / 2) <= 0.03 * curvature * length**2:
                return True
        if length == felt:
            break
    return False


def presses_as_predicted(ground: Ground) -> bool:
    """Whether f rises on leaving the active constraints as the multipliers say."""
    direction, gradient = ground.active.inwards(), ground.point.objective_gradient
    if gradient is None or not direction.any() or ground.gate.problem.from_formula:
        return True
    if any(_confirms_pressure(ground, point) for point in ground.case.recent[-2:]):
        return True
    move = 1e-6 * ground.unit(direction)
    predicted, rise = float(gradient @ move), ground.rise(move)
    return rise == math.inf or abs(rise - predicted) <= 0.01 * predicted + ground.threshold or predicted < rise


def _confirms_pressure(ground: Ground, earlier: Point) -> bool:
    """Whether the run came down onto all its active bounds by just what the gradients say."""
    move, here, there = earlier.x - ground.x, ground.point.objective_gradient, earlier.objective_gradient
    if here is None or there is None or ground.active.rows.any():
        return False
    pressing = (ground.active.bound_multipliers != 0) & ~ground.active.pinned
    least = np.abs(here * move)[pressing].min(initial=math.inf)
    return bool(abs(earlier.objective - ground.f - float(move @ (here + there)) / 2) < 0.01 * least)


def rises_beyond(ground: Ground, survey: Survey) -> bool:
    """Whether f turns up past the predicted minimum. On an asymptote it never does."""
    step, gain = survey.newton_step, survey.newton_gain
    if ground.length(step) < 1e-6 or gain == 0:
        return True
    factor = max(25.0, math.sqrt(100 * ground.threshold / gain))
    return any(ground.rise(share * factor * step) > ground.threshold for share in (1, 4))


def newton_drop(ground: Ground, survey: Survey) -> float:
    """What the Newton step gains, shortened or lengthened as need be."""
    for share in (1.0, 0.3, 0.03, 1e-3, 1e-5, 1e-7):
        drop = ground.follow(survey.newton_step, share).drop
        if drop > ground.threshold:
            return drop
    return 0.0


def bends_like_a_kink(ground: Ground, survey: Survey) -> bool:
    """Over ten times the distance, a smooth bowl rises a hundred times as much and a kink ten times."""
    for model in survey.measured:
        for move, slope, bend in zip(model.moves.T, model.slopes, np.diag(model.curvatures), strict=True):
            if bend > 10 * ground.threshold and ground.length(move) <= 1e-3:
                ahead = ground.rise(10 * move) - 10 * slope
                if not 20 * bend <= ahead < math.inf:
                    behind = ground.rise(-10 * move) + 10 * slope
                    if (ahead + behind < 40 * bend) or (ahead == math.inf and behind < 20 * bend):
                        return True
    return False


def releases_curve_up(ground: Ground, survey: Survey) -> bool:
    """From one gradient for each: whether no mixture of ways off the weak constraints can descend."""
    singles = ground.active.single_releases()
    if not ground.exact or survey.soft or not 0 < len(singles) <= _MOST_RELEASES:
        return False
    try:
        model = models.by_gradients(
            ground,
            np.column_stack(singles),
            changes := np.column_stack([models.gradient_change(ground, way) for way in singles]),
        )
    except models.Unmeasurable:
        return False
    firm = np.column_stack([np.zeros(len(ground.x)), *(way.direction for way in survey.firm)])
    coupling = firm.T @ (changes / [ground.length(way) for way in singles])
    curvatures, own = model.curvatures - coupling.T @ coupling, np.diag(model.curvatures)
    if (own <= model.floor).any():
        return False
    scaled = curvatures / np.sqrt(np.outer(own, own))
    # Only mixtures with positive shares are feasible, so positive cross terms can be left out.
    least = max(np.linalg.eigvalsh(each)[0] for each in (scaled, np.minimum(scaled, np.diag(np.diag(scaled)))))
    if least < max(model.doubt, 1e-4):
        return False
    downhill = norm(np.minimum(model.slopes, 0.0) / np.sqrt(own))
    return ground.is_negligible(downhill**2 / least / 2, downhill / least / math.sqrt(own.min()))


def made_conjugate(ground: Ground, survey: Survey, direction: Vector) -> Vector:
    """The direction, with the firm ways following it to their new minimum."""
    if not survey.firm or (not ground.exact and len(survey.firm) > 12):
        return direction
    try:
        if ground.exact:
            change = models.gradient_change(ground, direction)
            return direction - sum(float(change @ way.direction) * way.direction for way in survey.firm)
        along = models.section(ground, direction)
        move = along.move
        for way in survey.firm:
            across = models.section(ground, way.direction)
            if across.bend > 0:
                move = move - models.cross_bend(ground, along, across) / across.bend * across.move
        return move if along.move @ direction > 0 else -move
    except models.Unmeasurable:
        return direction


def is_pole(ground: Ground) -> bool:
    """Whether f sinks into this point without end, like a logarithm or like a negative power."""
    sizes = typical_sizes(ground.x, ground.case.origin.x)
    for direction in (sizes, -sizes, ground.random.uniform(-1, 1, len(sizes)) * sizes):
        values = np.array([ground.gate.point(ground.x + length * direction).f for length in (1e-10, 1e-8, 1e-6, 1e-4)])
        rises = np.diff(values)
        if np.isfinite(values).all() and ground.f < values[0] and (rises > 1e-10 * np.abs(values[1:])).all():
            is_power = values[2] < 0 and (values[:2] < 3 * values[1:3]).all() and (rises[:2] > 3 * rises[1:]).all()
            if is_power or np.ptp(rises) < 0.05 * rises.min():
                return True
    return False
