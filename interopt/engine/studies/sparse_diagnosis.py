"""The measurements behind CHECK on a large problem, from sparse matrices. Taking them changes nothing in the run."""

from dataclasses import dataclass

import numpy as np

from interopt.engine.derivatives.checking import MOST_CHECKED, GradientCheck
from interopt.engine.derivatives.lagrangian import has_large_jacobian, is_large
from interopt.engine.run import Run
from interopt.engine.studies.diagnosis import diagnosing
from interopt.engine.termination import own_multipliers
from interopt.engine.tools.toolbox import Toolbox
from interopt.engine.verdict.candidate import Candidate
from interopt.engine.verdict.sparse import derivatives
from interopt.engine.verdict.sparse.conditions import Conditions, restricted
from interopt.engine.verdict.sparse.curvature import Curvature
from interopt.engine.verdict.sparse.judge import accuracy
from interopt.engine.verdict.thresholds import GENERIC_WEIGHTS, NEARBY
from interopt.numerics.arrays import Indices


@dataclass(frozen=True, eq=False)
class SparseDiagnosis:
    conditions: Conditions
    curvature: Curvature
    # The most that may be left to gain at a minimum.
    accuracy: float
    # Of the user's own derivatives.
    check: GradientCheck
    wrong_rows: Indices
    # The active rows that follow from others, or contradict them.
    dependent_rows: Indices


def needs_sparse_diagnosis(run: Run) -> bool:
    evaluator, problem = run.evaluator, run.problem
    is_large_formula = problem.sparse is not None and is_large(evaluator)
    is_large_formula &= problem.size > MOST_CHECKED or bool(problem.constraints)
    return is_large_formula or has_large_jacobian(evaluator)


def diagnose_sparse(run: Run) -> SparseDiagnosis:
    with diagnosing(run):
        return _diagnosis(run)


def _diagnosis(run: Run) -> SparseDiagnosis:
    evaluator, point = run.evaluator, run.state.point.without_derivatives()
    multipliers = own_multipliers(run.state, Toolbox(run.objective(), run.settings))
    conditions = Conditions(Candidate(evaluator, point, run.origin, exact=True, multipliers=multipliers))
    conditions.find_multipliers()
    curvature, check, wrong_rows = Curvature(conditions), GradientCheck([]), np.zeros(0, np.intp)
    if not run.problem.from_formula:
        check, wrong_rows = derivatives.checked_gradient(conditions), derivatives.wrong_rows(conditions)
    dependent = _dependent_rows(conditions, curvature)
    return SparseDiagnosis(conditions, curvature, accuracy(conditions, curvature), check, wrong_rows, dependent)


def _dependent_rows(conditions: Conditions, curvature: Curvature) -> Indices:
    """Independent rows can be given any changes at once. These are the ones that cannot."""
    rows, fixed = curvature.rows, conditions.fixed
    wanted = np.random.default_rng(1976).uniform(*GENERIC_WEIGHTS, conditions.count)
    move = conditions.projected(conditions.jacobian, rows, fixed, np.zeros(conditions.size), wanted)[0]
    reached = restricted(conditions.jacobian, rows, fixed).times(move, conditions.count)
    return np.flatnonzero(rows & (np.abs(reached - wanted) > NEARBY))
