"""The fields of SciPy's results. Each is computed from the run, or left out."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse import csr_array, eye_array

from interopt.engine.run import Run
from interopt.engine.studies.stationarity import stationarity
from interopt.methods.base import Method, State
from interopt.methods.direct.simplex import SimplexState
from interopt.methods.gradient.bfgs import BFGSState
from interopt.methods.gradient.lbfgs import LBFGSState
from interopt.methods.interior.state import InteriorState
from interopt.methods.stand_ins.powell import BoundedPowellState
from interopt.numerics.arrays import Matrix, Vector, all_finite
from interopt.numerics.entries import Entries
from interopt.optimize.minimization.conventions import Convention
from interopt.optimize.minimization.functions import Functions
from interopt.problems.coercion import as_array
from interopt.problems.limits import MATRIX_VARIABLES


def method_fields(run: Run, convention: Convention, functions: Functions, first: State | None) -> dict[str, Any]:
    """Those that SciPy's method has beyond the common ones. `first` is the state from which AUTO took over."""
    point, memory, fields = run.state.point, first or _memory(run), dict[str, Any]()
    if convention.has_field("jac"):
        fields["jac"] = _gradient(run, point.objective_gradient)
    if convention.has_field("hess_inv"):
        fields["hess_inv"] = _inverse_hessian(run) if convention.name == "BFGS" else _inverse_hessian_product(run)
    if convention.has_field("hess"):
        fields["hess"] = functions.hessian_as_given(point.x)
    if convention.has_field("final_simplex"):
        fields["final_simplex"] = _simplex(run, memory)
    if convention.has_field("direc") and isinstance(memory, BoundedPowellState):
        fields["direc"] = run.objective().free_variables.full_move(memory.directions).copy()
    if convention.has_field("maxcv"):
        fields["maxcv"] = run.evaluator.violation(point)
    if convention.has_field("multipliers"):
        fields["multipliers"] = _multipliers_as_slsqp(run)
    if convention.has_field("optimality"):
        fields |= trust_constr_fields(run, functions)
    return {name: value for name, value in fields.items() if value is not None}


def _acting(run: Run) -> Method[Any]:
    memory = run.current_method_state
    return run.settings.method if memory is None else run.settings.method.acting(memory)[0]


def _memory(run: Run) -> State | None:
    memory = run.current_method_state
    return None if memory is None else run.settings.method.acting(memory)[1]


def _gradient(run: Run, gradient: Vector | None) -> Vector | None:
    """As in SciPy, a fixed variable's entry is NaN once any derivative is differenced: it has no room for a step."""
    problem = run.problem
    is_exact = problem.gradient and all(each.jacobian for each in problem.constraints)
    if gradient is None or (is_exact and not run.state.differencing.distrusts_gradient):
        return None if gradient is None else gradient.copy()
    return np.where(problem.bounds.lower == problem.bounds.upper, np.nan, gradient)


def _factor(run: Run) -> Matrix | None:
    """Of the inverse Hessian: the one that the verdict measured, or else the method's estimate."""
    verdict, memory = run.termination.verdict, _memory(run)
    if verdict.inverse_hessian_factor is not None or memory is None:
        return verdict.inverse_hessian_factor
    factor = memory.factor if isinstance(memory, BFGSState) else _acting(run).inverse_hessian_factor(memory)
    return None if factor is None else run.objective().free_variables.full_move(factor.T).T


def _inverse_hessian(run: Run) -> Any:
    if (factor := _factor(run)) is not None:
        return factor @ factor.T
    # For very many variables AUTO keeps no matrix, and a dense one might not fit in the memory.
    product = _inverse_hessian_product(run)
    return product.todense() if product is not None and run.problem.size <= MATRIX_VARIABLES else product


