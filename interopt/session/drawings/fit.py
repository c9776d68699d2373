"""The picture of PLOT FIT."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from interopt.engine.run import Run
from interopt.errors import FunctionError, UserError
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Indices, Vector
from interopt.problems.data.table import Column
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import LossKind
from interopt.session.pictures import BAND_LEVEL, FitPlot, FitRows, ImplicitCurve, ModelCurve

_CURVE_POINTS, _GRID_POINTS = 600, 160
# Of more groups than these, the model is shown at the rows only.
_MOST_CURVES = 40
# Rows that were left out are shown up to this share of the range beyond the others, which must not shrink to a spot.
_LEFT_OUT_REACH = 0.5
# A curve from the user's code must pass the fitted values within this share of their range.
_CURVE_TOLERANCE = 0.05


@np.errstate(all="ignore")
def fit_picture(run: Run) -> FitPlot:
    fit, x, found = run.problem.fit, run.state.point.x, run.goodness if run.state.termination else None
    assert fit is not None and fit.has_residuals
    (x_name, xs), y_name, ys, sigma = fit.against, fit.statement.left_text, fit.measured, fit.sigma
    is_implicit, fitted = not np.ptp(ys) and (fit.is_implicit or len(fit.inputs) > 1), fit.model(x)
    others = [name for name in fit.inputs if fit.table.by_name[name] is not fit.table.by_name.get(x_name)]
    is_plane = is_implicit and len(fit.inputs) == 2 and len(others) == 1
    if is_plane:
        y_name, ys, sigma = others[0], fit.inputs[others[0]], None
    elif fit.kind is LossKind.POISSON:
        sigma = np.sqrt(ys)
    outliers = np.searchsorted(fit.rows, np.array(found.outlying_rows if found else (), np.intp) - 1)
    across, up = (fit.table.by_name.get(each, Column(each, "", None)) for each in (x_name, y_name))
    return FitPlot(
        x_name,
        y_name,
        FitRows(fit.rows + 1, xs, ys),
        None if is_implicit else fitted,
        -fit.residuals(x),
        curves=() if is_implicit else list(_curves(run, fit, fitted)),
        implicit_curves=list(_implicit_curves(fit, x, x_name, y_name)) if is_plane else (),
        sigma=sigma,
        residual_kind="deviance" if fit.kind is LossKind.POISSON else "sigma" * (fit.sigma is not None),
        groups=fit.groups,
        outliers=np.flatnonzero(fit.outliers(x)) if fit.kind is LossKind.ROBUST else outliers,
        left_out=_left_out(fit, y_name if is_plane else None),
        headings=(across.heading, up.heading),
        x_is_date=across.is_date,
        statement=fit.statement,
        is_finished=bool(run.state.termination),
        warning=found.pattern or found.outliers or found.scatter if found else "",
    )


def _members(fit: Fit) -> list[Indices]:
    """The rows of each group; none if there are too many groups for a curve each."""
    if fit.groups is None:
        return [np.arange(len(fit.rows))]
    count = len(fit.groups.labels)
    return [np.flatnonzero(fit.groups.codes == code) for code in range(count * (count <= _MOST_CURVES))]


def _curves(run: Run, fit: Fit, fitted: Vector) -> Iterator[ModelCurve]:
    if not fit.has_curve:
        return
    x, is_minimum = run.state.point.x, run.termination.verdict.outcome == Outcome.MINIMUM
    found = run.uncertainty if is_minimum else None
    for group, rows in enumerate(_members(fit)):
        xs, values, like = fit.against[1][rows], fitted[rows], int(rows[0])
        grid = _grid(xs, values) if fit.is_exact else np.linspace(xs.min(), xs.max(), _CURVE_POINTS)
        curve = None
        # The user's function may accept only the file's own column, or mean something else on another.
        with suppress(FunctionError, UserError):
            ys = fit.curve(x, grid, like)
            if fit.is_exact or np.abs(np.interp(xs, grid, ys) - values).max() <= _CURVE_TOLERANCE * np.ptp(values):
                curve = ModelCurve(group, grid, ys)
            if curve and found and found.root.size:
                slopes = np.where(found.held, 0.0, fit.curve_jacobian(x, grid, like))
                curve = curve._replace(band=found.quantile(BAND_LEVEL) * np.linalg.norm(slopes @ found.root, axis=1))
        yield curve or ModelCurve(group, np.sort(xs), values[np.argsort(xs, kind="stable")])


def _grid(xs: Vector, fitted: Vector) -> Vector:
    """Even steps, with more where the rows crowd, and where the model is extreme, so that no thin line is missed."""
    some, count = np.sort(xs[:: -(-len(xs) // _CURVE_POINTS)]), min(_CURVE_POINTS // 2, len(xs))
    crowded = np.interp(np.linspace(0, len(some) - 1, _CURVE_POINTS), np.arange(len(some)), some)
    extremes = np.argpartition(fitted, (count - 1, len(xs) - count))[np.r_[:count, -count:0]]
    even = np.linspace(0, 1, _CURVE_POINTS)
    return np.unique(np.concatenate([xs.min() * (1 - even) + xs.max() * even, crowded, xs[extremes]]))


def _implicit_curves(fit: Fit, x: Vector, x_name: str, y_name: str) -> Iterator[ImplicitCurve]:
    def axis(values: Vector) -> Vector:
        rim = np.ptp(values) / 10 or 1.0
        return np.linspace(values.min() - rim, values.max() + rim, _GRID_POINTS)

    for group, rows in enumerate(_members(fit)):
        xs, ys = axis(fit.against[1][rows]), axis(fit.inputs[y_name][rows])
        columns = {x_name: np.tile(xs, len(ys)), y_name: np.repeat(ys, len(xs))}
        with suppress(FunctionError, UserError):
            values = fit.model_at(x, columns, int(rows[0])) - fit.measured[0]
            yield ImplicitCurve(group, xs, ys, values.reshape(len(ys), len(xs)))


def _left_out(fit: Fit, y_column: str | None) -> FitRows | None:
    rows, used = fit.excluded_rows, fit.against[1]
    if not len(rows):
        return None
    xs, reach = fit.against_at(rows), _LEFT_OUT_REACH * np.ptp(used)
    ys = fit.table.numbers(y_column)[rows] if y_column else fit.measured_at(rows)[0]
    is_shown = np.isfinite(ys) & (used.min() - reach <= xs) & (xs <= used.max() + reach)
    return FitRows(rows[is_shown] + 1, xs[is_shown], ys[is_shown]) if is_shown.any() else None
