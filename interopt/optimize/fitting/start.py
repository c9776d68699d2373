"""`curve_fit` without p0: SciPy's start first, and if that fit looks wrong, the start that the data suggest."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector, norm
from interopt.optimize.fitting.data import Curve, Data
from interopt.optimize.fitting.solving import UndefinedStart, solve
from interopt.optimize.fitting.status import Status
from interopt.optimize.fitting.task import Task
from interopt.optimize.fitting.tracing import traced
from interopt.problems.fit.model import Fit
from interopt.problems.fit.start import likely_start
from interopt.problems.fit.statement import parse_fit
from interopt.result import Result
from interopt.scipy_call.residuals import for_formulas, table_of

# Residuals below this share of the data are rounding, and no other fit can be better.
_EXACT = 1e-9
# A fit is doubted if its residuals are above this share of the data's own spread. Of few rows, a pattern cannot tell
# a wrong minimum, so they must be met more closely.
_LOOSE, _LOOSE_FOR_FEW, _FEW_ROWS = 0.7, 0.05, 20
# It is also doubted if neighbouring residuals are correlated by so many standard errors.
_PATTERN = 2.5
# Two fits are distinct if their costs differ by this share: the accuracy that the verdict promises.
_DISTINCT = 1e-6
# A formula is the model's if their values agree to this share, which allows for data in single precision.
_SAME_VALUES = 1e-5
_MOST_PARAMETERS = 30


def solved_without_start(task: Task, curve: Curve) -> Result:
    try:
        first = solve(task)
    except UndefinedStart:
        if (other := _second_fit(task, curve, 1)) is None:
            raise
        return other
    if first.status == Status.STOPPED or not _is_doubted(first, curve.data):
        return first
    other = _second_fit(task, curve, first.nfev, first)
    return other if other is not None and _is_better(other, first, curve.data) else first


def _is_better(other: Result, first: Result, data: Data) -> bool:
    """A tie goes to the fit from ones, which has the signs and the order of terms that SciPy would give."""
    if not other.success or other.cost > first.cost:
        return False
    margin = _DISTINCT * first.cost + (_EXACT * norm(data.weighted(data.y + 0 * first["fun"]))) ** 2
    return bool(other.cost < first.cost - margin or (other.outcome == Outcome.MINIMUM != first.outcome))


@np.errstate(all="ignore")
def _is_doubted(result: Result, data: Data) -> bool:
    residuals: Vector = result["fun"]
    measured = np.broadcast_to(data.y, residuals.shape)
    if result.outcome != Outcome.MINIMUM:
        return not result.success or result.outcome != Outcome.LIMIT
    if (misfit := norm(residuals)) <= _EXACT * norm(data.weighted(measured)):
        return False
    if misfit > (_LOOSE if len(residuals) > _FEW_ROWS else _LOOSE_FOR_FEW) * norm(
        data.weighted(measured - measured.mean())
    ):
        return True
    columns = _columns_of(data)
    ordered = residuals[np.argsort(columns[0], kind="stable")] if columns else residuals
    return bool(ordered[1:] @ ordered[:-1] > _PATTERN * misfit**2 / math.sqrt(len(ordered)))


def _columns_of(data: Data) -> list[Vector]:
    """Those of xdata, if it is made of numbers with one for each row."""
    with suppress(TypeError, ValueError):
        values = np.atleast_2d(np.asarray(data.x, float))
        values = values if values.shape[-1] == data.y.size else values.T
        if values.shape[1:] == (data.y.size,) and np.isfinite(values).all():
            return list(values[:_MOST_PARAMETERS])
    return []


def _second_fit(task: Task, curve: Curve, spent: int, first: Result | None = None) -> Result | None:
    """None if there is none. The calls are added to those of `first`.

    The user has not asked for these points, so what the model raises or warns of there is not passed on.
    """
    calls_left = (task.most_calls or math.inf) - spent
    if len(task.start) > _MOST_PARAMETERS or curve.data.y.ndim != 1:
        return None
    model, result = _CountedModel(curve, calls_left if task.counts_differences else math.inf), None
    with suppress(Exception), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        start = _suggested_start(task, model, curve.data)
        calls_left -= model.calls * task.counts_differences
        if start is not None and calls_left > 0:
            most_calls = calls_left if task.most_calls else None
            result = solve(replace(task, start=start, most_calls=most_calls, callback=None, verbosity=0))
    total = spent + model.calls * task.counts_differences + (result.nfev if result else 0)
    for each in filter(None, (first, result)):
        each.nfev = total
    if result:
        result.message += " The start was chosen from the data, since that from ones did worse."
    return result


class _CountedModel:
    def __init__(self, curve: Curve, most_calls: float) -> None:
        self._curve, self._most_calls, self.calls = curve, most_calls, 0

    def __call__(self, *parameters: Any) -> Any:
        if self.calls >= self._most_calls:
            return math.nan
        self.calls += 1
        return self._curve.model(self._curve.data.x, *parameters)


def _suggested_start(task: Task, model: _CountedModel, data: Data) -> Vector | None:
    """None if the model is linear, and so has one minimum."""
    names, fit = [f"p{number + 1}" for number in range(len(task.start))], None
    with suppress(Exception):
        fit = _fit_of_formula(task, model, data, names)
    if fit and fit.linear.all():
        return None
    if fit is None:
        columns = {f"c{number + 1}": each for number, each in enumerate(_columns_of(data))}
        functions = for_formulas("model", lambda *arguments: model(*arguments[len(columns) :]))
        fit = _fit_of(f"model({', '.join([*columns, *names])})", columns, data, functions)
    return likely_start(fit, task.bounds)


def _fit_of_formula(task: Task, model: _CountedModel, data: Data, names: list[str]) -> Fit | None:
    """The search does far better with a formula, in which it sees amplitudes, positions and frequencies."""
    fit = _fit_of(*traced(model, dict(zip(names, task.start.tolist(), strict=True)), data.y.size), data, {})
    if list(fit.names) != names:
        return None
    place = task.bounds.clip(task.start + np.linspace(0.1, 0.3, len(names)))
    return fit if np.allclose(fit.model(place), model(*place), _SAME_VALUES, 0, equal_nan=True) else None


def _fit_of(formula: str, columns: dict[str, Vector], data: Data, functions: Any) -> Fit:
    """Correlations between the rows are left out, which is good enough for a start."""
    sigma = data.sigma if data.root is None else np.linalg.norm(data.root, axis=1)
    columns = columns | {"y": data.y} | ({} if sigma is None else {"s": np.abs(sigma) + 0 * data.y})
    return Fit(parse_fit(f"y = {formula}{' SIGMA s' * (sigma is not None)}", functions), {}, table_of(columns, "ydata"))
