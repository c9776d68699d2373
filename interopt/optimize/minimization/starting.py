"""Starting a method from what the caller gave: a simplex, directions, an inverse Hessian or a difference step."""

from contextlib import suppress
from operator import attrgetter

import numpy as np

from interopt.engine.derivatives.differences import Differencing
from interopt.engine.evaluation.budget import BudgetSpent
from interopt.engine.run import Run
from interopt.methods.base import State
from interopt.methods.direct.powell import DirectionState, Powell
from interopt.methods.direct.simplex import Simplex, SimplexState
from interopt.methods.gradient.bfgs import QuasiNewton
from interopt.optimize.minimization.options import Options


def prepare(run: Run, options: Options, *, is_central: bool) -> None:
    run.state = run.state._replace(differencing=Differencing(options.difference_step, is_central))
    if options.simplex is None and options.directions is None and options.inverse_hessian_factor is None:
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
        others = tools.at_each([tools.bounds.clip(x) for x in free.free_part(options.simplex[1:])])
        vertices = sorted([point, *others], key=attrgetter("f"))
        return SimplexState(vertices[0], tuple(vertices))
    if options.directions is not None and isinstance(method, Powell):
        directions = free.free_part(options.directions)
        directions = directions[directions.any(axis=1)]
        return DirectionState(point, directions) if len(directions) else None
    if options.inverse_hessian_factor is not None and isinstance(method, QuasiNewton) and not free.has_fixed:
        return method.start_with(tools.with_gradient(point), options.inverse_hessian_factor, tools)
    return None
