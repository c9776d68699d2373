"""Values of f that check a model, or stand in where there is none."""

import math
from enum import Enum, auto

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.curvature import CurvatureAnalysis
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.methods.point import Point
from interopt.numerics.arrays import Vector, axis, norm, norm_inf
from interopt.numerics.scales import variable_scales

_MOST_RELEASES = 30
_RUNGS = (1e-6, 1e-4, 1e-2, 0.1, 1.0, 10.0)


class Side(Enum):
    RISES = auto()
    FLAT = auto()
    FALLS = auto()
    BLOCKED = auto()


def climb(local: Neighbourhood, direction: Vector) -> tuple[Side, float]:
    """Step out by decades until f changes. Returns how it changed, and at which length."""
    unit, flat_until = local.unit(direction), 0.0
    # A variable whose start was tiny by accident has a size that says nothing.
    furthest = 1 / norm_inf(unit)
    for length in (*_RUNGS, *(10.0**power for power in range(4, 40, 3) if 10.0**power < 1e3 * furthest)):
        rise = local.rise(length * unit)
        if rise == math.inf and local.rise(0.7 * length * unit) == math.inf:
            if not flat_until and _falls_to_a_wall(local, length * unit):
                return Side.FALLS, length
            return (Side.FLAT if flat_until >= 0.1 else Side.BLOCKED), length
        if rise < -local.threshold_at(length):
            if not local.is_negligible(*local.follow(unit, length)):
                return Side.FALLS, length
        elif local.threshold_at(length) + (length >= 1) * 1e-8 * abs(local.f) < rise < math.inf:
            dips = flat_until >= 1e-2 and _dips_between(local, unit, flat_until, length)
            return (Side.FALLS if dips else Side.RISES), length
        else:
            flat_until = length
    return Side.FLAT, length


def _falls_to_a_wall(local: Neighbourhood, move: Vector) -> bool:
    """However little it gains, such a fall leads to a constraint along which it may go on."""
    for share in (0.1, 1e-2, 1e-3, 1e-4):
        if (rise := local.rise(share * move)) < math.inf:
            return rise < -local.threshold
    return False


def _dips_between(local: Neighbourhood, unit: Vector, flat: float, higher: float) -> bool:
    """Where a plateau ends, there is often a hollow before the wall."""
    for _ in range(10):
        middle = (flat + higher) / 2
        rise = local.rise(middle * unit)
        if rise < -local.threshold_at(middle):
            return True
        flat, higher = (flat, middle) if rise > local.threshold_at(middle) else (middle, higher)
    return False


def lower_far_off(local: Neighbourhood) -> None:
    """From a plateau, the likeliest place for something lower is towards zero."""
    for share in (0.5, 0.8, 1.0):
        local.rise(-share * local.x)


def tiny_axes(local: Neighbourhood) -> list[Vector]:
    """A direction of the survey may mix such a variable with others, whose rise hides its fall."""
    tiny = np.flatnonzero((local.scales < 1e-6 * min(local.scales.max(), 1.0)) & ~local.active.at_bound)
    return [sign * axis(index, len(local.x)) for index in tiny[:10] for sign in (1, -1)]


def generic_move(local: Neighbourhood, analysis: CurvatureAnalysis) -> tuple[Vector, float, float]:
    """A move of length 1 to which every firm way adds about equally, with its slope and curvature."""
    weights = local.random.uniform(0.6, 1.4, len(analysis.positive_curvature)) * local.random.choice(
        (-1, 1), len(analysis.positive_curvature)
    )
    move = np.column_stack([way.direction for way in analysis.positive_curvature]) @ weights
    weights = weights / local.length(move)
    return (
        local.unit(move),
        float(weights @ [way.slope for way in analysis.positive_curvature]),
        float(weights @ weights),
    )


