"""Local runs: from new places, and after hops from the lowest minima, as in Wales and Doye's basin hopping."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from interopt.methods import METHODS
from interopt.methods.auto import AutoState
from interopt.methods.base import Progress
from interopt.methods.global_search.local_tools import for_local_runs
from interopt.methods.global_search.state import Arrival, Descent, GlobalState, Search
from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingMethod
from interopt.methods.standing import NEARLY_FEASIBLE, best_of, standing
from interopt.methods.tools import Residuals, Tools, Traits
from interopt.methods.trust.state import TrustState
from interopt.numerics.arrays import Vector, norm

if TYPE_CHECKING:
    from interopt.methods.trust.method import Trust

AUTO = METHODS["AUTO"]
# A longer run takes several iterations of GLOBAL, so that a pause loses little. TRUST's costly steps take one each.
_STEPS_OF_AN_ITERATION = 30
# So many widths from the region, each step ends an iteration, so that divergence is noticed before f overflows.
_FAR_OUT = 1e6
# A run that is behind the best point is given up after so many steps, and so many more for each variable.
_PATIENCE, _PATIENCE_EACH = 20, 6
# A new place is the best of so many draws, which cost less than one step of a run from a poor one.
DRAWS = 5
# A hop leaves the lowest minimum with this chance, or else the next with the same chance, and so on.
_CHANCE_OF_LOWEST = 0.7
# Hops grow by the first factor when one falls back into its well, and shrink by the second when one ends higher.
# So nearly half fall back, and most of the rest reach a neighbouring well.
_LONGER, _SHORTER, _LONGEST_HOP = 1.3, 0.8, 0.5
# The standard deviation of the logarithm of a hop's length.
_HOP_SCATTER = 0.8
# With this chance a hop moves only a few of the variables, and so leaves the others in their wells.
_CHANCE_OF_FEW = 0.5
# The hop that checks the end of the first run, as a share of the variables' scales.
_CHECKING_HOP = 1e-3
# Within this share of a hop's length from a known minimum, a run would only find it again.
_ARRIVED = 0.01
# A line search that fails where the model promises less than this share of f, or of its fall, has run out of digits.
_NOTHING_LEFT = 1e-8
# A fit is at no minimum if one parameter alone promises this share of f.
_STILL_TO_GAIN = 1e-3
# At this radius TRUST has found its well. Further digits are left to the polish, which wants them of one well only.
_ROUGH_RADIUS = 2e-3


def local_run(name: str, point: Point, like: AutoState | None, tools: Tools) -> AutoState:
    """AUTO at the start of a run by the method that it chose before, with the curvature of another run if given."""
    method = cast("SelfTerminatingMethod[Any]", METHODS[name])
    if name == "TRUST":
        # With the run's other calls it would go straight back to the best of them.
        inner = cast("Trust", method).start_from(point, [], tools)
    else:
        factor = AUTO.inverse_hessian_factor(like) if like else None
        point = tools.with_gradient(point) if method.starts_with_gradient(tools) else point
        inner = method.start_with(point, factor, tools)
    return AutoState(inner.point, name, inner, (f"used {name}",), inner.point, inner.point.f)


def with_gradient(run: AutoState, tools: Tools) -> AutoState:
    """The run ready for a step. The engine does this only for a method's own point."""
    is_lacking = run.point.gradient is None and AUTO.needs_gradient(run)
    return replace(run, point=tools.with_gradient(run.point)) if is_lacking else run


def from_new_place(state: GlobalState, random: "np.random.Generator", tools: Tools) -> GlobalState:
    if (index := state.tallies[Search.START].begun - 1) < len(state.starts):
        xs = state.starts[index : index + 1]
    else:
        xs = state.region.lower + state.widths * random.random((DRAWS, len(state.widths)))
    points = tools.at_each([tools.bounds.clip(x).copy() for x in xs])
    return descended(state, Search.START, best_of(points, tools), tools)


def after_hop(state: GlobalState, random: "np.random.Generator", tools: Tools) -> GlobalState:
    row = int(random.geometric(_CHANCE_OF_LOWEST)) - 1
    base = state.minima.xs[row].copy() if 0 < row < len(state.minima.xs) else state.point.x
    reach = state.widths * (state.hop_length * math.exp(random.normal(0, _HOP_SCATTER)))
    is_check = state.descent.arrival is Arrival.UNCHECKED
    if is_check:
        base, reach = state.point.x, _CHECKING_HOP * np.minimum(tools.scales(state.point.x), state.widths)
    direction = random.standard_normal(len(base))
    if not is_check and random.random() < _CHANCE_OF_FEW:
        direction[random.permutation(len(base))[random.geometric(0.5) :]] = 0.0
    move = reach * direction / norm(direction)
    x = tools.bounds.clip(np.where(tools.bounds.clip(base + move) == base + move, base + move, base - move))
    return descended(state, Search.HOP, tools.at(x), tools, base)


def descended(
    state: GlobalState, search: Search, start: Point, tools: Tools, base: Vector | None = None
) -> GlobalState:
    """The state after the first iteration of a new local run."""
    if start.f == math.inf:
        descent = Descent(search, start, None, Arrival.NO_MINIMUM, base)
        return replace(state, descent=descent, has_descended=True, hop_length=_next_hop_length(state, descent, tools))
    # Neighbouring wells tend to have one shape, and a first step that knows it stays in its well.
    run = local_run(state.local_name, start, None if base is None else state.best_run, tools)
    return continued(replace(state, descent=Descent(search, start, run, base=base)), tools)


