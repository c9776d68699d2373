from dataclasses import dataclass, replace

from interopt.methods.base import Handles
from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingMethod, SelfTerminatingState, first_units, has_converged
from interopt.methods.tools import Tools
from interopt.numerics.arrays import Vector, norm

# One step of conjugate gradients may gain only a small share of what is left.
_MARGIN = 10


@dataclass(frozen=True, eq=False)
class RestartedState(SelfTerminatingState):
    # The variables' units, in which the gradient and the direction are measured.
    units: Vector
    direction: Vector


class RestartedPolakRibiere(SelfTerminatingMethod[RestartedState]):
    """Gilbert and Nocedal's PR+: P-R that restarts where beta is negative, in the variables' own units, with a Wolfe
    search and today's test of convergence.
    """

    name = "P-R+"
    summary = "conjugate gradients, with a Wolfe search"
    handles = Handles.NOTHING

    def start(self, point: Point, tools: Tools) -> RestartedState:
        units = first_units(point, tools)
        return RestartedState(point, units, -units * point.g)

    def step(self, state: RestartedState, tools: Tools) -> RestartedState:
        old, units = state.point, state.units
        new = tools.with_gradient(tools.search(old, units * state.direction))
        if new is old:
            return replace(state, is_settled=not old.g.any())
        # A common factor leaves beta as it is, and keeps the squares of extreme gradients finite.
        size = norm(units * old.g)
        before, now = units * old.g / size, units * new.g / size
        direction = max(float(now @ (now - before)), 0.0) * state.direction - units * new.g
        if not now @ direction < 0:
            direction = -units * new.g
        is_settled = has_converged(_MARGIN * (old.f - new.f), new.x - old.x, new, tools)
        return replace(state, point=new, direction=direction, is_settled=is_settled)