def values_agree(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    """Whether f rises on both sides as the gradients say. A wrong gradient, a ripple or a kink fails this."""
    if not analysis.positive_curvature or (analysis.is_backed_by_values and not analysis.degenerate):
        return True
    move, slope, curvature = generic_move(local, analysis)
    felt = math.sqrt(100 * local.threshold / curvature)
    for length in (1e-3, 3e-5, 1e-6):
        length = max(length, felt)
        ahead, behind = local.rise(length * move), local.rise(-length * move)
        if max(ahead, behind) < math.inf:
            second_difference, tilt = ahead + behind, (ahead - behind) / 2 - slope * length
            if second_difference >= 0.6 * curvature * length**2 and abs(tilt) <= 0.03 * second_difference:
                return True
            if not local.is_negligible(*local.deepest):
                break
        elif min(ahead, behind) < math.inf and not local.met_undefined:
            # A constraint is in the way on one side.
            rise, expected = (ahead, slope * length) if ahead < math.inf else (behind, -slope * length)
            if abs(rise - expected - curvature * length**2 / 2) <= 0.03 * curvature * length**2:
                return True
        if length == felt:
            break
    return False


def presses_as_predicted(local: Neighbourhood) -> bool:
    """Whether f rises on leaving the active constraints as the multipliers say."""
    direction, gradient = local.active.inwards(), local.point.objective_gradient
    if gradient is None or not direction.any() or local.evaluator.problem.from_formula:
        return True
    if any(_confirms_pressure(local, point) for point in local.candidate.recent[-2:]):
        return True
    move = 1e-6 * local.unit(direction)
    predicted, rise = float(gradient @ move), local.rise(move)
    return rise == math.inf or abs(rise - predicted) <= 0.01 * predicted + local.threshold or predicted < rise


def _confirms_pressure(local: Neighbourhood, earlier: Point) -> bool:
    """Whether the run came down onto all its active bounds by just what the gradients say."""
    move, here, there = earlier.x - local.x, local.point.objective_gradient, earlier.objective_gradient
    if here is None or there is None or local.active.rows.any():
        return False
    pressing = (local.active.bound_multipliers != 0) & ~local.active.pinned
    least = np.abs(here * move)[pressing].min(initial=math.inf)
    return bool(abs(earlier.objective - local.f - float(move @ (here + there)) / 2) < 0.01 * least)


def rises_beyond(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    """Whether f turns up past the predicted minimum. On an asymptote it never does."""
    step, gain = analysis.newton_step, analysis.newton_gain
    if local.length(step) < 1e-6 or gain == 0:
        return True
    factor = max(25.0, math.sqrt(100 * local.threshold / gain))
    return any(local.rise(share * factor * step) > local.threshold for share in (1, 4))


def newton_drop(local: Neighbourhood, analysis: CurvatureAnalysis) -> float:
    """What the Newton step gains, shortened or lengthened as need be."""
    for share in (1.0, 0.3, 0.03, 1e-3, 1e-5, 1e-7):
        drop = local.follow(analysis.newton_step, share).drop
        if drop > local.threshold:
            return drop
    return 0.0


def bends_like_a_kink(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    """Over ten times the distance, a smooth bowl rises a hundred times as much and a kink ten times."""
    for model in analysis.measured:
        for move, slope, second_difference in zip(model.moves.T, model.slopes, np.diag(model.curvatures), strict=True):
            if second_difference > 10 * local.threshold and local.length(move) <= 1e-3:
                ahead = local.rise(10 * move) - 10 * slope
                if not 20 * second_difference <= ahead < math.inf:
                    behind = local.rise(-10 * move) + 10 * slope
                    if (ahead + behind < 40 * second_difference) or (
                        ahead == math.inf and behind < 20 * second_difference
                    ):
                        return True
    return False


def releases_curve_up(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    """From one gradient for each: whether no mixture of ways off the weak constraints can descend."""
    singles = local.active.single_releases()
    if not local.exact or analysis.degenerate or not 0 < len(singles) <= _MOST_RELEASES:
        return False
    try:
        model = models.by_gradients(
            local,
            np.column_stack(singles),
            changes := np.column_stack([models.gradient_change(local, way) for way in singles]),
        )
    except models.Unmeasurable:
        return False
    positive_curvature = np.column_stack(
        [np.zeros(len(local.x)), *(way.direction for way in analysis.positive_curvature)]
    )
    coupling = positive_curvature.T @ (changes / [local.length(way) for way in singles])
    curvatures, own = model.curvatures - coupling.T @ coupling, np.diag(model.curvatures)
    if (own <= model.floor).any():
        return False
    scaled = curvatures / np.sqrt(np.outer(own, own))
    # Only mixtures with positive shares are feasible, so positive cross terms can be left out.
    least = max(np.linalg.eigvalsh(each)[0] for each in (scaled, np.minimum(scaled, np.diag(np.diag(scaled)))))
    if least < max(model.error_bound, 1e-4):
        return False
    downhill = norm(np.minimum(model.slopes, 0.0) / np.sqrt(own))
    return local.is_negligible(downhill**2 / least / 2, downhill / least / math.sqrt(own.min()))


def made_conjugate(local: Neighbourhood, analysis: CurvatureAnalysis, direction: Vector) -> Vector:
    """The direction, with the firm ways following it to their new minimum."""
    if not analysis.positive_curvature or (not local.exact and len(analysis.positive_curvature) > 12):
        return direction
    try:
        if local.exact:
            change = models.gradient_change(local, direction)
            return direction - sum(float(change @ way.direction) * way.direction for way in analysis.positive_curvature)
        along = models.section(local, direction)
        move = along.move
        for way in analysis.positive_curvature:
            across = models.section(local, way.direction)
            if across.second_difference > 0:
                move = move - models.cross_bend(local, along, across) / across.second_difference * across.move
        return move if along.move @ direction > 0 else -move
    except models.Unmeasurable:
        return direction


def is_pole(local: Neighbourhood) -> bool:
    """Whether f sinks into this point without end, like a logarithm or like a negative power."""
    scales = variable_scales(local.x, local.candidate.origin.x)
    for direction in (scales, -scales, local.random.uniform(-1, 1, len(scales)) * scales):
        values = np.array(
            [local.evaluator.point(local.x + length * direction).f for length in (1e-10, 1e-8, 1e-6, 1e-4)]
        )
        rises = np.diff(values)
        if np.isfinite(values).all() and local.f < values[0] and (rises > 1e-10 * np.abs(values[1:])).all():
            is_power = values[2] < 0 and (values[:2] < 3 * values[1:3]).all() and (rises[:2] > 3 * rises[1:]).all()
            if is_power or np.ptp(rises) < 0.05 * rises.min():
                return True
    return False
