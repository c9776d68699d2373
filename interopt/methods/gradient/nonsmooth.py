"""The method with which AUTO follows a kink."""

import math
from dataclasses import dataclass, replace

from interopt.methods.base import Progress
from interopt.methods.beliefs import Trials
from interopt.methods.gradient.weak_wolfe import Iterate, NonsmoothDescent
from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingMethod, SelfTerminatingState
from interopt.methods.tools import Tools, Traits
from interopt.numerics.arrays import Vector

# The method starts so many scales off the point, which is likely to be right on a kink.
_OFFSET = 1e-4


@dataclass(frozen=True, eq=False)
class NonsmoothState(SelfTerminatingState):
    """`point` is the lowest point so far, which the iterate need not be."""

    iterate: Iterate | None = None
    # f where the descent last stalled.
    stalled_value: float = math.inf


class NonsmoothBFGS(SelfTerminatingMethod[NonsmoothState]):
    """BFGS with a weak Wolfe search of its own, which steps across the kinks and so learns their directions."""

    name = "nonsmooth BFGS"
    summary = "quasi-Newton, for kinks"
    # It takes its own gradients: the usual differences would straddle the kink.
    uses_gradient = False
    uses_line_search = False
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> NonsmoothState:
        return NonsmoothState(point)

    def step(self, state: NonsmoothState, tools: Tools) -> NonsmoothState:
        lowest = latest = state.point

        def f(x: Vector) -> float:
            nonlocal lowest, latest
            latest = tools.at(x)
            lowest = latest if latest.f < lowest.f else lowest
            return latest.f

        def gradient(x: Vector) -> Vector:
            return tools.with_gradient(latest if (latest.x == x).all() else tools.at(x)).g

        x, scales = state.point.x, tools.scales(state.point.x)
        descent = NonsmoothDescent(f, gradient if tools.use(Traits).has_exact_gradient else None, tools.bounds, scales)
        iterate = state.iterate or descent.start(
            x + _OFFSET * scales * tools.random(state.point).uniform(-1, 1, len(x)), _OFFSET
        )
        onward, stalled_value = iterate and descent.step(iterate), state.stalled_value
        if iterate and not onward and descent.is_worth_restarting(iterate, stalled_value):
            onward, stalled_value = descent.restart(iterate, tools.random(state.point)), iterate.f
        return replace(state, point=lowest, iterate=onward, stalled_value=stalled_value, is_settled=onward is None)

    def explain(self, before: NonsmoothState, after: NonsmoothState, trials: Trials, tools: Tools) -> list[str]:
        if after.is_settled:
            return ["No step across the kinks lowers f by more than its rounding."]
        if after.stalled_value != before.stalled_value:
            return ["The steps had stalled, so it started again a little way off, with the directions that it knows."]
        return ["It took a step long enough to raise the slope, which crosses a kink and so shows its direction."]

    def progress(self, before: NonsmoothState, after: NonsmoothState) -> Progress:
        return Progress.SETTLED if after.is_settled else Progress.WORKING
