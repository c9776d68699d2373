"""Penalties turn constraints into part of the function. Listing one in `PENALTIES` offers it everywhere."""

from interopt.engine.penalties.adaptive import BoundaryZone, Heaviside, Tolerance
from interopt.engine.penalties.base import Penalty
from interopt.engine.penalties.weighted import Exterior, InverseBarrier, LogBarrier, Mixed

PENALTIES: dict[str, type[Penalty]] = {
    kind.name: kind for kind in (InverseBarrier, LogBarrier, Exterior, Mixed, BoundaryZone, Heaviside, Tolerance)
}