def _inverse_hessian_product(run: Run) -> Any:
    """It is made of moves and the gradient's changes over them. A factor's columns are n conjugate ones."""
    size, memory, factor = run.problem.size, _memory(run), _factor(run)
    if factor is not None and all_finite(factor):
        return LbfgsInvHessProduct(factor.T.copy(), np.linalg.pinv(factor))
    if not isinstance(memory, LBFGSState):
        return None
    pairs, full_move = (memory.moves, memory.changes), run.objective().free_variables.full_move
    return LbfgsInvHessProduct(*(np.array([full_move(one) for one in each]).reshape(-1, size) for each in pairs))


def _simplex(run: Run, memory: State | None) -> tuple[Matrix, Vector] | None:
    """The run's point comes first. If the verdict has moved it, it takes the place of the best vertex."""
    point, free = run.state.point, run.objective().free_variables
    if not isinstance(memory, SimplexState) or not memory.vertices:
        return None
    vertices = [point, *(free.from_method(each) for each in memory.vertices[1:])]
    return np.array([each.x for each in vertices]), np.array([each.objective for each in vertices])


def _multipliers_as_slsqp(run: Run) -> Vector | None:
    """Equalities come first. Within a constraint, lower limits come before upper ones."""
    rows = run.evaluator.rows
    if not len(rows.equality):
        return np.zeros(0)
    if (multipliers := run.termination.verdict.multipliers) is None:
        if (found := stationarity(run)) is None:
            return None
        multipliers = found.multipliers
    return multipliers[np.lexsort((-rows.sign, rows.owners, ~rows.equality))]


def trust_constr_fields(run: Run, functions: Functions) -> dict[str, Any]:
    """The lists have an entry for each constraint, and then one for the bounds. The Lagrangian is f + v·constr."""
    point, rows, has_bounds = run.state.point, run.evaluator.rows, functions.has_bounds
    fields: dict[str, Any] = {
        "niter": run.state.iteration,
        "constr": [*_constraint_values(run, functions), *[point.x.copy()] * has_bounds],
        "constr_violation": run.evaluator.violation(point),
        "execution_time": functions.seconds,
        "method": _acting(run).name,
    }
    if isinstance(memory := _memory(run), InteriorState):
        fields["barrier_parameter"] = memory.barrier / memory.scaling.objective
    for name, counts in zip(("constr_nfev", "constr_njev", "constr_nhev"), functions.constraint_calls, strict=True):
        fields[name] = [*counts, *[0] * has_bounds]
    if (found := stationarity(run)) is None:
        return fields
    return fields | {
        "grad": _gradient(run, found.gradient),
        "lagrangian_grad": found.residual,
        "optimality": found.optimality,
        "v": [*rows.weights_of_values(-found.multipliers), *[0.0 - found.bound_multipliers] * has_bounds],
        "jac": _jacobians(run, found.jacobian, functions),
    }


def _constraint_values(run: Run, functions: Functions) -> list[Vector]:
    x = run.state.point.x
    return [
        as_array(functions.constraint_at(index, x), "a constraint").ravel()
        for index in range(len(run.problem.constraints))
    ]


def _jacobians(run: Run, jacobian: Matrix | Entries, functions: Functions) -> list[Any]:
    """From that of the rows, and sparse if any was given so. A value without limits has no row, and NaN or nothing."""
    rows, size = run.evaluator.rows, run.problem.size
    values, first_rows = np.unique(rows.source, return_index=True)
    shape = rows.offsets[-1], size
    if isinstance(jacobian, Entries):
        kept = jacobian.chosen(np.isin(jacobian.rows, first_rows))
        whole = csr_array((rows.sign[kept.rows] * kept.values, (rows.source[kept.rows], kept.columns)), shape)
    else:
        whole = np.full(shape, np.nan)
        whole[values] = rows.sign[first_rows, None] * jacobian[first_rows] + 0.0
    is_sparse = bool(functions.sparse_jacobians) or shape[0] * size > MATRIX_VARIABLES**2
    whole = csr_array(whole) if is_sparse else whole.toarray() if isinstance(jacobian, Entries) else whole
    parts = [whole[first:last] for first, last in pairwise(rows.offsets)]
    if functions.has_bounds:
        parts.append(eye_array(size, format="csr") if is_sparse or size > MATRIX_VARIABLES else np.eye(size))
    return parts
