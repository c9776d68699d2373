"""The five methods of Esterby 1970, which differ only in their stages."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from interopt.methods.beliefs import Axes, Shape, Trials
from interopt.methods.direct.shrinking import SHORTEST_STEP, ShrinkingSearch, ShrinkingState
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.rotating.rotation import ROTATIONS, palmer
from interopt.methods.rotating.stages import StageResult, fibonacci_sections, golden_sections, success_and_failure
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Matrix, norm, norm_inf

FIRST_STEP = Parameter("STEP", 0.1, "the step with which each of Rosenbrock's stages begins", 0)
GROWTH = Parameter("GROW", 3.0, "the factor on a step after a success", 1, 1000)
SHRINKAGE = Parameter("SHRINK", 0.5, "the factor on a step after a failure, which also reverses it", 0, 1)
DIRECTIONS = Parameter("DIRECTIONS", "AXES", "the first directions: AXES or GRADIENT", choices=("AXES", "GRADIENT"))
# Below this misalignment a stage has followed its first direction, to within 6 degrees.
_STRAIGHT = 0.1


def _rotation(default: str) -> Parameter:
    return Parameter("ROTATION", default, "GRAM-SCHMIDT or PALMER", choices=tuple(ROTATIONS))


def _reach(default: float) -> Parameter:
    return Parameter("REACH", default, "half the length of the first stage's intervals", 0)


def _ordinal(default: int) -> Parameter:
    return Parameter("FIBONACCI", default, "which Fibonacci number divides an interval: 11 is 144, 16 is 1597", 4, 60)


@dataclass(frozen=True, eq=False)
class RotatingState(ShrinkingState):
    directions: Matrix
    stages: int = 0
    # Of the last stage: the length of its move, and the share of it that lay off the first direction.
    advance: float = 0.0
    misalignment: float = 0.0
    # No interval is shorter than twice this. It shrinks whenever a stage finds nothing.
    least_reach: float = 1e-3


class Rotating(ShrinkingSearch[RotatingState]):
    """A method whose iteration is a stage of trials along orthogonal directions, followed by their rotation."""

    keeps_matrix = True
    rotation: ClassVar[Parameter] = _rotation("PALMER")

    def stage(self, state: RotatingState, tools: Tools) -> StageResult:
        raise NotImplementedError

    def start(self, point: Point, tools: Tools) -> RotatingState:
        directions: Matrix = np.eye(len(point.x))
        if tools.value_of(DIRECTIONS) == "GRADIENT" and (gradient := tools.with_gradient(point).g).any():
            directions = palmer(directions, -gradient)
        return RotatingState(point, directions, first_value=point.f)

    def step(self, state: RotatingState, tools: Tools) -> RotatingState:
        point, advances = self.stage(state, tools)
        advance, directions, least_reach = norm(advances), state.directions, state.least_reach
        if advance:
            directions = ROTATIONS[tools.value_of(self.rotation)](directions, advances)
        if not point.f < state.point.f or advance < least_reach / 10:
            least_reach /= 10
        return RotatingState(
            point,
            directions,
            state.stages + 1,
            advance,
            norm(advances[1:]) / (advance or 1.0),
            least_reach,
            first_value=state.first_value,
            has_shrunk=least_reach < SHORTEST_STEP * norm_inf(tools.scales(point.x))
            and (point.f == state.point.f or advance < SHORTEST_STEP * norm_inf(tools.scales(point.x))),
        )

    def diagnostics(self, state: RotatingState) -> dict[str, float]:
        return {"STAGE PROGRESS": state.advance, "MISALIGNMENT": state.misalignment}

    def geometry(self, state: RotatingState, tools: Tools) -> list[Shape]:
        # The first direction is the one that follows the valley.
        lengths = np.where(np.arange(len(state.directions)), 0.5, 1.0)
        return [Axes("rotated axes", state.point.x, lengths[:, None] * state.directions, is_scaled=False)]

    def explain(self, before: RotatingState, after: RotatingState, trials: Trials, tools: Tools) -> list[str]:
        stage = f"Stage {after.stages} made {trials.total:,} trials along its axes"
        if not after.advance:
            return [f"{stage} and found nothing better, so they stay as they were."]
        angle = math.degrees(math.asin(min(after.misalignment, 1.0)))
        return [f"{stage}. Its move lay {angle:.3g}° off the first axis, which now points along that move."]


def _rosenbrock_stage(state: RotatingState, tools: Tools) -> StageResult:
    factors = tools.value_of(GROWTH), tools.value_of(SHRINKAGE)
    return success_and_failure(state.point, state.directions, tools, tools.value_of(FIRST_STEP), factors)


def _reach_of(state: RotatingState, first: float) -> float:
    """Half the length of the next stage's intervals.

    Esterby 1970 takes the last stage's progress, with which an interval can barely grow, so it is doubled after a
    straight stage.
    """
    if not state.stages:
        return first
    is_straight = state.misalignment < _STRAIGHT
    return max(state.advance * (2 if is_straight else 1), state.least_reach)


class Rosenbrock(Rotating):
    """Tries one step along each of n orthogonal directions in turn. A success triples that step, and a failure
    halves and reverses it. When every direction has had a success and then a failure, the stage ends and the
    directions turn, so that the first points along the stage's whole move. An iteration is a stage. Its PROGRESS
    is the length of that move, and its MISALIGNMENT the share that lay off the first direction: near 0 in a
    straight valley. Esterby 1970, chapter II. The thesis ends only at a limit or a TARGET; ours also ends when
    stages gain nothing, and on level ground a step does not grow.
    """

    name = "ROSEN"
    summary = "rotating directions, Rosenbrock"
    rotation = _rotation("GRAM-SCHMIDT")
    parameters = (FIRST_STEP, GROWTH, SHRINKAGE, rotation, DIRECTIONS)

    def stage(self, state: RotatingState, tools: Tools) -> StageResult:
        return _rosenbrock_stage(state, tools)


class SequentialGolden(Rotating):
    """ROSEN with a golden-section search along each direction as its stage, over the last stage's progress to
    either side. Esterby 1970, chapter III. There the least interval and the least tolerance are fixed, and the
    method stalls on them. Ours, as in SF1 and SF2, shrink when a stage finds little, and an interval doubles after
    a straight stage.
    """

    name = "SG1"
    summary = "rotating directions, golden sections"
    reach = _reach(10.0)
    parameters = (reach, Rotating.rotation, DIRECTIONS)

    def stage(self, state: RotatingState, tools: Tools) -> StageResult:
        reach = _reach_of(state, tools.value_of(self.reach))
        tolerance = min(10.0 ** -min(state.stages + 1, 6), reach / 100)
        return golden_sections(state.point, state.directions, tools, reach, max(tolerance, 1e-9 * reach))


class SequentialFibonacci(Rotating):
    """SG1 with Fibonacci searches in which the current point is one of the first two, which saves a call and
    makes each interval reach further ahead than behind. Esterby 1970, chapter III.
    """

    name = "SF1"
    summary = "rotating directions, Fibonacci searches in turn"
    at_once = False
    reach, ordinal = _reach(10.0), _ordinal(9)
    parameters = (reach, ordinal, Rotating.rotation, DIRECTIONS)

    def stage(self, state: RotatingState, tools: Tools) -> StageResult:
        reach, ordinal = _reach_of(state, tools.value_of(self.reach)), tools.value_of(self.ordinal)
        return fibonacci_sections(state.point, state.directions, tools, reach, ordinal, at_once=self.at_once)


class SimultaneousFibonacci(SequentialFibonacci):
    """SF1 with all n searches going on at once: the direction changes after every trial, as in ROSEN. Esterby
    1970, chapter III.
    """

    name = "SF2"
    summary = "rotating directions, Fibonacci searches at once"
    at_once = True
    reach, ordinal = _reach(1.0), _ordinal(11)
    parameters = (reach, ordinal, Rotating.rotation, DIRECTIONS)


class RosenbrockFibonacci(Rotating):
    """A stage of ROSEN and a stage of SF2 in turn, the second over the progress of the first, with Palmer's
    rotation. It is the thesis's own method, RFP16. Esterby 1970, chapter III.
    """

    name = "RFP"
    summary = "ROSEN and SF2 in turn, Esterby"
    ordinal = _ordinal(16)
    parameters = (FIRST_STEP, GROWTH, SHRINKAGE, ordinal, Rotating.rotation, DIRECTIONS)

    def stage(self, state: RotatingState, tools: Tools) -> StageResult:
        if state.stages % 2 == 0:
            return _rosenbrock_stage(state, tools)
        reach, ordinal = state.advance or state.least_reach, tools.value_of(self.ordinal)
        return fibonacci_sections(state.point, state.directions, tools, reach, ordinal, at_once=True)
