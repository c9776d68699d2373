"""Sorting the open directions into those that clearly curve upward and the rest."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from interopt.engine.verdict import models
from interopt.engine.verdict.models import Model, Unmeasurable
from interopt.engine.verdict.neighbourhood import Ground
from interopt.engine.verdict.secants import known_curvature
from interopt.numerics.arrays import Matrix, Vector, all_finite

# Up to these numbers of open directions, all are measured; beyond, a subspace of the second size.
_BY_GRADIENTS = (30, 20)
_BY_VALUES = (40, 12)
_BY_FORMULA_HESSIAN = 300


class Way(NamedTuple):
    """A direction with the slope and the curvature along it."""

    direction: Vector
    slope: float
    curvature: float


@dataclass
class Survey:
    """`firm` ways are conjugate and have curvature 1. `soft` ones have length 1."""

    size: int
    firm: list[Way] = field(default_factory=list)
    soft: list[Way] = field(default_factory=list)
    measured: list[Model] = field(default_factory=list)
    is_complete: bool = True
    # Whether the run's own values of f have confirmed the gradient in every direction, beyond any ripple.
    is_backed_by_values: bool = False

    @property
    def newton_step(self) -> Vector:
        return -sum((way.slope * way.direction for way in self.firm), np.zeros(self.size))

    @property
    def newton_gain(self) -> float:
        return sum(way.slope * way.slope for way in self.firm) / 2

    def carried_to(self, ground: Ground, slope: Vector) -> "Survey":
        """The same curvature at a point close by, whose gradient is given."""

        def carried(way: Way) -> Way:
            direction = way.direction - ground.active.correction(ground.active.jacobian @ way.direction)
            return Way(direction, float(slope @ direction), way.curvature)

        return replace(self, firm=[carried(way) for way in self.firm], soft=[carried(way) for way in self.soft])

    def shape(self, ground: Ground) -> Matrix | None:
        if len(self.firm) + len(self.soft) < self.size:
            return None
        least = max(1e3 * ground.noise, 1e-10 * abs(ground.f), 1e-30 * ground.fall)
        soft = [way.direction / np.sqrt(max(abs(way.curvature), abs(way.slope), least)) for way in self.soft]
        return np.column_stack([way.direction for way in self.firm] + soft)


def take_survey(ground: Ground) -> Survey:
    """Soft directions are measured again on their own, which resolves curvatures many decades apart."""
    survey = Survey(len(ground.x))
    model = _first_model(ground, survey)
    while model is not None:
        survey.measured.append(model)
        firm, survey.soft = _split(ground, model)
        if len(survey.measured) > 1 and model.doubt >= models.MOST_DOUBT:
            # What little curvature is left is the rounding in the gradients.
            lengths = [ground.length(way.direction) for way in firm]
            survey.soft += [
                Way(way.direction / each, way.slope / each, 0.0) for way, each in zip(firm, lengths, strict=True)
            ]
            break
        survey.firm += firm
        model = None
        if survey.soft and len(survey.measured) < (4 if firm else 2):
            soft = np.column_stack([way.direction for way in survey.soft]) / ground.sizes[:, None]
            directions = np.linalg.qr(soft)[0] * ground.sizes[:, None]
            model = (models.by_gradients if ground.exact else models.by_values)(ground, directions)
    return survey


def _first_model(ground: Ground, survey: Survey) -> Model | None:
    problem, active = ground.gate.problem, ground.active
    count = active.tangents().shape[1] if active.rows.any() else int((~active.at_bound).sum())
    if not count:
        return None
    if ground.exact and problem.from_formula and not active.rows.any() and problem.size <= _BY_FORMULA_HESSIAN:
        directions = ground.directions()
        hessian = ground.gate.hessian(ground.x)
        if all_finite(hessian):
            return models.by_gradients(ground, directions, hessian @ directions)
    most, subspace = _BY_GRADIENTS if ground.exact else _BY_VALUES
    changes = None
    if count <= most:
        directions = ground.directions()
        if ground.exact:
            directions, changes = _completed(ground, directions, survey)
    else:
        directions, changes = models.krylov_directions(ground, subspace)
        survey.is_complete = False
    return models.by_gradients(ground, directions, changes) if ground.exact else models.by_values(ground, directions)


def _completed(ground: Ground, directions: Matrix, survey: Survey) -> tuple[Matrix, Matrix]:
    """What the run knows already, and new gradients for the directions that it has not explored."""
    known, changes, reach = known_curvature(ground, directions.shape[1])
    if known.size:
        survey.is_backed_by_values = known.shape == directions.shape and reach > 1e-4
        directions = directions @ np.linalg.svd(changes.T @ directions)[2][known.shape[1] :].T
    measured = [models.gradient_change(ground, direction) for direction in directions.T]
    return np.hstack([known, directions]), np.column_stack([changes, *measured])


def _split(ground: Ground, model: Model) -> tuple[list[Way], list[Way]]:
    units = np.sqrt(np.maximum(np.abs(np.diag(model.curvatures)), model.floor))
    scaled = model.curvatures / units / units[:, None]
    if not all_finite(scaled) or not all_finite(model.slopes):
        raise Unmeasurable
    values, vectors = np.linalg.eigh(scaled)
    firm, soft = [], []
    for value, vector in zip(values.tolist(), vectors.T / units, strict=True):
        direction, slope = model.moves @ vector, float(model.slopes @ vector)
        length = ground.length(direction)
        if value > model.doubt and _is_felt(model, value, vector):
            firm.append(Way(direction / value**0.5, slope / value**0.5, 1.0))
        elif length > 0:
            soft.append(Way(direction / length, slope / length, value / length / length))
    return firm, soft


def _is_felt(model: Model, value: float, vector: Vector) -> bool:
    """Whether the curvature, over a move as long as those measured, stands out from the noise."""
    return value > 0.02 * model.floor * float(vector @ vector)
