"""What TRUST remembers. The models are not part of it: they are fitted to it whenever they are wanted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from interopt.methods.point import Point
from interopt.methods.self_terminating import SelfTerminatingState
from interopt.numerics.arrays import Matrix, Vector

# What an iteration's calls were for.
START, DESIGN, DESCENT, GEOMETRY, NOISE_TEST = "start", "design", "descent", "geometry", "noise test"


@dataclass(frozen=True, eq=False)
class TrustState(SelfTerminatingState):
    """The outputs are f and then each constraint. The region is point.x + axes·u for |u| <= radius."""

    # A row for each call that is remembered, oldest first; and for each that failed.
    xs: Matrix
    outputs: Matrix
    failed: Matrix
    axes: Matrix
    radius: float
    # The distance, in u, over which the outputs stop being quadratic, and how far each bends over it.
    length: float
    amplitudes: Vector
    # Two rows: each output's noise as a standard deviation, and as a share of its value.
    noise: Matrix
    # The merit function is f plus the violations times these.
    weights: Vector
    # The outputs after the last gain that stood out from the noise.
    checkpoint: Vector
    # Whether a person measures f.
    is_measured: bool = field(default=False, kw_only=True)
    # Each output's standard deviation from the rounding of a simulator's inputs and outputs.
    rounding: Vector | None = field(default=None, kw_only=True)
    # The radius at the latest test for noise.
    tested_radius: float = field(default=math.inf, kw_only=True)
    # Descents in a row that fell short, and calls since the checkpoint.
    setbacks: int = field(default=0, kw_only=True)
    idle_calls: int = field(default=0, kw_only=True)
    # The latest iteration: its purpose, and the fall of the merit function that was predicted and found.
    purpose: str = field(default=START, kw_only=True)
    predicted: float = field(default=0.0, kw_only=True)
    achieved: float = field(default=0.0, kw_only=True)

    def with_calls(self, points: Sequence[Point]) -> "TrustState":
        good = [each for each in points if each.f < math.inf]
        return replace(
            self,
            xs=_with_rows(self.xs, [each.x for each in good]),
            outputs=_with_rows(self.outputs, [outputs_of(each) for each in good]),
            failed=_with_rows(self.failed, [each.x for each in points if each.f == math.inf]),
        )

    def centred_on(self, index: int) -> "TrustState":
        """The state whose point is that row of `xs`."""
        if np.array_equal(self.xs[index], self.point.x):
            return self
        f, constraints = float(self.outputs[index, 0]), self.outputs[index, 1:].copy()
        return replace(self, point=Point(self.xs[index].copy(), f, f, constraints))

    def has_tried(self, x: Vector) -> bool:
        return any((rows == x).all(axis=1).any() for rows in (self.xs, self.failed) if len(rows))

    @property
    def half_widths(self) -> Vector:
        """How far the region reaches along each variable."""
        return np.asarray(self.radius * np.hypot.reduce(self.axes, axis=1, initial=0.0))


def _with_rows(matrix: Matrix, rows: list[Vector]) -> Matrix:
    return np.concatenate([matrix, rows]) if rows else matrix


def outputs_of(point: Point) -> Vector:
    return np.concatenate([[point.f], point.constraints])
