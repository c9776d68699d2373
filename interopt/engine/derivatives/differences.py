"""First derivatives: the problem's own where it has them, and differences for the rest."""

import math
from typing import NamedTuple

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.methods.point import NO_CONSTRAINTS, Point
from interopt.numerics.arrays import EPSILON, Indices, Matrix, Vector, all_finite
from interopt.numerics.scales import VariableScales, principal_axes

# Beyond this many variables, differences along a method's own directions cost too much algebra.
_MOST_FOR_CONJUGATE_DIRECTIONS = 100
# Multiples of the step. One that leaves the domain of f is tried the other way, and then shorter.
_RETRIES = (1.0, -1.0, 0.01, -0.01)
# Points are made in batches of this size, so that many variables do not need a square matrix of them.
_BATCH = 256
# Until the noise is measured, it is taken as this share of |f|: the rounding of a hundred operations.
_ASSUMED_NOISE = 100 * EPSILON
# The second difference that a step aims at, in units of the noise. 4 minimizes the error of a forward
# difference (Gill, Murray and Wright, 1981, §8.6); a central one has no error of that order, and can go further.
_FORWARD_TARGET, _CENTRAL_TARGET = 4, 1e3
# Ranges of relative steps, in case the curvature is wrong: a shorter step is lost in x, a longer one is not local.
_FORWARD_RANGE, _CENTRAL_RANGE, _NOISY_RANGE = (1e-11, 1e-6), (1e-9, 1e-4), (1e-6, 1e-2)


class Differencing(NamedTuple):
    """How differences are taken. `step` is the fixed step of a numeric G$PAR or of `eps`; else steps are scaled."""

    step: float | Vector | None = None
    central: bool = False
    # The noise in f, once a verdict has measured it.
    noise: float = 0.0
    # Set once a verdict has found the problem's own derivatives misleading.
    distrusts_gradient: bool = False


