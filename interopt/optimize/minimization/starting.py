"""Starting a run from what the caller gave: x0, a simplex, directions, an inverse Hessian or a difference step."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from operator import attrgetter

import numpy as np

from interopt.engine.derivatives.differences import Differencing
from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.start import BadStart
from interopt.errors import FunctionError
from interopt.methods.base import State
from interopt.methods.direct.simplex import Simplex, SimplexState
from interopt.methods.gradient.bfgs import QuasiNewton
from interopt.methods.gradient.lbfgs import LimitedMemory
from interopt.methods.stand_ins.powell import BoundedPowell, BoundedPowellState
from interopt.numerics.arrays import Vector, axis
from interopt.optimize.minimization.conventions import Convention
from interopt.optimize.minimization.functions import Functions
from interopt.optimize.minimization.options import Options
from interopt.problems.coercion import as_number
from interopt.result import failed_start
from interopt.scipy_call.raising import BadValue
from interopt.scipy_call.scipy_result import SciPyResult

# Steps from a start without a value, as shares of each variable's size, and the most axes along which they are tried.
_STEPS_ASIDE, _MOST_AXES = (0.05, -0.05, 1.0, -1.0), 100


def started(
    functions: Functions, x0: Vector, settings: Settings, convention: Convention, options: Options, *, is_central: bool
) -> Run:
    """Raises `BadStart` if f has no value at the start."""
    problem = functions.problem
    if options.directions is not None:
        # A variable that no direction moves stays as it is.
        unmoved, x = np.flatnonzero(~options.directions.any(axis=0)), problem.bounds.clip(x0)
        settings = replace(settings, fixed={problem.names[index]: float(x[index]) for index in unmoved})
    failures = []
    for x in _starts(x0, convention, options):
        try:
            run = Run(problem, x, settings, spent=functions.lost_calls)
        except BadStart as error:
            if isinstance(error.__cause__, FunctionError):
                raise BadValue(str(error.__cause__)) from None
            functions.lost_calls += error.calls
            failures.append(error)
        else:
            _prepare(run, options, is_central)
            return run
    raise failures[0]


def _starts(x0: Vector, convention: Convention, options: Options) -> Iterator[Vector]:
    """Where f has no value at x0, SciPy's methods without derivatives go on from one of their next points."""
    if options.simplex is not None:
        yield from options.simplex
        return
    yield x0
    if not convention.uses("jac") and not options.allows_no_iteration:
        sizes = np.maximum(np.abs(x0), 1.0)
        for share, index in product(_STEPS_ASIDE, range(min(len(x0), _MOST_AXES))):
            yield x0 + share * sizes * axis(index, len(x0))


def undefined_result(functions: Functions, x0: Vector, convention: Convention, error: BadStart) -> SciPyResult:
    """It holds what f returned. An infinity must stay one, for `argmin` takes a NaN as the lowest of all."""
    result = SciPyResult(failed_start(functions.problem.bounds.clip(x0), error), nfev=functions.lost_calls)
    result.update(status=convention.statuses.undefined, jac=np.full(len(x0), np.nan))
    if functions.first_value:
        result["fun"] = np.float64(as_number(functions.first_value[0], "f"))
    if not convention.has_field("jac"):
        del result["jac"]
    return result


def _prepare(run: Run, options: Options, is_central: bool) -> None:
    run.state = run.state._replace(differencing=Differencing(options.difference_step, is_central))
    given = options.simplex, options.directions, options.inverse_hessian_factor
    if all(each is None for each in given) and not options.allows_no_iteration:
        return
    # Without the budget for that, the run's first call ends it.
    with suppress(BudgetSpent), np.errstate(all="ignore"):
        if (memory := _first_state(run, options)) is not None:
            objective = run.objective()
            point = objective.free_variables.from_method(memory.point)
            run.state = run.state._replace(point=point, method_state=memory, setup=objective.setup)
    run.state = run.state._replace(counts=run.evaluator.charged, best=run.evaluator.best)


def _first_state(run: Run, options: Options) -> State | None:
    tools, method = run.stepper().tools, run.settings.method
    tools.begin(run.state)
    free = tools.objective.free_variables
    point = free.for_method(run.state.point)
    if not len(point.x):
        return None
    if options.simplex is not None and isinstance(method, Simplex):
        corners = [tools.bounds.clip(x) for x in free.free_part(options.simplex)]
        vertices = sorted((point if (x == point.x).all() else tools.at(x) for x in corners), key=attrgetter("f"))
        return SimplexState(vertices[0], tuple(vertices))
    if options.directions is not None and isinstance(method, BoundedPowell):
        directions = free.free_part(options.directions)
        directions = directions[directions.any(axis=1)]
        return BoundedPowellState(point, directions) if len(directions) else None
    if options.inverse_hessian_factor is not None and isinstance(method, QuasiNewton) and not free.has_fixed:
        return method.start_with(tools.with_gradient(point), options.inverse_hessian_factor, tools)
    # With no iteration, the result still shows what the method starts with.
    if options.allows_no_iteration and isinstance(method, BoundedPowell | QuasiNewton | LimitedMemory):
        return method.start(tools.with_gradient(point) if method.uses_gradient else point, tools)
    return None
