"""The reduced Hessian, split into directions of clearly positive curvature and degenerate ones."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.models import QuadraticModel, Unmeasurable
from interopt.engine.verdict.neighbourhood import Neighbourhood
from interopt.engine.verdict.secants import known_curvature
from interopt.engine.verdict.thresholds import MODEL_ERROR, THREE_DIGITS
from interopt.numerics.arrays import Matrix, Vector, all_finite, as_columns, norm_inf

# Up to the first number of free directions, all are measured; beyond it, a Krylov subspace of the second size.
_BY_GRADIENTS = (30, 20)
_BY_VALUES = (40, 12)
# Up to this many variables, a formula's dense Hessian is cheap enough to decompose.
_BY_FORMULA_HESSIAN = 300
# Each new model of the degenerate directions resolves some more decades. Half as many if the last resolved none.
_MOST_MODELS = 4
# The least curvature that a method is given, as shares of |f| and of the total decrease. It keeps steps finite.
_LEAST_CURVATURE, _LEAST_CURVATURE_AT_ZERO = 1e-10, 1e-30
# Secants at least this long span any ripple in f that a difference of gradients would miss.
_LONG_SECANT = 1e-4


class Direction(NamedTuple):
    """A direction with the slope and the curvature along it."""

    vector: Vector
    slope: float
    curvature: float


@dataclass
class CurvatureAnalysis:
    """The free directions at a point, by curvature, and the models that measured them.

    Those in `positive_curvature` are conjugate and have curvature 1. Those in `degenerate`, whose curvature is
    negative or cannot be told from 0, have a scaled norm of 1.
    """

    size: int
    positive_curvature: list[Direction] = field(default_factory=list)
    degenerate: list[Direction] = field(default_factory=list)
    measured: list[QuadraticModel] = field(default_factory=list)
    is_complete: bool = True
    # Whether the run's own values of f have confirmed the gradient in every direction, beyond any ripple.
    is_backed_by_values: bool = False
    # How many of `positive_curvature`, from the first, the values of f have not borne out.
    unconfirmed: int = 0

    @property
    def firm(self) -> list[Direction]:
        return self.positive_curvature[self.unconfirmed :]

    @property
    def soft(self) -> list[Direction]:
        return self.degenerate + self.positive_curvature[: self.unconfirmed]

    def softest_first(self, scales: Vector) -> "CurvatureAnalysis":
        """The same, with the firm directions turned into principal axes."""
        factor, slopes = as_columns([each.vector for each in self.firm]), [each.slope for each in self.firm]
        scaled = factor / scales[:, None]
        # The square is small, and its digits are enough for a Krylov subspace.
        turns = np.linalg.svd(scaled if self.is_complete else _square(scaled), full_matrices=False)[2]
        axes = [Direction(factor @ row, float(row @ slopes), 1.0) for row in turns]
        return replace(self, positive_curvature=self.positive_curvature[: self.unconfirmed] + axes)

    @cached_property
    def newton_step(self) -> Vector:
        return -sum((each.slope * each.vector for each in self.positive_curvature), np.zeros(self.size))

    @property
    def newton_gain(self) -> float:
        return sum(each.slope * each.slope for each in self.positive_curvature) / 2

    def carried_to(self, local: Neighbourhood, slope: Vector) -> "CurvatureAnalysis":
        """The same curvature at a point close by, whose gradient is given."""

        def carried(each: Direction) -> Direction:
            direction = local.active.along_rows(each.vector)
            return Direction(direction, float(slope.dot(direction)), each.curvature)

        return replace(
            self,
            positive_curvature=[carried(each) for each in self.positive_curvature],
            degenerate=[carried(each) for each in self.degenerate],
        )

    def inverse_hessian_factor(self, local: Neighbourhood) -> Matrix | None:
        if len(self.positive_curvature) + len(self.degenerate) < self.size:
            return None
        least = max(
            THREE_DIGITS * local.noise, _LEAST_CURVATURE * abs(local.f), _LEAST_CURVATURE_AT_ZERO * local.total_decrease
        )
        degenerate = [
            each.vector / np.sqrt(max(abs(each.curvature), abs(each.slope), least)) for each in self.degenerate
        ]
        return np.column_stack([each.vector for each in self.positive_curvature] + degenerate)


def _square(tall: Matrix) -> Matrix:
    tall = tall / norm_inf(tall)
    return np.asarray(tall.T @ tall)


def analyse_curvature(local: Neighbourhood) -> CurvatureAnalysis:
    """The curvature at the point.

    Degenerate directions are measured again on their own, which resolves curvatures many decades apart.
    """
    analysis = CurvatureAnalysis(len(local.x))
    model = _first_model(local, analysis)
    while model is not None:
        analysis.measured.append(model)
        positive_curvature, analysis.degenerate = _split(local, model)
        if len(analysis.measured) > 1 and model.error_bound >= models.LARGEST_ERROR_BOUND:
            # What little curvature is left is the rounding in the gradients.
            lengths = [local.scaled_norm(each.vector) for each in positive_curvature]
            analysis.degenerate += [
                Direction(each.vector / length, each.slope / length, 0.0)
                for each, length in zip(positive_curvature, lengths, strict=True)
            ]
            break
        analysis.positive_curvature[:0] = positive_curvature
        # A later model knows nothing of the first one's directions, and may be measuring a trace of them.
        analysis.unconfirmed += len(positive_curvature) * (len(analysis.measured) > 1)
        model = None
        if analysis.degenerate and len(analysis.measured) < (_MOST_MODELS if positive_curvature else _MOST_MODELS // 2):
            degenerate = np.column_stack([each.vector for each in analysis.degenerate]) / local.scales[:, None]
            directions = np.linalg.qr(degenerate)[0] * local.scales[:, None]
            model = (models.by_gradients if local.exact else models.by_values)(local, directions)
    return analysis


def _first_model(local: Neighbourhood, analysis: CurvatureAnalysis) -> QuadraticModel | None:
    problem, active = local.evaluator.problem, local.active
    count = active.null_space().shape[1] if active.has_rows else problem.size - active.count
    if not count:
        return None
    if local.exact and problem.from_formula and not active.has_rows and problem.size <= _BY_FORMULA_HESSIAN:
        directions = local.directions()
        hessian = local.evaluator.hessian(local.x)
        if all_finite(hessian):
            return models.by_gradients(local, directions, hessian @ directions)
    most, subspace = _BY_GRADIENTS if local.exact else _BY_VALUES
    changes = None
    if count <= most and local.exact:
        directions, changes = _completed(local, count, analysis)
    elif count <= most:
        directions = local.directions()
    else:
        directions, changes = models.krylov_directions(local, subspace)
        analysis.is_complete = False
    return models.by_gradients(local, directions, changes) if local.exact else models.by_values(local, directions)


def _completed(local: Neighbourhood, count: int, analysis: CurvatureAnalysis) -> tuple[Matrix, Matrix]:
    """Directions and their Hessian products: from the run's secants, and from new gradients for the rest."""
    known, changes, reach = known_curvature(local, count)
    if known.shape[1] == count:
        analysis.is_backed_by_values = reach > _LONG_SECANT
        return known, changes
    directions = local.directions()
    if known.size:
        directions = directions @ np.linalg.svd(changes.T @ directions)[2][known.shape[1] :].T
    measured = [models.hessian_product(local, direction) for direction in directions.T]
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
        length = local.scaled_norm(direction)
        if value > model.error_bound and _is_above_noise(model, value, vector):
            positive_curvature.append(Direction(direction / value**0.5, slope / value**0.5, 1.0))
        elif length > 0:
            degenerate.append(Direction(direction / length, slope / length, value / length / length))
    return positive_curvature, degenerate


def _is_above_noise(model: QuadraticModel, value: float, vector: Vector) -> bool:
    """Whether the curvature, over a move as long as those measured, stands out from the noise."""
    return value > MODEL_ERROR * model.floor * float(vector @ vector)
