"""What the Python API returns."""

import math
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from interopt.engine.history import History
from interopt.engine.run import Run
from interopt.engine.start import BadStart
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector
from interopt.store.results import estimate_fields
from interopt.store.wording import IN_DIALOGUE, Wording, run_message


class Fields(dict[str, Any]):
    """A dict whose keys are attributes too, as SciPy's results are."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: object) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return list(self)


class HistoryRows(Sequence[Fields]):
    """Each row has `iteration`, `evaluations`, `f` and `x`. Rows are made as they are read."""

    def __init__(self, history: History) -> None:
        self._history = history

    def __len__(self) -> int:
        return len(self._history)

    @overload
    def __getitem__(self, index: int) -> Fields: ...

    @overload
    def __getitem__(self, index: slice) -> list[Fields]: ...

    def __getitem__(self, index: int | slice) -> Fields | list[Fields]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        row = self._history[index]
        return Fields(iteration=row.iteration, evaluations=row.evaluations, f=row.f, x=self._history.x(row.iteration))

    def __repr__(self) -> str:
        return f"<{len(self)} rows>"

    def _values(self) -> Vector:
        return self._history.column("f")


class Result(Fields):
    """Read it as `result.x` or as `result["x"]`."""

    x: Vector
    """The point reached."""
    fun: float
    """The objective there."""
    success: bool
    """True only for the outcome "minimum"."""
    outcome: str
    """minimum, saddle, stalled, unbounded, infeasible, limit, error or stopped."""
    status: int
    """0 for a minimum, 1 for a limit, 99 after StopIteration, and otherwise 2."""
    message: str
    """The reasons for the outcome, what to try next, and which method ran."""
    nit: int
    nfev: int
    """Every call of f, differences and the verdict's probes included."""
    njev: int
    history: Sequence[Fields]
    jac: Vector | None
    """The gradient at x, if the method knew it."""

    def __repr__(self) -> str:
        width = max(map(len, self))
        return "\n".join(f"{name:>{width}}: {value}" for name, value in self.items())

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        from interopt.notebook import result_html

        history = self.get("history")
        return result_html(self, history._values() if isinstance(history, HistoryRows) else np.zeros(0))


def _result(x: Vector, value: float, outcome: Outcome, message: str, **more: object) -> Result:
    status = {Outcome.MINIMUM: 0, Outcome.LIMIT: 1, Outcome.STOPPED: 99}.get(outcome, 2)
    verdict = {"message": message, "outcome": outcome.value, "success": outcome == Outcome.MINIMUM, "status": status}
    return Result(**verdict, fun=value, x=x.copy(), **more)


def result_of(run: Run, remark: str = "", wording: Wording = IN_DIALOGUE, *, prefers_best: bool = False) -> Result:
    """With `prefers_best`, a run that ended short gives the best point that it saw, be it a probe."""
    state, sign, outcome = run.state, run.problem.sign, run.termination.verdict.outcome
    point, best = state.point, state.best
    prefers_best = prefers_best and not run.has_fitted_point
    if prefers_best and outcome in (Outcome.STALLED, Outcome.LIMIT) and best and best.f < point.objective:
        point = best
    # Beside a sparse Jacobian, a point has only the method's gradient.
    gradient = point.gradient if point.objective_gradient is None and not run.is_penalized else point.objective_gradient
    result = _result(
        point.x,
        sign * point.objective,
        outcome,
        f"{run_message(run, wording)} {remark}".strip(),
        nit=state.iteration,
        nfev=state.counts.values,
        njev=state.counts.gradients,
        nhev=state.counts.hessians,
        jac=None if gradient is None else sign * gradient,
        history=HistoryRows(run.history),
    )
    if found := run.uncertainty:
        result.update(errors=found.errors, **{"dof": found.degrees_of_freedom} if run.is_fit else {})
    if merits := run.goodness:
        result.update(aic=merits.aic, bic=merits.bic)
    if outputs := run.outputs:
        result["outputs"] = dict(outputs.values)
    if run.swept:
        result["swept"] = dict(run.swept)
    result.update(estimate_fields(run))
    if run.problem.is_constrained:
        result.update(maxcv=run.evaluator.violation(point), multipliers=run.multipliers)
    elif (factor := run.termination.verdict.inverse_hessian_factor) is not None and result.success:
        result["hess_inv"] = sign * factor @ factor.T
    return result


def failed_start(x: Vector, error: BadStart) -> Result:
    return _result(
        x, math.nan, Outcome.ERROR, error.cause, nit=0, nfev=error.calls, njev=0, nhev=0, jac=None, history=[]
    )
