"""The verdict at a point that is stationary along all directions of positive curvature.

If the values of f bear that curvature out well beyond the Newton step, a minimum lies within the step. All other
directions are soft, and there the floor of the valley must rise on all sides, or stay level both ways.
"""

import math
from functools import partial
from itertools import chain, product

import numpy as np

from interopt.engine.verdict import level_set, models, probes, wording
from interopt.engine.verdict.curvature import CurvatureAnalysis, Direction
from interopt.engine.verdict.models import Unmeasurable
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.probes import Behaviour
from interopt.engine.verdict.thresholds import (
    DECREASE_RESOLUTION,
    F_RESOLUTION,
    FAR,
    FARTHEST,
    GENERIC_WEIGHTS,
    LOCAL,
    MARGIN,
    NEARBY,
    RUN_OFF,
    SHORT_STEP,
    SIGNIFICANT,
    TWO_DIGITS,
)
from interopt.engine.verdict.valley import Trail, Valley, matters
from interopt.methods.verdict import Verdict
from interopt.numerics.arrays import Vector, axis

# Limits on work: soft directions that are followed both ways, and edges or idle variables that are probed.
_MOST_HEADINGS, _MOST_PROBED = 4, 8


def judge_stationary(local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict:
    """The verdict, given an analysis whose soft directions have been set apart."""
    if verdict := along_predicted_descents(local, analysis):
        return verdict
    edges = _doubtful_edges(local, analysis)
    if edges and any(
        probes.probe_outward(local, each)[0] is Behaviour.FALLS
        for each in local.active.leaving_directions()[: None if len(edges) >= _MOST_PROBED else 1]
    ):
        return wording.descends_off_constraint(local)
    trails: list[Trail] = []
    is_lower = not local.is_negligible(*local.best_descent)
    if analysis.soft or edges:
        valley = Valley(local, analysis, edges)
        for search in (_along_soft_directions, _along_edges, _between_headings):
            if verdict := search(local, valley, trails):
                return verdict
        is_open = any(each.level_for >= LOCAL or each.behaviour is Behaviour.BLOCKED for each in trails)
        if is_open and (verdict := _along_idle_variables(local, valley)):
            return verdict
        rounding = valley.rounding(local.lower.x - local.x) if local.lower else 0.0
        is_lower = matters(local, *local.best_descent) and local.best_descent.decrease > rounding
    if is_lower and local.best_descent.decrease > MARGIN * analysis.newton_gain:
        return wording.lower_nearby(local)
    behaviours = {each.behaviour for each in trails}
    if not (analysis.positive_curvature or local.active.count or Behaviour.RISES in behaviours or local.met_undefined):
        return _plateau(local)
    if local.met_undefined and any(each.behaviour is Behaviour.BLOCKED and each.level_for < FAR for each in trails):
        return wording.pole(local) if probes.is_pole(local) else wording.edge(local)
    if analysis.soft and local.has_lost_digits:
        return _plateau(local, local.x * (local.growth > RUN_OFF))
    level = [each.tangent for each in trails if each.level_for >= FAR]
    return wording.minimum(local, analysis, is_searched=bool(trails), level=level[0] if level else None)


def along_predicted_descents(local: Neighbourhood, analysis: CurvatureAnalysis) -> Verdict | None:
    """A verdict if f falls along a ray where its slope or its negative curvature says that it will."""
    for each in sorted(analysis.degenerate, key=lambda each: each.curvature):
        if abs(each.slope) * NEARBY - each.curvature * NEARBY**2 / 2 <= local.threshold:
            continue
        direction = -each.vector if each.slope > 0 else each.vector
        behaviour, distance = probes.probe_outward(local, direction)
        if behaviour is not Behaviour.FALLS:
            continue
        if local.exact and not _falls_as_predicted(local, each, distance * direction):
            raise Unmeasurable
        if distance > LOCAL:
            return wording.plateau(local, direction)
        if abs(each.slope) > max(NEARBY * FAR * abs(each.curvature), local.threshold / distance):
            return wording.not_stationary(local)
        # Next to a pole the curvature dwarfs the slope too.
        is_at_edge = local.met_undefined and local.best_descent.distance < SHORT_STEP
        return wording.edge(local) if is_at_edge else wording.saddle(local, direction)
    return None


def _falls_as_predicted(local: Neighbourhood, along: Direction, move: Vector) -> bool:
    step = math.copysign(local.scaled_norm(move), float(move @ along.vector))
    predicted = step * along.slope + step**2 * along.curvature / 2
    return local.evaluator.problem.from_formula or MARGIN * predicted < local.rise(move) < predicted / MARGIN


def _doubtful_edges(local: Neighbourhood, analysis: CurvatureAnalysis) -> list[Direction]:
    """The directions that leave weakly active constraints, unless the Hessian shows that f rises between them."""
    if not local.exact and local.has_hardly_moved:
        # The error of a difference can pass for a multiplier, and no descent has shown what a real slope is.
        local.active.doubt_multipliers(partial(_rises_by_its_slope, local))
    if not local.active.has_weakly_active or probes.is_copositive(local, analysis):
        return []
    edges = [local.unit(each) for each in local.active.edge_directions(_MOST_PROBED)[:_MOST_PROBED]]
    return [Direction(each, 0.0, models.curvature_along(local, each)) for each in edges]


def _rises_by_its_slope(local: Neighbourhood, edge: Vector) -> bool:
    move, gradient = SHORT_STEP * local.unit(edge), local.point.objective_gradient
    predicted, rise = 0.0 if gradient is None else float(gradient @ move), local.rise(move)
    return rise == math.inf or predicted / MARGIN < rise < MARGIN * predicted


def _along_soft_directions(local: Neighbourhood, valley: Valley, trails: list[Trail]) -> Verdict | None:
    """A verdict if the floor falls, or levels off to one side only. The trails that were followed are appended."""
    count = valley.soft.shape[1]
    if not count:
        return None
    # Turned at random, so that no heading lies on a ridge that a symmetry of f has made.
    basis = valley.soft @ np.linalg.qr(local.random.standard_normal((count, count)))[0]
    step = valley.first_step(basis[:, 0])
    if local.exact and probes.grows_linearly(local, SHORT_STEP * local.unit(basis[:, 0])):
        raise Unmeasurable
    index = 0
    for turn in range(min(count, _MOST_HEADINGS)):
        if turn and valley.spent > 1 / MARGIN:
            break
        for sign in (1, -1):
            others = np.delete(basis, index, axis=1)
            trails.append(valley.follow(sign * basis[:, index], others, step, FAR if count > 1 else FARTHEST))
            if trails[-1].behaviour is Behaviour.FALLS:
                return _after_fall(local, trails[-1].move, valley.has_slope)
        if all(each.behaviour is Behaviour.FLAT for each in trails[-2:]):
            # Every heading would slide into this level valley, so the rest are searched across it.
            basis = valley.beside(trails[-1].tangent, basis)
        else:
            index += 1
    level = [each.tangent for each in trails if each.behaviour is Behaviour.FLAT]
    if level:
        # Level ground may be the tail of a narrow well, and 0 is the likeliest place for that.
        local.rise(-valley.soft_part(local.x))
    pairs = [trails] if count == 1 else []
    if level and count > 1:
        # Where there is room, a search slips round a rise that lies behind the run. So that way is taken without one.
        travel = valley.soft_part(local.x - local.candidate.origin.x)
        ways = [(travel, basis[:, :0])] * bool(travel.any()) + [(level[0], valley.beside(level[0], valley.soft))]
        pairs = [
            [valley.follow(sign * way, others, max(step, LOCAL), FARTHEST) for sign in (-1, 1)]
            for way, others in ways
            if valley.spent < 1
        ]
    for one, other in pairs:
        for onward, back in ((one, other), (other, one)):
            if onward.behaviour is Behaviour.FALLS:
                return _after_fall(local, onward.move, valley.has_slope)
            # Far out, the search may lose the valley. It is enough that it stayed level much longer that way.
            is_longer = local.running_off(onward.move).any() and FAR * onward.level_for > max(back.level_for, FAR)
            is_walled_alike = onward.is_cut_short and onward.level_for < MARGIN * back.level_for
            is_open = onward.behaviour is Behaviour.FLAT and not is_walled_alike
            # Nor need the rise behind be traced to the end, if the way out is level as far as any probe goes.
            is_way_out = onward.level_for >= FARTHEST > back.level_for and (local.growth > MARGIN).any()
            is_wall = back.behaviour is Behaviour.RISES or (back.is_cut_short and is_way_out)
            if is_wall and (is_open or is_longer):
                return _plateau(local, onward.move)
    # If the run came in over ground as low as the walls that were found, they have a gap, and f levels off through it.
    ceilings = [each.ceiling for each in chain(*pairs) if each.behaviour is Behaviour.FLAT]
    # A run drops into a valley of equal minima. Only towards an asymptote does it creep a long way for the last digits.
    last_digits, least = local.resolution, valley.rounding(0 * local.x)
    if abs(local.f) > local.resolution:
        last_digits, least = F_RESOLUTION * abs(local.f), max(least, DECREASE_RESOLUTION * local.variation)
    most = max([SIGNIFICANT * last_digits, *ceilings])
    if any(each.level_for >= FAR for each in trails) and (local.growth > RUN_OFF).any():
        # Far out, rounding has taken the last digits, so the creep shows in those just above it.
        most = max(most, TWO_DIGITS * least)
    way_in = local.crept_out(most, MARGIN * least)
    if way_in is None and not ceilings:
        way_in = local.crept_out(min(each.ceiling for each in trails))
    return None if way_in is None else _plateau(local, way_in)


def _after_fall(local: Neighbourhood, move: Vector, has_slope: bool) -> Verdict:
    local.extrapolate(move, 1.0)
    if local.scaled_norm(move) > FAR or local.running_off(move).any():
        return wording.plateau(local, move)
    return wording.not_stationary(local) if has_slope else wording.saddle(local, move)


def _between_headings(local: Neighbourhood, valley: Valley, trails: list[Trail]) -> Verdict | None:
    """A verdict if a way down lies between the trails, or beyond them."""
    is_walled = not valley.is_far_out and all(each.behaviour is not Behaviour.FLAT for each in trails)
    has_room = valley.soft.shape[1] + valley.edges.shape[1] > 1 and valley.spent < 1 / MARGIN
    # While noise hides the floor, all headings drift into the flattest direction. A way down may lie just beside it.
    is_worth_it = local.evaluator.problem.from_formula or any(each.level_for for each in trails)
    # Without a descent, the scales are the start's alone. If they are too small, all ground looks level.
    is_searched = local.has_hardly_moved or (is_walled and has_room and is_worth_it)
    if not is_searched or (move := level_set.way_down(local, valley)) is None:
        return None
    if valley.edges.size:
        local.extrapolate(move, 1.0)
        return wording.descends_off_constraint(local)
    return _after_fall(local, move, valley.has_slope)


def _along_idle_variables(local: Neighbourhood, valley: Valley) -> Verdict | None:
    """A verdict if f ignores a variable here, but not further off: its scale is wrong, or its effect has died out."""
    shares = np.linalg.norm(valley.soft, axis=1) / local.scales
    is_idle = (np.count_nonzero(valley.edges, axis=0) == 1) & (local.active.bound_multipliers @ valley.edges == 0)
    for turn, edge in enumerate(valley.edges.T[is_idle]):
        if turn and valley.spent > MARGIN:
            break
        # Off a bound there is one way only, and level ground that way is no plateau.
        if probes.probe_outward(local, edge, to_any_scale=True)[0] is Behaviour.FALLS:
            return _plateau(local, edge)
    for index in np.flatnonzero(shares > 1 - NEARBY)[:_MOST_PROBED]:
        direction = axis(index, len(local.x))
        sides = [probes.probe_outward(local, sign * direction, to_any_scale=True) for sign in (1, -1)]
        for sign, (behaviour, _), (opposite, _) in zip((1, -1), sides, reversed(sides), strict=True):
            falls = behaviour is Behaviour.FALLS and valley.exceeds_newton_gain(local.best_descent.decrease)
            if falls or (behaviour, opposite) == (Behaviour.FLAT, Behaviour.RISES):
                return _plateau(local, sign * direction)
        travel = direction * (local.x - local.candidate.origin.x)
        is_level = all(behaviour is Behaviour.FLAT for behaviour, _ in sides)
        if is_level and local.threshold_at(1) + local.distant_rounding(1) < abs(local.rise(-travel)) < math.inf:
            return _plateau(local, travel)
    return None


def _along_edges(local: Neighbourhood, valley: Valley, trails: list[Trail]) -> Verdict | None:
    for pivot, sign in product(range(valley.edges.shape[1]), (1, -1) if valley.soft.size else (1,)):
        if pivot and valley.spent > 1:
            break
        # A start between the edges, for the same reason as the random turn.
        aside = np.hstack([valley.edges, sign * valley.soft])
        heading = valley.edges[:, pivot] + aside @ local.random.uniform(*GENERIC_WEIGHTS, aside.shape[1])
        trail = valley.follow(heading, valley.soft, valley.first_step(heading), FAR, pivot)
        if trail.behaviour is Behaviour.FALLS:
            local.extrapolate(trail.move, 1.0)
            return wording.descends_off_constraint(local)
        # An edge may be closed by other constraints.
        trails += [trail] * (trail.behaviour is not Behaviour.BLOCKED)
    return None


def _plateau(local: Neighbourhood, onward: Vector | None = None) -> Verdict:
    probes.probe_towards_zero(local)
    return wording.plateau(local, onward)
