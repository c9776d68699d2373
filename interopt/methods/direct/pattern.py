"""In Hilleary 1966, chart 5, `steps` is D and `reduction` is r."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from interopt.methods.beliefs import Arrow, Axes, Shape, Trials
from interopt.methods.direct.shrinking import SHORTEST_STEP, ShrinkingSearch, ShrinkingState
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Vector, norm_inf

FIRST_STEPS = Parameter(
    "STEP", "AUTO", "the first step, or one for each variable; AUTO is a tenth of its size", 0, is_per_variable=True
)
REDUCTION = Parameter("REDUCE", 0.25, "the factor r on the steps after a failure; patterns grow by 1 + r", 0, 1)
_MOST_GROWTH = 4.0

Evaluate = Callable[[Vector], Point]


@dataclass(frozen=True, eq=False)
class PatternState(ShrinkingState):
    first_steps: Vector
    # The steps are this multiple of the first ones.
    scale: float = 1.0
    # The last successful move, if it is worth repeating.
    pattern: Vector | None = None


def first_steps(point: Point, tools: Tools) -> Vector:
    chosen = tools.value_of(FIRST_STEPS)
    return tools.scales(point.x) / 10 if isinstance(chosen, str) else np.asarray(chosen)


def least_scale(state: PatternState, tools: Tools) -> float:
    return SHORTEST_STEP / norm_inf(state.first_steps / tools.scales(state.point.x))


def grown(scale: float, reduction: float) -> float:
    return min(scale * (1 + reduction), _MOST_GROWTH)


def explored(base: Point, steps: Vector, at: Evaluate) -> Point:
    """Hooke and Jeeves's exploratory move: each variable up, or else down, keeping whatever helps."""
    for index, step in enumerate(steps.tolist()):
        for signed in (step, -step):
            x = base.x.copy()
            x[index] += signed
            if (trial := at(x)).f < base.f:
                base = trial
                break
    return base


def next_base(state: PatternState, at: Evaluate, reduction: float, tools: Tools) -> PatternState:
    base, scale, steps = state.point, state.scale, state.first_steps
    if state.pattern is not None:
        pattern = (1 + reduction) * state.pattern
        if (trial := at(base.x + pattern)).f < base.f:
            return PatternState(trial, steps, grown(scale, reduction), pattern, first_value=state.first_value)
    least = None
    while (trial := explored(base, scale * steps, at)) is base:
        scale, least = scale * reduction, least or least_scale(state, tools)
        if scale < least:
            return PatternState(base, steps, scale, first_value=state.first_value, has_shrunk=True)
    return PatternState(trial, steps, scale, trial.x - base.x, first_value=state.first_value)


def pattern_geometry(state: PatternState, base: Point, tools: Tools) -> list[Shape]:
    shapes: list[Shape] = [Axes("exploring steps", base.x, state.scale * state.first_steps)]
    if state.pattern is not None:
        shapes.append(Arrow("pattern move", base.x, (1 + tools.value_of(REDUCTION)) * state.pattern))
    return shapes


def step_change(before: PatternState, after: PatternState) -> str:
    old, new = (state.scale * norm_inf(state.first_steps) for state in (before, after))
    if new == old:
        return f"The largest exploring step stays {new:.3g}."
    return f"The largest exploring step {'grew' if new > old else 'shrank'} from {old:.3g} to {new:.3g}."


class HookeJeeves(ShrinkingSearch[PatternState]):
    """Explores by stepping each variable up or down, and then repeats the whole move, ever longer, for as long as
    f falls. When exploring fails, the steps shrink. An iteration finds the next base point. This is the pattern
    search of Hooke and Jeeves as Hilleary 1966 modified it.
    """

    name = "HOOKE"
    summary = "pattern search, Hooke and Jeeves"
    parameters = (FIRST_STEPS, REDUCTION)

    def start(self, point: Point, tools: Tools) -> PatternState:
        return PatternState(point, first_steps(point, tools), first_value=point.f)

    def step(self, state: PatternState, tools: Tools) -> PatternState:
        return next_base(state, tools.at, tools.value_of(REDUCTION), tools)

    def diagnostics(self, state: PatternState) -> dict[str, float]:
        return {"LARGEST STEP": state.scale * norm_inf(state.first_steps)}

    def geometry(self, state: PatternState, tools: Tools) -> list[Shape]:
        return pattern_geometry(state, state.point, tools)

    def explain(self, before: PatternState, after: PatternState, trials: Trials, tools: Tools) -> list[str]:
        if before.pattern is not None and trials.total == 1:
            text = f"It repeated its last move, {1 + tools.value_of(REDUCTION):g} times as long, and that helped."
        else:
            opening = "It" if before.pattern is None else "Repeating its last move did not help, so it"
            found = "found nothing better" if after.has_shrunk else "kept the steps that helped as its next pattern"
            text = f"{opening} explored each variable up and down, and {found}."
        return [text, step_change(before, after)]
