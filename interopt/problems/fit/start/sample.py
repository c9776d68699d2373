"""A fit on some of its rows, at many points at once: the loss, the linear variables and damped Gauss-Newton steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.start.structure import Structure
from interopt.problems.fit.statement import LossKind

# Points are taken in batches of so many cells, which stay in the processor's cache.
_BATCH_CELLS = 16_000
# A call of NumPy costs about as much as so many cells.
_CELLS_OF_A_CALL = 1500
# Added to normal equations with a unit diagonal, so that terms which coincide leave them solvable.
_RIDGE = 1e-13
# A point has converged once a step gains less than this share of its loss; a start needs few digits.
_SMALL_GAIN = 1e-5
_MOST_DAMPING = 1e5
# Beyond this condition number of the scaled Jacobian, normal equations have no digits left.
_ILL_CONDITIONED = 1e7


@dataclass
class Work:
    """A count of arithmetic, which limits a search in the same way on any machine."""

    cells: float = 0.0


class Sample:
    """The `rows` of a fit, in which the `free` variables may move within the bounds."""

    def __init__(self, structure: Structure, rows: Indices, free: Mask, bounds: Bounds, work: Work) -> None:
        self.structure, self.rows, self.free, self.bounds, self.work = structure, rows, free, bounds, work
        self.linear, self._kind = structure.linear_among(free), structure.fit.kind
        self.nonlinear = free & ~self.linear

    def on_rows(self, rows: Indices) -> "Sample":
        return Sample(self.structure, rows, self.free, self.bounds, self.work)

    @cached_property
    def rounding(self) -> float:
        """A difference of losses that rounding alone may cause."""
        fit = self.structure.fit
        sizes = fit.measured[self.rows] / (1.0 if fit.sigma is None else fit.sigma[self.rows])
        return 1e-20 * float(sizes @ sizes)

    def is_lower(self, loss: float, other: float, share: float) -> bool:
        """Whether the first is lower by more than this share. A log-likelihood has no zero, so there it is per row."""
        size = len(self.rows) if self._kind is LossKind.LIKELIHOOD else loss
        return loss + share * size + self.rounding < other

    def residuals(self, xs: Matrix) -> Matrix:
        return self._linearized(xs, np.zeros(0, np.intp))[0]

    def losses(self, residuals: Matrix) -> Vector:
        """Counts are judged by weighted squares, which have a value where the model is negative, too."""
        if self._kind is LossKind.LIKELIHOOD:
            losses = -2 * residuals.sum(axis=1)
        elif self._kind is LossKind.ROBUST:
            losses = 2 * (residuals**2 / (1 + np.hypot(1, residuals / self.structure.fit.scale))).sum(axis=1)
        else:
            losses = np.einsum("kr,kr->k", residuals, residuals)
        return np.where(np.isfinite(losses), losses, np.inf)

    def weights(self, residuals: Matrix) -> Matrix:
        """What turns the residuals of ROBUST into the slopes of its loss."""
        return np.asarray(1 / np.hypot(1, residuals / self.structure.fit.scale))

    def _linearized(self, xs: Matrix, moving: Indices) -> tuple[Matrix, Matrix]:
        structure = self.structure
        values = structure.evaluate([structure.root, *(structure.derivatives[v] for v in moving)], xs, self.rows)
        cells = len(xs) * len(self.rows)
        self.work.cells += (cells + _CELLS_OF_A_CALL) * (len(structure.nodes) + 4 * len(moving) + 10)
        jacobians = np.empty((len(xs), len(moving), len(self.rows)))
        for place, column in enumerate(values[1:]):
            jacobians[:, place] = column
        if not np.isfinite(jacobians.sum()):
            jacobians[~np.isfinite(jacobians)] = 0.0
        return np.broadcast_to(values[0], (len(xs), len(self.rows))), jacobians

    def is_determined(self, x: Vector) -> bool:
        """Whether the rows tell the free variables apart at x."""
        jacobian = self._linearized(x[None], np.flatnonzero(self.free))[1][0]
        jacobian = jacobian / np.linalg.norm(jacobian, axis=1)[:, None]
        return bool(np.isfinite(jacobian).all() and np.linalg.cond(jacobian) < _ILL_CONDITIONED)

    def _step(self, xs: Matrix, moving: Indices, residuals: Matrix, jacobians: Matrix, damping: Matrix) -> Matrix:
        """The points after a step. A variable that is pressed against a bound stays there."""
        weighted = jacobians * self.weights(residuals)[:, None] if self._kind is LossKind.ROBUST else jacobians
        # For a likelihood, the products of the scores stand in for the Hessian.
        pulls = np.full(residuals.shape, -1.0) if self._kind is LossKind.LIKELIHOOD else residuals
        normal, slopes = weighted @ jacobians.transpose(0, 2, 1), (weighted @ pulls[:, :, None])[:, :, 0]
        here, lower, upper = xs[:, moving], self.bounds.lower[moving], self.bounds.upper[moving]
        lengths = np.sqrt(np.einsum("kii->ki", normal))
        is_held = np.where(slopes > 0, here <= lower, here >= upper) | ~(lengths > 1e-150) | ~np.isfinite(slopes)
        scales = np.where(is_held, 0.0, 1 / lengths)
        normal *= scales[:, :, None] * scales[:, None, :]
        normal[~np.isfinite(normal)] = 0.0
        np.einsum("kii->ki", normal)[:] = 1 + _RIDGE + damping
        try:
            steps = np.linalg.solve(normal, np.where(is_held, 0.0, slopes * scales)[:, :, None])[:, :, 0] * scales
        except np.linalg.LinAlgError:
            return xs
        moved = xs.copy()
        moved[:, moving] = np.clip(here - np.where(np.isfinite(steps), steps, 0.0), lower, upper)
        return moved

    def solved(self, xs: Matrix, lift: float = 0.0) -> tuple[Matrix, Vector]:
        """The points with their linear variables solved for, and their losses. `lift` raises the data."""
        batch = max(_BATCH_CELLS // len(self.rows), 1)
        parts = [self._solved(xs[first : first + batch], lift) for first in range(0, len(xs), batch)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _solved(self, xs: Matrix, lift: float) -> tuple[Matrix, Vector]:
        moving, xs = np.flatnonzero(self.linear), self.bounds.clip(np.where(self.linear, 0.0, xs))
        residuals, jacobians = self._linearized(xs, moving)
        residuals = residuals - lift if lift else residuals
        is_bounded = np.isfinite(self.bounds.lower[moving]).any() or np.isfinite(self.bounds.upper[moving]).any()
        for _ in range(0 if not len(moving) else 3 if is_bounded or self._kind is LossKind.ROBUST else 1):
            moved = self._step(xs, moving, residuals, jacobians, np.zeros((1, 1)))
            residuals, xs = residuals + ((moved - xs)[:, None, moving] @ jacobians)[:, 0], moved
        return xs, self.losses(residuals)

    def refined(self, xs: Matrix, steps: int) -> tuple[Matrix, Vector]:
        """The points and their losses after at most so many steps of variable projection."""
        xs, losses = self.solved(xs)
        moving, damping = np.flatnonzero(self.free), np.full(len(xs), 1e-3)
        active = np.flatnonzero(np.isfinite(losses) & self.nonlinear.any())
        for _ in range(steps):
            if not len(active):
                break
            here, before = xs[active], losses[active]
            stepped = self._step(
                here, moving, *self._linearized(here, moving), damping[active, None] * self.nonlinear[moving]
            )
            trials, after = self.solved(stepped)
            is_better = after < before
            xs[active[is_better]], losses[active[is_better]] = trials[is_better], after[is_better]
            is_level = np.abs(before - after) <= _SMALL_GAIN * np.abs(before) + self.rounding
            # A small gain under much damping may only mean a narrow valley.
            has_ended = (is_level & (damping[active] < 1e-5)) | (damping[active] > _MOST_DAMPING)
            damping[active] *= np.where(is_better | is_level, 0.1, 12.0)
            active = active[~has_ended]
        return xs, losses


def spread_over(rows: Indices, count: int, random: np.random.Generator) -> Indices:
    """At most `count` of the rows: one from each stretch, at random so that no period can alias."""
    if len(rows) <= count:
        return rows
    return np.unique(rows[((np.arange(count) + random.random(count)) * len(rows) / count).astype(np.intp)])
