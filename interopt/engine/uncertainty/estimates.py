"""What ERRORS and PROFILE have found at a point. It is plain data, which a job file keeps with its run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from interopt.engine.settings import Settings
from interopt.engine.uncertainty.covariance import ONE_SIGMA, Uncertainty
from interopt.numerics.arrays import Matrix, Vector


class HeldMinimum(NamedTuple):
    """The least f with a quantity held at `value`; infinity if no point is feasible there, or f has no value."""

    value: float
    f: float
    x: Vector
    # False if the run that found it ended short of a minimum, so that f may be too high.
    is_minimum: bool = True


class End(Enum):
    """How one side of a profile ends."""

    # f has risen as far as the level asks.
    CROSSING = auto()
    # Before that, the variable meets its bound, or the edge of the feasible points at which f has a value.
    BOUND = auto()
    EDGE = auto()
    # f never rises so far.
    OPEN = auto()
    NOT_FOUND = auto()
    # f falls below the minimum.
    LOWER = auto()


class Side(NamedTuple):
    """One side of a profile: its points in the order found, and once it is finished, how and where it ends."""

    points: tuple[HeldMinimum, ...] = ()
    end: End | None = None
    value: float = math.nan


@dataclass(frozen=True, eq=False)
class Estimates:
    # What they hold for.
    x: Vector
    fixed: Mapping[str, float]
    errordef: float | str
    # The level of the latest ERRORS or PROFILE; None before either.
    level: float | None = None
    # Of a problem that is no fit, for which it costs calls.
    uncertainty: Uncertainty | None = None
    # The value and the standard error of each formula.
    derived: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The lower and the upper side for each variable, all at one level.
    profiles: Mapping[str, tuple[Side, Side]] = field(default_factory=dict)
    profile_level: float = ONE_SIGMA
    # The border of the latest confidence region, as lines, with its two variables and its level.
    region: tuple[Matrix, ...] = ()
    region_key: tuple[float, ...] = ()

    def holds_for(self, x: Vector, settings: Settings) -> bool:
        return (self.fixed, self.errordef) == (settings.fixed, settings.errordef) and np.array_equal(self.x, x)

    @property
    def lower_point(self) -> HeldMinimum | None:
        """A point below the minimum, if a profile has met one."""
        sides = (side for sides in self.profiles.values() for side in sides)
        return next((side.points[-1] for side in sides if side.end is End.LOWER), None)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Those of the finished profiles, with NaN for an open end."""
        if self.lower_point:
            return {}
        return {name: (low.value, high.value) for name, (low, high) in self.profiles.items() if low.end and high.end}
