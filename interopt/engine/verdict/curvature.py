"""Sorting the open directions into those that clearly curve upward and the rest."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.models import QuadraticModel, Unmeasurable
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.secants import known_curvature
from interopt.numerics.arrays import Matrix, Vector, all_finite

# Up to these numbers of open directions, all are measured; beyond, a subspace of the second size.
_BY_GRADIENTS = (30, 20)
_BY_VALUES = (40, 12)
_BY_FORMULA_HESSIAN = 300


class Direction(NamedTuple):
    """A direction with the slope and the curvature along it."""

    direction: Vector
    slope: float
    curvature: float


@dataclass
class CurvatureAnalysis:
    """`positive_curvature` ways are conjugate and have curvature 1. `degenerate` ones have length 1."""

    size: int
    positive_curvature: list[Direction] = field(default_factory=list)
    degenerate: list[Direction] = field(default_factory=list)
    measured: list[QuadraticModel] = field(default_factory=list)
    is_complete: bool = True
    # Whether the run's own values of f have confirmed the gradient in every direction, beyond any ripple.
    is_backed_by_values: bool = False

    @property
    def newton_step(self) -> Vector:
        return -sum((way.slope * way.direction for way in self.positive_curvature), np.zeros(self.size))

    @property
    def newton_gain(self) -> float:
        return sum(way.slope * way.slope for way in self.positive_curvature) / 2

    def carried_to(self, local: Neighbourhood, slope: Vector) -> "CurvatureAnalysis":
        """The same curvature at a point close by, whose gradient is given."""

        def carried(way: Direction) -> Direction:
            direction = way.direction - local.active.correction(local.active.jacobian @ way.direction)
            return Direction(direction, float(slope @ direction), way.curvature)

        return replace(
            self,
            positive_curvature=[carried(way) for way in self.positive_curvature],
            degenerate=[carried(way) for way in self.degenerate],
        )

    def inverse_hessian_factor(self, local: Neighbourhood) -> Matrix | None:
        if len(self.positive_curvature) + len(self.degenerate) < self.size:
            return None
        least = max(1e3 * local.noise, 1e-10 * abs(local.f), 1e-30 * local.total_decrease)
        degenerate = [
            way.direction / np.sqrt(max(abs(way.curvature), abs(way.slope), least)) for way in self.degenerate
        ]
        return np.column_stack([way.direction for way in self.positive_curvature] + degenerate)


def analyse_curvature(local: Neighbourhood) -> CurvatureAnalysis:
    """Soft directions are measured again on their own, which resolves curvatures many decades apart."""
    analysis = CurvatureAnalysis(len(local.x))
    model = _first_model(local, analysis)
    while model is not None:
        analysis.measured.append(model)
        positive_curvature, analysis.degenerate = _split(local, model)
        if len(analysis.measured) > 1 and model.error_bound >= models.LARGEST_ERROR_BOUND:
            # What little curvature is left is the rounding in the gradients.
            lengths = [local.length(way.direction) for way in positive_curvature]
            analysis.degenerate += [
                Direction(way.direction / each, way.slope / each, 0.0)
                for way, each in zip(positive_curvature, lengths, strict=True)
            ]
            break
        analysis.positive_curvature += positive_curvature
        model = None
        if analysis.degenerate and len(analysis.measured) < (4 if positive_curvature else 2):
            degenerate = np.column_stack([way.direction for way in analysis.degenerate]) / local.scales[:, None]
            directions = np.linalg.qr(degenerate)[0] * local.scales[:, None]
            model = (models.by_gradients if local.exact else models.by_values)(local, directions)
    return analysis


def _first_model(local: Neighbourhood, analysis: CurvatureAnalysis) -> QuadraticModel | None:
    problem, active = local.evaluator.problem, local.active
    count = active.tangents().shape[1] if active.rows.any() else int((~active.at_bound).sum())
    if not count:
        return None
    if local.exact and problem.from_formula and not active.rows.any() and problem.size <= _BY_FORMULA_HESSIAN:
        directions = local.directions()
        hessian = local.evaluator.hessian(local.x)
        if all_finite(hessian):
            return models.by_gradients(local, directions, hessian @ directions)
    most, subspace = _BY_GRADIENTS if local.exact else _BY_VALUES
    changes = None
    if count <= most:
        directions = local.directions()
        if local.exact:
            directions, changes = _completed(local, directions, analysis)
    else:
        directions, changes = models.krylov_directions(local, subspace)
        analysis.is_complete = False
    return models.by_gradients(local, directions, changes) if local.exact else models.by_values(local, directions)


def _completed(local: Neighbourhood, directions: Matrix, analysis: CurvatureAnalysis) -> tuple[Matrix, Matrix]:
    """What the run knows already, and new gradients for the directions that it has not explored."""
    known, changes, reach = known_curvature(local, directions.shape[1])
    if known.size:
        analysis.is_backed_by_values = known.shape == directions.shape and reach > 1e-4
        directions = directions @ np.linalg.svd(changes.T @ directions)[2][known.shape[1] :].T
    measured = [models.gradient_change(local, direction) for direction in directions.T]
    return np.hstack([known, directions]), np.column_stack([changes, *measured])


def _split(local: Neighbourhood, model: QuadraticModel) -> tuple[list[Direction], list[Direction]]:
    units = np.sqrt(np.maximum(np.abs(np.diag(model.curvatures)), model.floor))
    scaled = model.curvatures / units / units[:, None]
    if not all_finite(scaled) or not all_finite(model.slopes):
        raise Unmeasurable
    values, vectors = np.linalg.eigh(scaled)
    positive_curvature, degenerate = [], []
    for value, vector in zip(values.tolist(), vectors.T / units, strict=True):
        direction, slope = model.moves @ vector, float(model.slopes @ vector)
        length = local.length(direction)
        if value > model.error_bound and _is_felt(model, value, vector):
            positive_curvature.append(Direction(direction / value**0.5, slope / value**0.5, 1.0))
        elif length > 0:
            degenerate.append(Direction(direction / length, slope / length, value / length / length))
    return positive_curvature, degenerate


def _is_felt(model: QuadraticModel, value: float, vector: Vector) -> bool:
    """Whether the curvature, over a move as long as those measured, stands out from the noise."""
    return value > 0.02 * model.floor * float(vector @ vector)