def continued(state: GlobalState, tools: Tools) -> GlobalState:
    """The state after an iteration of the local run that is under way."""
    run, progress, row = _steps(state, for_local_runs(tools))
    end, minima = run.point.without_derivatives(), state.minima
    is_leading = standing(end, tools, NEARLY_FEASIBLE) <= standing(state.point, tools, NEARLY_FEASIBLE)
    if row is not None:
        arrival = Arrival.KNOWN_MINIMUM
    elif progress in (Progress.MOVED, Progress.WORKING):
        is_worthwhile = is_leading or run.steps < _PATIENCE + _PATIENCE_EACH * len(end.x)
        arrival = Arrival.UNDER_WAY if is_worthwhile else Arrival.GIVEN_UP
    elif (
        standing(end, tools, NEARLY_FEASIBLE)[0]
        or (progress is Progress.FAILED and not _has_nothing_left(run))
        or (not is_leading and _is_stranded_fit(run, tools))
    ):
        arrival = Arrival.NO_MINIMUM
    elif not state.tallies[Search.HOP].begun and state.local_name != "TRUST":
        arrival = Arrival.UNCHECKED
    elif end.f == state.descent.start.f and not _is_in_corner(end, tools):
        # It began on a plateau.
        arrival = Arrival.NO_MINIMUM
    else:
        row = minima.row_of(end, state.widths, tools)
        arrival = Arrival.NEW_MINIMUM if row is None else Arrival.KNOWN_MINIMUM
    descent = state.descent._replace(run=run, arrival=arrival)
    return replace(
        state,
        point=end if is_leading else state.point,
        best_run=run if is_leading else state.best_run,
        descent=descent,
        has_descended=True,
        minima=minima.with_end(end, row) if arrival in (Arrival.NEW_MINIMUM, Arrival.KNOWN_MINIMUM) else minima,
        failed_descents=state.failed_descents + (arrival is Arrival.NO_MINIMUM),
        hop_length=_next_hop_length(state, descent, tools),
    )


def _steps(state: GlobalState, tools: Tools) -> tuple[AutoState, Progress, int | None]:
    """The run after some steps, what the last achieved, and the row of a known minimum if it is about to reach one."""
    run, minima, traits = state.descent.run, state.minima, tools.use(Traits)
    assert run is not None
    for _ in range(1 if isinstance(run.inner, TrustState) else _STEPS_OF_AN_ITERATION):
        before = with_gradient(run, tools)
        run = AUTO.step(before, tools)
        progress = AUTO.progress(before, run)
        if isinstance(run.inner, TrustState) and run.inner.radius < _ROUGH_RADIUS:
            progress = Progress.SETTLED
        if progress in (Progress.SETTLED, Progress.FAILED) or traits.calls_made >= state.stop_call:
            break
        if not state.is_boxed and norm((run.point.x - state.region.lower) / state.widths) > _FAR_OUT:
            break
        if len(minima.values) and run.point.f >= minima.values[0]:
            row, distance = minima.nearest(run.point.x, state.widths, tools)
            if distance < _ARRIVED * state.hop_length and run.point.f >= minima.values[row]:
                return run, progress, row
    return run, progress, None


def _has_nothing_left(run: AutoState) -> bool:
    factor, point = AUTO.inverse_hessian_factor(run), run.point
    if factor is None or point.gradient is None:
        return False
    return norm(point.g @ factor) <= math.sqrt(_NOTHING_LEFT * max(abs(point.f), run.origin.f - point.f))


def _is_stranded_fit(run: AutoState, tools: Tools) -> bool:
    """Whether LM gave up on a slope above the start, as it does where a huge term has lost its digits."""
    point, bounds = run.point, tools.bounds
    if run.inner_name != "LM" or point.f <= tools.use(Traits).first_value:
        return False
    factor, residuals = tools.use(Residuals).linearized(point)
    factor = factor[:, (bounds.lower < point.x) & (point.x < bounds.upper)]
    return bool(((residuals @ factor) ** 2 > _STILL_TO_GAIN * abs(point.f) * (factor**2).sum(axis=0)).any())


def _is_in_corner(point: Point, tools: Tools) -> bool:
    return bool(((point.x == tools.bounds.lower) | (point.x == tools.bounds.upper)).all())


def _next_hop_length(state: GlobalState, descent: Descent, tools: Tools) -> float:
    if descent.base is None or state.tallies[Search.HOP].begun == 1:
        return state.hop_length
    if descent.run is None:
        return state.hop_length * _SHORTER
    if descent.arrival not in (Arrival.NEW_MINIMUM, Arrival.KNOWN_MINIMUM) or descent.run.point.f < state.point.f:
        return state.hop_length
    is_back = descent.arrival is Arrival.KNOWN_MINIMUM and (
        len({state.minima.nearest(x, state.widths, tools)[0] for x in (descent.base, descent.run.point.x)}) == 1
    )
    return min(state.hop_length * (_LONGER if is_back else _SHORTER), _LONGEST_HOP)