class Derivatives:
    """Gives the gradient and the Jacobian at a point. `exact` says whether the problem's own may be used."""

    def __init__(
        self,
        evaluator: Evaluator,
        start: Vector,
        differencing: Differencing,
        exact: bool,
        inverse_hessian_factor: Matrix | None = None,
    ) -> None:
        self.evaluator = evaluator
        self._scales = VariableScales(start)
        self._differencing = differencing
        self.exact = exact
        self._inverse_hessian_factor = inverse_hessian_factor

    def add_to(self, point: Point) -> Point:
        """The point with the gradient of the objective and the Jacobian of the constraints."""
        if point.objective_gradient is not None:
            return point
        evaluator, x = self.evaluator, point.x
        gradient = evaluator.gradient(x) if self.exact and evaluator.problem.gradient else None
        jacobian = evaluator.jacobian(x) if self.exact and evaluator.problem.constraints else None
        if gradient is not None and all_finite(gradient) and (not evaluator.problem.constraints or _usable(jacobian)):
            return point._replace(objective_gradient=gradient, jacobian=jacobian)
        return self.filled_in(point, gradient, jacobian)

    def only_at(self, x: Vector) -> Point:
        """Derivatives where the values are not wanted. f is called only if differences need it."""
        evaluator = self.evaluator
        if not (self.exact and evaluator.problem.gradient):
            point = evaluator.point(x)
            return self.add_to(point) if point.f < math.inf else point
        jacobian = self.jacobian(x, None) if evaluator.problem.constraints else None
        return Point(x, math.nan, math.nan, NO_CONSTRAINTS, None, evaluator.gradient(x), jacobian)

    def jacobian(self, x: Vector, values: Vector | None) -> Matrix:
        """Of the constraints alone, without a call of f."""
        given = self.evaluator.jacobian(x) if self.exact else None
        if given is not None and all_finite(given):
            return given
        values = self.evaluator.constraints(x) if values is None else values
        return _merged(given, self._along_axes(Point(x, 0.0, 0.0, values), with_f=False)[1:])

    def filled_in(self, point: Point, gradient: Vector | None, jacobian: Matrix | None) -> Point:
        """Differences also stand in where an exact derivative is undefined, as that of sqrt(x) at 0."""
        if function := self.evaluator.problem.residuals:
            # Differences of the residuals are more accurate than those of f, and LM needs them anyway.
            slopes = function.gradient(point.x, given=False, accurately=self._differencing.central)
            return point._replace(objective_gradient=slopes)
        needs_f = gradient is None or not all_finite(gradient)
        table = self._along_conjugate_directions(point) if gradient is None else None
        if table is None:
            table = self._along_axes(point, needs_f)
        return point._replace(
            objective_gradient=_merged(gradient, table[0]),
            jacobian=_merged(jacobian, table[1:]) if self.evaluator.problem.constraints else None,
        )

    def _along_axes(self, point: Point, with_f: bool) -> Matrix:
        """A row for f and one for each constraint; a column for each variable."""
        x, bounds, central = point.x, self.evaluator.problem.bounds, self._differencing.central
        steps = self._axis_steps(point)
        if simulation := self.evaluator.problem.simulation:
            # A shorter step would be lost in the input file.
            steps = np.maximum(steps, simulation.spacing(x))
        if self.evaluator.keeps_bounds and bounds.exist:
            above, below = bounds.upper - x, x - bounds.lower
            steps = np.where((above >= steps) | (above >= below), np.minimum(steps, above), -np.minimum(steps, below))
        here = np.array([point.objective, *point.constraints.tolist()])
        table = np.zeros((len(here), len(x)))
        [waiting] = steps.nonzero()
        for factor in _RETRIES:
            if not len(waiting):
                break
            ahead, taken = self._shifted(x, waiting, factor * steps, with_f)
            slopes = (ahead - here[:, None]) / taken
            if central:
                slopes = self._with_second_point(x, waiting, factor * steps, with_f, here, slopes, taken)
            if len(waiting) == len(x) and all_finite(slopes):
                return np.asarray(slopes)
            usable = np.isfinite(slopes).all(axis=0)
            table[:, waiting[usable]] = slopes[:, usable]
            waiting = waiting[~usable]
        return table

    def _with_second_point(
        self, x: Vector, which: Indices, steps: Vector, with_f: bool, here: Vector, slopes: Matrix, taken: Vector
    ) -> Matrix:
        """The slope of the parabola through a second point: behind x, or half-way if a bound is there."""
        behind = x - steps
        fits = self.evaluator.problem.bounds.clip(behind) == behind if self.evaluator.keeps_bounds else True
        values, second = self._shifted(x, which, np.where(fits, -steps, steps / 2), with_f)
        other = (values - here[:, None]) / second
        better = (slopes * second - other * taken) / (second - taken)
        return np.where(np.isfinite(better), better, slopes)

    def _shifted(self, x: Vector, which: Indices, steps: Vector, with_f: bool) -> tuple[Matrix, Vector]:
        """Values after a step in each chosen variable, and the steps as rounding left them."""
        targets = x + steps
        if self.evaluator.keeps_bounds:
            targets = self.evaluator.problem.bounds.clip(targets)
        if simulation := self.evaluator.problem.simulation:
            x, targets = (simulation.as_run(each, self.evaluator.problem.bounds) for each in (x, targets))
        columns = []
        for first in range(0, len(which), _BATCH):
            xs = []
            for index in which[first : first + _BATCH].tolist():
                xs.append(x.copy())
                xs[-1][index] = targets[index]
            if with_f:
                columns += [(point.objective, *point.constraints.tolist()) for point in self.evaluator.points(xs)]
            else:
                columns += [(0.0, *self.evaluator.constraints(each)) for each in xs]
        return np.array(columns).T, (targets - x)[which]

    def _axis_steps(self, point: Point) -> Vector:
        x, differencing = point.x, self._differencing
        if differencing.step is not None:
            return np.maximum(differencing.step, np.spacing(np.abs(x)))
        scales = self._scales(x)
        if self._inverse_hessian_factor is None and not differencing.noise:
            return scales * (EPSILON ** (1 / 3) if differencing.central else math.sqrt(EPSILON))
        if self._inverse_hessian_factor is None:
            relative = (differencing.noise / max(abs(point.objective), differencing.noise)) ** 0.5
            return scales * float(np.clip(relative, *_NOISY_RANGE))
        axes = principal_axes(self._inverse_hessian_factor, scales) / scales[:, None]
        widths = 1 / np.linalg.norm(axes / (axes**2).sum(axis=0), axis=1)
        return np.asarray(scales * self._relative_steps(point, widths))

    def _relative_steps(self, point: Point, widths: Vector) -> Vector:
        """Steps that balance noise against curvature; `widths` are the relative lengths of curvature 1."""
        differencing = self._differencing
        noise = max(differencing.noise, _ASSUMED_NOISE * abs(point.objective))
        if differencing.central:
            longest = (_NOISY_RANGE if differencing.noise else _CENTRAL_RANGE)[1]
            return np.clip(widths * math.sqrt(_CENTRAL_TARGET * noise), _CENTRAL_RANGE[0], longest)
        return np.clip(widths * math.sqrt(_FORWARD_TARGET * noise), *_FORWARD_RANGE)

    def _along_conjugate_directions(self, point: Point) -> Matrix | None:
        """Differences along conjugate directions, whose error the conditioning of f does not magnify."""
        inverse_hessian_factor, x = self._inverse_hessian_factor, point.x
        if (
            inverse_hessian_factor is None
            or self._differencing.step is not None
            or len(x) > _MOST_FOR_CONJUGATE_DIRECTIONS
            or ((simulation := self.evaluator.problem.simulation) and simulation.spacing(x).any())
        ):
            return None
        scales = self._scales(x)
        inverse_hessian_factor = principal_axes(inverse_hessian_factor, scales)
        widths = np.abs(inverse_hessian_factor / scales[:, None]).max(axis=0)
        moves = (inverse_hessian_factor * (self._relative_steps(point, widths) / widths)).T
        sides = [x + moves, x - moves] if self._differencing.central else [x + moves]
        if not all(self.evaluator.admits(each) for side in sides for each in side):
            return None
        points = self.evaluator.points([each for side in sides for each in side])
        values = np.array([(each.objective, *each.constraints) for each in points])
        if self._differencing.central:
            changes, spans = values[: len(x)] - values[len(x) :], sides[0] - sides[1]
        else:
            changes, spans = values - [point.objective, *point.constraints], sides[0] - x
        try:
            table = np.linalg.solve(spans / scales, changes).T / scales
        except np.linalg.LinAlgError:
            return None
        return table if all_finite(table) else None


def _usable(jacobian: Matrix | None) -> bool:
    return jacobian is not None and all_finite(jacobian)


def _merged(given: Matrix | None, measured: Matrix) -> Matrix:
    return measured if given is None else np.where(np.isfinite(given), given, measured)
