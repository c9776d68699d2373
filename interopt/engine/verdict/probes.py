"""Values of f that check a model, or stand in where there is none."""

import math
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.curvature import CurvatureAnalysis, Direction
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.thresholds import (
    F_RESOLUTION,
    FAR,
    FARTHEST,
    GENERIC_WEIGHTS,
    LARGEST_SCALE,
    LOCAL,
    MARGIN,
    NEARBY,
    SHORT_STEP,
    SIGNIFICANT,
    THREE_DIGITS,
    TWO_DIGITS,
    VISIBLE_GAIN,
)
from interopt.numerics.arrays import Vector, as_columns, is_zero, norm
from interopt.numerics.scales import variable_scales

# The distances of an outward probe. The long ones are close enough that no bowl fits between f's rounding and them.
_DISTANCES = (SHORT_STEP, 1e-4, LOCAL, FAR, 1.0, FARTHEST)
_LONG_DISTANCES = tuple(np.geomspace(1e4, LARGEST_SCALE, 7).tolist())
# A probe may land on an isolated singularity, so an undefined one is tried again at this share of its distance.
_SECOND_TRY = 0.7
# Shares of a step: back from a constraint, along the Newton step, and from x towards 0.
_BACKTRACKS, _NEWTON_SHARES, _TOWARDS_ZERO = (
    (0.1, 1e-2, 1e-3, 1e-4),
    (1.0, 0.3, 0.03, 1e-3, 1e-5, 1e-7),
    (0.5, 0.8, 1.0),
)
# Limits on work: bisections, edges of the feasible cone, and firm directions that are checked one by one.
_MOST_BISECTIONS, _MOST_EDGES, _MOST_CHECKED_ALONE = 10, 30, 8
# Values are compared with the model at these distances, then at the shortest: higher terms may spoil long ones.
_CHECK_DISTANCES = (NEARBY, 3e-5)
# Values agree with the model if they show its curvature to this factor, and an odd part below this share of that.
_CURVATURE_FACTOR, _MOST_ASYMMETRY = 1.6, 0.03
_SIDE_FACTOR = _CURVATURE_FACTOR / (1 - 2 * _MOST_ASYMMETRY)
# The relative error allowed in the rise that the multipliers predict.
_MULTIPLIER_ERROR = 0.01
# Two slopes are alike if they differ by less than this share.
_ALIKE = 0.5
# Over ten times the distance, a second difference grows 100-fold if f is smooth and 10-fold at a kink.
_STRETCH, _KINK_GROWTH = 10, 40
# The share of one move's rise that may be missing from a probe along all of them.
_MOST_SHORTFALL = 0.1
# The least eigenvalue, with the diagonal scaled to 1, that shows positive curvature over the feasible cone.
_COPOSITIVE = 1e-4
# Over distances in equal ratios, a logarithm rises by amounts that are equal to within `_LOGARITHM_SPREAD`.
_POLE_DISTANCES, _LOGARITHM_SPREAD = (1e-10, 1e-8, 1e-6, 1e-4), 0.05
# Those rises count only above this share of |f|, clear of F_RESOLUTION.
_LEAST_POLE_RISE = 1e-10
# Multiples of a move. Rounding is level between powers of 2, or erratic, so it does not grow over all of them.
_STEADY_FACTORS = (1.13, 1.31, 1.57, 1.79)


class Behaviour(Enum):
    """What f does along a ray. BLOCKED means that the ray is infeasible, or f undefined, before f changes."""

    RISES = auto()
    FLAT = auto()
    FALLS = auto()
    BLOCKED = auto()


def probe_outward(local: Neighbourhood, direction: Vector, *, to_any_scale: bool = False) -> tuple[Behaviour, float]:
    """How f first changes on stepping out along a direction by decades, and at which distance."""
    unit, flat_until = local.unit(direction), 0.0
    for distance in _DISTANCES[-3:] + _LONG_DISTANCES if to_any_scale else _DISTANCES:
        if distance > FARTHEST and _is_cancellation(local, distance * unit):
            return Behaviour.FLAT, flat_until
        rise = local.rise(distance * unit)
        if rise == math.inf and local.rise(_SECOND_TRY * distance * unit) == math.inf:
            if not flat_until and _decreases_to_obstacle(local, distance * unit):
                return Behaviour.FALLS, distance
            return (Behaviour.FLAT if flat_until >= FAR else Behaviour.BLOCKED), distance
        if rise < -local.threshold_at(distance):
            if not local.is_negligible(*local.extrapolate(unit, distance)):
                return Behaviour.FALLS, distance
        elif local.threshold_at(distance) + local.distant_rounding(distance) < rise < math.inf:
            dips = flat_until >= LOCAL and _dips_between(local, unit, flat_until, distance)
            return (Behaviour.FALLS if dips else Behaviour.RISES), distance
        else:
            flat_until = distance
    return Behaviour.FLAT, distance


