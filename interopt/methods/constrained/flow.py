"""Equation (7.5) of Fiacco and McCormick 1968, integrated by the linearly implicit Euler rule."""

import math
from dataclasses import dataclass

import numpy as np

from interopt.methods.base import Method, Progress, State
from interopt.methods.beliefs import Arrow, Shape, Trials
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.tools import Hessians, PenaltyWeight, Tools, Traits
from interopt.numerics.arrays import EPSILON, Matrix, Vector, all_finite, norm_inf

RATE = Parameter("RATE", 1.0, "R falls as exp(-RATE·t)", 0)
ACCURACY = Parameter("ACCURACY", 0.002, "the error allowed in one step, as a share of each variable's size", 0, 1)
_LONGEST_DECAY = 0.5
_MOST_TRIES = 60
_MOST_IDLE_STEPS = 200


@dataclass(frozen=True, eq=False)
class FlowState(State):
    velocity: Vector
    time_step: float
    time: float = 0.0
    is_settled: bool = False
    # Steps in a row that neither lowered R nor gained much.
    idle_steps: int = 0


def _implicit_move(hessian: Matrix, gradient: Vector, time_step: float) -> Vector | None:
    """None where f curves downward too sharply for so long a step."""
    matrix = hessian.copy()
    matrix.flat[:: len(gradient) + 1] += 1 / time_step
    try:
        np.linalg.cholesky(matrix)
        move = -np.asarray(np.linalg.solve(matrix, gradient), dtype=np.float64)
    except np.linalg.LinAlgError:
        return None
    return move if all_finite(move) else None


class Flow(Method[FlowState]):
    """Follows dx/dt = -∇P, where P is f with the current PENALTY and R falls as exp(-t): SUMT without its
    separate runs. Without constraints it is the path of steepest descent. An iteration is one implicit step in t,
    which needs the Hessian, because the equation grows ever stiffer. Fiacco and McCormick 1968, §7.3, who used an
    analogue computer. Our safeguard: R waits while x lags far behind the minimum of P, where the book's R would
    vanish and leave x crawling along a wall.
    """

    name = "FLOW"
    summary = "the continuous barrier path, Fiacco and McCormick"
    parameters = (RATE, ACCURACY)
    needs = (Traits, Hessians, PenaltyWeight)
    uses_gradient = True
    uses_line_search = False
    keeps_matrix = True

    def start(self, point: Point, tools: Tools) -> FlowState:
        speed = norm_inf(point.g / tools.scales(point.x))
        return FlowState(point, -point.g, tools.value_of(ACCURACY) / (speed or 1.0))

    def progress(self, before: FlowState, after: FlowState) -> Progress:
        return Progress.SETTLED if after.is_settled else Progress.WORKING

    def diagnostics(self, state: FlowState) -> dict[str, float]:
        return {"TIME": state.time}

    def geometry(self, state: FlowState, tools: Tools) -> list[Shape]:
        return [Arrow("flow", state.point.x, state.velocity, is_scaled=False)]

    def explain(self, before: FlowState, after: FlowState, trials: Trials, tools: Tools) -> list[str]:
        if after.time == before.time:
            return [f"No step in time made a gain, so the flow has come to rest at t = {after.time:.4g}."]
        return [
            f"It followed the flow down the gradient for a time of {after.time - before.time:.3g}, "
            f"to t = {after.time:.4g}. The error of that step allows {after.time_step:.3g} for the next."
        ]

    def step(self, state: FlowState, tools: Tools) -> FlowState:
        point, time_step, scales = state.point, state.time_step, tools.scales(state.point.x)
        hessian, gap = tools.use(Hessians).at(point), tools.use(PenaltyWeight).gap(point)
        hessian = hessian if all_finite(hessian) else np.zeros_like(hessian)
        newton = _implicit_move(hessian, point.g, 1e6 * time_step)
        lag = math.inf if newton is None else -float(point.g @ newton)
        level = max(abs(point.objective), 1e-6 * abs(tools.use(Traits).first_value - point.objective))
        is_fading = gap > 1e-9 * level
        rate = tools.value_of(RATE) if is_fading and lag < 10 * gap else 0.0
        time_step = min(time_step, _LONGEST_DECAY / rate) if rate else time_step
        for _ in range(_MOST_TRIES):
            move = _implicit_move(hessian, point.g, time_step)
            if move is not None:
                error = norm_inf((move - time_step * state.velocity) / scales) / 2 / tools.value_of(ACCURACY)
                is_significant = -float(point.g @ move) > 4 * EPSILON * abs(point.f)
                new = tools.at(point.x + move) if error <= 2 and is_significant else point
                if new.f < point.f or not is_significant:
                    break
            time_step /= 4
        else:
            return FlowState(point, state.velocity, time_step, state.time, is_settled=True)
        if rate:
            new = tools.use(PenaltyWeight).scale(math.exp(-rate * time_step), new)
        is_still = not is_significant and (time_step < state.time_step or not lag > 1e3 * EPSILON * abs(point.f))
        is_near = newton is not None and norm_inf(newton / scales) < 1e-10
        following = time_step * min(0.9 / math.sqrt(error + 1e-12), 3.0)
        is_settled = (not rate and (is_still or is_near)) or not 1e-200 < following < 1e200
        idle_steps = 0 if rate or point.f - new.f > 1e-6 * level else state.idle_steps + 1
        is_settled |= idle_steps > _MOST_IDLE_STEPS
        return FlowState(new, move / time_step, following, state.time + time_step, is_settled, idle_steps)
