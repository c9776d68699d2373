"""Newton's step on the primal-dual equations, with the Hessian corrected until the step leads to a minimum."""

from typing import NamedTuple

import numpy as np

from interopt.methods.interior.scaled import DAMPING, ScaledProblem
from interopt.methods.interior.secants import low_rank_part
from interopt.methods.interior.state import InteriorState
from interopt.numerics.arrays import Matrix, Vector, all_finite, norm_inf
from interopt.numerics.entries import Entries

# Wächter and Biegler's algorithm IC: the first correction ever, and the range of all.
_FIRST, _LEAST, _MOST = 1e-4, 1e-20, 1e20
# The last correction is divided by the first number. It grows by the second, or by the third if there was none.
_SHRINK, _GROWTH, _FIRST_GROWTH = 3, 8, 100
# A step of so many times the size of x comes from a Hessian that is as good as singular. Curved constraints are not
# believed beyond the second number: the filter would let an angle jump by many turns.
_LONGEST_MOVE, _LONGEST_IF_CURVED = 1e4, 5
# Where constraints force a slack to 0, the barrier problem has no solution, and each step would double its multiplier.
# So a step need not quite meet a row if that takes a multiplier of so many times the gradient.
_LARGE_MULTIPLIER = 3e4
# A multiplier stays within this factor of barrier / slack, or the Hessian would part from the barrier's.
_MOST_OFF_CENTRE = 1e10


class Direction(NamedTuple):
    x: Vector
    slacks: Vector
    duals: Vector
    equality_duals: Vector


def longest_step(values: Vector, changes: Vector, fraction: float) -> float:
    """The longest step, up to 1, that takes no more than that fraction off any value."""
    return fraction / max(fraction, float((-changes / values).max(initial=0.0)))


def centred(duals: Vector, slacks: Vector, barrier: float) -> Vector:
    return np.clip(duals, barrier / (_MOST_OFF_CENTRE * slacks), _MOST_OFF_CENTRE * barrier / slacks)


class NewtonSystem:
    """The equations at one iterate, with the slacks and the bounds' multipliers eliminated.

    With `softness`, a row need not be met: its residual is -softness times its multiplier, as in restoration.
    """

    def __init__(
        self, problem: ScaledProblem, state: InteriorState, hessian: Entries, gradient: Vector, softness: float = 0.0
    ) -> None:
        self._problem, self._state, self._hessian, self._softness = problem, state, hessian, softness
        self._jacobian, self._multipliers = problem.jacobian(state.jacobian), problem.multipliers(state)
        self._slope = gradient - self._jacobian.transposed_times(self._multipliers, problem.size)
        # Restoration finds the rows' slacks in closed form, without damping.
        self._damping = self._jacobian.transposed_times(
            DAMPING * (not softness) * problem.inequality.astype(float), problem.size
        )
        stiffness = state.duals / state.slacks
        self._primal = problem.on_variables(stiffness[problem.of_bounds])
        self._dual = problem.on_rows(0.0, 1 / stiffness[problem.of_rows]) + softness
        if len(state.slacks) and not softness:
            largest = _LARGE_MULTIPLIER * max(1.0, norm_inf(gradient))
            self._dual += state.barrier * (self._jacobian.row_norms(len(self._dual)) / largest) ** 2
        self._vectors, self._signs = np.zeros((0, problem.size)), np.zeros(0)
        if state.secants and not softness:
            self._primal = self._primal + state.secants.curvature
            self._vectors, self._signs = low_rank_part(state.secants)
        self.regularization = 0.0

    def corrected_direction(self, barrier: float, residuals: Vector) -> Direction | None:
        """The direction, with as much `regularization` added to the Hessian as it takes; None if none is enough."""
        last = self._state.regularization
        reach = _LONGEST_MOVE if self._problem.lagrangian.has_linear_constraints else _LONGEST_IF_CURVED
        reach *= max(1.0, norm_inf(self._state.point.x / self._problem.scaling.units))
        while self.regularization <= _MOST:
            if self.has_right_inertia(self.regularization):
                direction = self.direction(barrier, residuals)
                # Where the constraints ask for a long step, no correction would shorten it.
                is_long = norm_inf(direction.x) > reach and self.regularization * reach < norm_inf(self._slope)
                if all(map(all_finite, direction)) and not is_long:
                    return direction
            if self.regularization:
                self.regularization *= _GROWTH if last else _FIRST_GROWTH
            else:
                self.regularization = max(_LEAST, last / _SHRINK) if last else _FIRST
        return None

    def direction(self, barrier: float, residuals: Vector) -> Direction:
        """From the latest factorization."""
        problem, slacks, duals = self._problem, self._state.slacks, self._state.duals
        bounds, rows = problem.of_bounds, problem.of_rows
        # The change of each slack that would centre it, if its multiplier stayed.
        centring = barrier / duals - slacks
        push = problem.on_variables(problem.inward * barrier * problem.barrier_slopes(slacks)[bounds])
        push += barrier * self._damping
        right = problem.on_rows(0.0, centring[rows]) - residuals - self._softness * self._multipliers
        solution = self._solve(np.concatenate([-self._slope - push, right]))
        move, change = solution[: problem.size], -solution[problem.size :]
        of_bounds, of_rows = problem.inward * move[problem.bounded], change[problem.inequality]
        linear = self._jacobian.times(move, len(change)) + residuals + self._softness * (self._multipliers + change)
        # The two are equal but for rounding, which is small in the first where the slack is.
        by_duals = centring[rows] - slacks[rows] / duals[rows] * of_rows
        slack_changes = np.where(slacks[rows] < duals[rows], by_duals, linear[problem.inequality])
        bound_changes = (centring[bounds] - of_bounds) * duals[bounds] / slacks[bounds]
        return Direction(
            move,
            np.concatenate([of_bounds, slack_changes]),
            np.concatenate([bound_changes, of_rows]),
            change[problem.equality],
        )

    def has_right_inertia(self, regularization: float) -> bool:
        """Factorize, with so much added to the Hessian's diagonal."""
        system, vectors = self._problem.lagrangian.system, self._vectors
        downward = system.factorize(self._hessian, self._jacobian, self._primal + regularization, self._dual)
        if downward is None or not len(vectors):
            return downward == 0
        # The Sherman-Morrison-Woodbury formula, and Haynsworth's for the inertia.
        zeros = np.zeros(len(self._dual))
        self._solved: Matrix = np.array([system.solve(np.concatenate([each, zeros])) for each in vectors])
        coupling = vectors @ self._solved[:, : self._problem.size].T
        self._capacitance = np.diag(self._signs) + (coupling + coupling.T) / 2
        if not all_finite(self._capacitance):
            return False
        values = np.linalg.eigvalsh(self._capacitance)
        return bool(values.all() and downward + (values > 0).sum() == (self._signs > 0).sum())

    def _solve(self, right: Vector) -> Vector:
        solution = self._problem.lagrangian.system.solve(right)
        if not len(self._vectors):
            return solution
        weights = np.linalg.lstsq(self._capacitance, self._vectors @ solution[: self._problem.size], rcond=0.0)[0]
        return np.asarray(solution - weights @ self._solved)