def _is_cancellation(local: Neighbourhood, move: Vector) -> bool:
    """Whether the change of f over a very long move is the rounding of terms that grow with it and cancel.

    A true effect that small goes on steadily. If it is rounding, its probes do not count as lower points.
    """
    before, distance = (local.lower, local.best_descent), local.scaled_norm(move)
    rise = local.rise(move)
    most = min(THREE_DIGITS * local.rounding * distance, VISIBLE_GAIN * abs(local.f))
    if not local.threshold_at(distance) < abs(rise) <= most:
        return False
    changes = np.diff([rise, *(local.rise(factor * move) for factor in _STEADY_FACTORS)])
    if (changes * rise > 0).all():
        return False
    local.lower, local.best_descent = before
    return True


def _decreases_to_obstacle(local: Neighbourhood, move: Vector) -> bool:
    """Whether f decreases on the way to an obstacle. However little, it may go on along that constraint."""
    for share in _BACKTRACKS:
        if (rise := local.rise(share * move)) < math.inf:
            return rise < -local.threshold
    return False


def _dips_between(local: Neighbourhood, unit: Vector, flat: float, higher: float) -> bool:
    """Whether bisection finds a lower point between the end of a plateau and the rise beyond it."""
    curvature = local.rise(higher * unit) / higher**2
    for _ in range(_MOST_BISECTIONS):
        middle = (flat + higher) / 2
        rise = local.rise(middle * unit)
        if abs(rise - curvature * middle**2) <= min(local.threshold_at(middle), rise / THREE_DIGITS):
            # The plateau is the bottom of a wide parabola.
            return False
        if rise < -local.threshold_at(middle):
            return True
        flat, higher = (flat, middle) if rise > local.threshold_at(middle) else (middle, higher)
    return False


def probe_towards_zero(local: Neighbourhood) -> None:
    """Probe towards x = 0, the likeliest place for a lower point when x is on a plateau."""
    for share in _TOWARDS_ZERO:
        local.rise(-share * local.x)


def with_soft_set_apart(local: Neighbourhood, analysis: CurvatureAnalysis) -> CurvatureAnalysis:
    """The analysis, with the softest directions counted as unconfirmed until the values of f bear out the rest."""
    if not analysis.firm or (analysis.is_backed_by_values and not analysis.soft):
        return analysis
    analysis = analysis.softest_first(local.scales)
    while analysis.firm and not _values_agree(local, analysis):
        analysis = replace(analysis, unconfirmed=analysis.unconfirmed + 1 + analysis.unconfirmed // 4)
    is_degenerate = analysis.soft or local.active.has_weakly_active
    if not (is_degenerate and local.has_hardly_moved and len(analysis.firm) <= _MOST_CHECKED_ALONE):
        return analysis
    # Here a fourth power is likely. It can hide in a mixture, and at one distance it can pass for a parabola.
    soft = analysis.positive_curvature[: analysis.unconfirmed]
    firm: list[Direction] = []
    for each in analysis.firm:
        alone = replace(analysis, positive_curvature=[each], unconfirmed=0)
        (firm if _values_agree(local, alone, twice=True) else soft).append(each)
    return replace(analysis, positive_curvature=soft + firm, unconfirmed=len(soft))


def _values_agree(local: Neighbourhood, analysis: CurvatureAnalysis, *, twice: bool = False) -> bool:
    """Whether f is the model's parabola along a mix of the firm directions, to well beyond its least.

    A singular minimum, an inflection, an asymptote, a wrong gradient, a ripple and a kink all fail this.
    """
    factor, slopes = as_columns([each.vector for each in analysis.firm]), [each.slope for each in analysis.firm]
    weights = local.random.uniform(*GENERIC_WEIGHTS, len(slopes)) * local.random.choice((-1, 1), len(slopes))
    # The softest is the likeliest to fail, and must not be drowned by the others.
    weights[0] *= math.sqrt(len(weights))
    weights /= local.scaled_norm(factor @ weights)
    move, slope, curvature = factor @ weights, float(weights @ slopes), float(weights @ weights)

    def agrees(distance: float) -> bool:
        ahead = local.rise(distance * move) - distance * slope
        # One side can already rule the parabola out.
        if ahead < math.inf and not 1 / _SIDE_FACTOR <= 2 * ahead / (curvature * distance**2) <= _SIDE_FACTOR:
            return False
        behind = local.rise(-distance * move) + distance * slope
        if max(ahead, behind) == math.inf and not local.met_undefined:
            # A constraint is in the way on one side.
            return abs(min(ahead, behind) / (curvature * distance**2) - 1 / 2) <= _MOST_ASYMMETRY
        is_curved = 1 / _CURVATURE_FACTOR <= (ahead + behind) / (curvature * distance**2) <= _CURVATURE_FACTOR
        return is_curved and abs(ahead - behind) / 2 <= _MOST_ASYMMETRY * (ahead + behind)

    shortest = max(math.sqrt(TWO_DIGITS * local.threshold / curvature), MARGIN * local.scaled_norm(factor @ slopes))
    shortest = max(shortest, SHORT_STEP)
    for distance in [*(each for each in _CHECK_DISTANCES if each > _STRETCH * shortest), shortest]:
        # A model from values fits any f over the rises that it was made from. Near those, it must fit twice.
        is_new = local.exact or curvature * distance**2 > TWO_DIGITS * np.abs(analysis.measured[0].curvatures).max()
        if distance <= FAR and agrees(distance) and ((is_new and not twice) or agrees(2 * distance)):
            return True
    return False


def multipliers_agree(local: Neighbourhood) -> bool:
    """Whether f rises on leaving the active constraints as the multipliers say."""
    gradient = local.point.objective_gradient
    if gradient is None or not local.active.count or local.evaluator.problem.from_formula:
        return True
    if is_zero(direction := local.active.interior_direction()):
        return True
    if _run_confirms_multipliers(local, gradient):
        return True
    move = SHORT_STEP * local.unit(direction)
    predicted, rise = float(gradient @ move), local.rise(move)
    return (
        rise == math.inf or abs(rise - predicted) <= _MULTIPLIER_ERROR * predicted + local.threshold or predicted < rise
    )


def _run_confirms_multipliers(local: Neighbourhood, gradient: Vector) -> bool:
    """Whether each binding variable took part in a step of the run that changed f as the gradients say."""
    points = [*(each for each in local.candidate.recent if each.objective_gradient is not None), local.point]
    if local.active.has_rows or len(points) < 2:
        return False
    xs, slopes = np.array([each.x for each in points]), np.array([each.objective_gradient for each in points])
    values, steps = np.array([each.objective for each in points]), np.arange(len(points) - 1)
    # From each iterate to the next, and from each to the point.
    first, last = np.tile(steps, 2), np.append(steps + 1, np.full(len(steps), -1))
    moves = xs[last] - xs[first]
    errors = np.abs(values[last] - values[first] - (moves * (slopes[first] + slopes[last])).sum(axis=1) / 2)
    # Only a step that ends on the bound, with a slope like the one here, speaks for this point.
    is_alike = (xs[last] == local.x) & (np.abs(slopes[last] - gradient) <= _ALIKE * np.abs(gradient))
    is_confirmed = (is_alike & (errors[:, None] < _MULTIPLIER_ERROR * np.abs(gradient * moves))).any(axis=0)
    return bool(is_confirmed[(local.active.bound_multipliers != 0) & ~local.active.fixed].all())


def newton_decrease(local: Neighbourhood, analysis: CurvatureAnalysis) -> float:
    """What the Newton step gains, shortened or lengthened as need be."""
    for share in _NEWTON_SHARES:
        decrease, distance = local.extrapolate(analysis.newton_step, share)
        if decrease > local.threshold_at(distance):
            return decrease
    return 0.0


def has_kink(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    """Whether f grows linearly, not quadratically, along some move of the models."""
    for model in analysis.measured:
        if _holds_further_out(local, model):
            continue
        for move, slope, second_difference in zip(model.moves.T, model.slopes, np.diag(model.curvatures), strict=True):
            if second_difference > SIGNIFICANT * local.threshold and local.scaled_norm(move) <= NEARBY:
                ahead = local.rise(_STRETCH * move) - _STRETCH * slope
                if not _KINK_GROWTH / 2 * second_difference <= ahead < math.inf:
                    behind = local.rise(-_STRETCH * move) + _STRETCH * slope
                    if (ahead + behind < _KINK_GROWTH * second_difference) or (
                        ahead == math.inf and behind < _KINK_GROWTH / 2 * second_difference
                    ):
                        return True
    return False


def _holds_further_out(local: Neighbourhood, model: models.QuadraticModel) -> bool:
    """Whether one probe along all the moves at once, stretched, is so close to the model that none can hold a kink."""
    own = np.diag(model.curvatures)
    if len(own) < 2 or own.min() <= SIGNIFICANT * local.threshold:
        return False
    # Each move adds about as much to the rise, and a kink would take most of its share away.
    weights = _STRETCH * np.sqrt(own.max() / own) * local.random.uniform(1, 1.5, len(own))
    # No move may cancel those before it, or the probe could run along the kink.
    for index in range(1, len(own)):
        weights[index] *= math.copysign(1.0, model.curvatures[index, :index] @ weights[:index])
    move, predicted = model.moves @ weights, weights @ model.slopes + weights @ model.curvatures @ weights / 2
    if local.scaled_norm(move) > LOCAL:
        return False
    return bool(abs(local.rise(move) - predicted) < _MOST_SHORTFALL * _STRETCH**2 * own.max() / 2)


def grows_linearly(local: Neighbourhood, move: Vector) -> bool:
    """Whether the second difference over a move is that of a kink, or of noise."""
    near = local.rise(move) + local.rise(-move)
    if not SIGNIFICANT * max(local.threshold, local.resolution) < abs(near) < math.inf:
        return False
    return abs(local.rise(_STRETCH * move) + local.rise(-_STRETCH * move)) < _KINK_GROWTH * abs(near)


def is_copositive(local: Neighbourhood, analysis: CurvatureAnalysis) -> bool:
    """Whether the Hessian is copositive over the directions that leave weakly active constraints.

    If so, none of them descends. It takes one gradient for each edge of that cone.
    """
    edges = local.active.edge_directions()
    if not local.exact or analysis.soft or not 0 < len(edges) <= _MOST_EDGES:
        return False
    try:
        model = models.by_gradients(
            local,
            np.column_stack(edges),
            changes := np.column_stack([models.hessian_product(local, edge) for edge in edges]),
        )
    except models.Unmeasurable:
        return False
    positive_curvature = np.column_stack(
        [np.zeros(len(local.x)), *(each.vector for each in analysis.positive_curvature)]
    )
    coupling = positive_curvature.T @ (changes / [local.scaled_norm(edge) for edge in edges])
    curvatures, own = model.curvatures - coupling.T @ coupling, np.diag(model.curvatures)
    # A difference of gradients finds a trace of curvature even in a fourth power.
    stiffest = max([local.variation, *(local.scaled_norm(each.vector) ** -2 for each in analysis.firm)])
    if not stiffest or (own <= max(model.floor, F_RESOLUTION * stiffest)).any():
        return False
    scaled = curvatures / np.sqrt(np.outer(own, own))
    # Only mixtures with positive shares are feasible, so positive cross terms can be left out.
    least = max(np.linalg.eigvalsh(each)[0] for each in (scaled, np.minimum(scaled, np.diag(np.diag(scaled)))))
    if least < max(model.error_bound, _COPOSITIVE):
        return False
    downhill = norm(np.minimum(model.slopes, 0.0) / np.sqrt(own))
    return local.is_negligible(downhill**2 / least / 2, downhill / least / math.sqrt(own.min()))


def is_pole(local: Neighbourhood) -> bool:
    """Whether f falls without limit towards this point, like a logarithm or like a negative power."""
    scales = variable_scales(local.x, local.candidate.origin.x)
    for direction in (scales, -scales, local.random.uniform(-1, 1, len(scales)) * scales):
        values = np.array([local.evaluator.point(local.x + distance * direction).f for distance in _POLE_DISTANCES])
        rises = np.diff(values)
        if np.isfinite(values).all() and local.f < values[0] and (rises > _LEAST_POLE_RISE * np.abs(values[1:])).all():
            is_power = (
                values[2] < 0 and (values[:2] < MARGIN * values[1:3]).all() and (rises[:2] > MARGIN * rises[1:]).all()
            )
            if is_power or np.ptp(rises) < _LOGARITHM_SPREAD * rises.min():
                return True
    return False
