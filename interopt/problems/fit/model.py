"""A fit: the rows of a table, a model on them, and the loss that makes f of the two."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from interopt.errors import UserError, counted, listing, shorten
from interopt.numerics.arrays import EPSILON, Indices, Mask, Matrix, Vector, all_finite
from interopt.numerics.bounds import Bounds
from interopt.problems import limits
from interopt.problems.data.table import Table
from interopt.problems.fit.columns import ColumnExpansion, Family, Groups
from interopt.problems.fit.loss import Deviance, LogLikelihood, Loss, SoftL1, Squares
from interopt.problems.fit.residuals import RowFunction, RowGraph, dot, parameter_names
from interopt.problems.fit.selection import rows_where
from interopt.problems.fit.statement import FitStatement, LossKind
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.graph import ONE, OUTERMOST, Node, Value, topological_order

# Rows are factored in blocks that stay in the processor's cache.
_BLOCK_CELLS = 32_768
# The Jacobian is dense, and has so many cells at most once groups multiply its columns: 1.6 GB.
_MOST_GROUP_CELLS = 200_000_000
# A residual is an outlier beyond so many robust standard deviations (Iglewicz and Hoaglin).
_OUTLYING = 3.5
# With so many on each side, a running median passes over three outliers in a row.
_NEIGHBOURS = 3
_MEDIAN_OF_NORMAL_SIZES = 0.6744897501960817


def robust_deviation(residuals: Vector) -> float:
    """The standard deviation that the median size of the residuals implies, if most of them are normal."""
    return float(np.median(np.abs(residuals))) / _MEDIAN_OF_NORMAL_SIZES


class Fit:
    """A model on the rows of a table that meet WHERE and have every value it needs, or on given `rows` of a `whole`."""

    def __init__(
        self,
        statement: FitStatement,
        definitions: Definitions,
        table: Table,
        rows: Indices | None = None,
        whole: "Fit | None" = None,
    ) -> None:
        self.statement, self.table, self._definitions, self.kind = statement, table, definitions, statement.kind
        self._choice = ColumnExpansion(definitions, table)
        self.excluded_rows: Indices = np.zeros(0, np.intp)
        self.incomplete_rows: Indices = np.zeros(0, np.intp)
        self.rows = self._usable_rows() if rows is None else rows
        if rows is not None or len(self.rows) < len(table.lines):
            self._expand(self.rows)
        count = len(self.rows)
        self.names: tuple[str, ...] = whole.names if whole else parameter_names(self._expansion)
        self.measured: Vector = np.broadcast_to(0.0 if self._measured is None else self._measured.value, count)
        self.sigma: Vector | None = None if self._sigma is None else np.broadcast_to(self._sigma.value, count)
        self.is_implicit = self._measured is not None and not np.ndim(self._measured.value)
        if whole is None:
            self._check()
        # The scale of ROBUST, in the units of the residuals.
        self.scale: float = whole.scale if whole else self._given_scale()
        self._bounds: Bounds = whole._bounds if whole else Bounds.none(len(self.names))
        self._last_factor: tuple[bytes, Matrix] = (b"", np.zeros((0, 0)))
        self._last_hessian = self._last_factor

    def _usable_rows(self) -> Indices:
        where, count = self.statement.where, len(self.table.lines)
        is_chosen = np.ones(count, bool) if where is None else rows_where(where, self._choice)
        if where is not None and not is_chosen.any():
            condition = shorten(self.statement.text[slice(*self.statement.where_span)], 60)
            raise UserError(f"No row of {self.table.file_name} meets WHERE {condition}.")
        if self.statement.against:
            self._choice.of_columns(self.statement.against, "AGAINST")
        self._expand(slice(None))
        is_complete = np.ones(count, bool)
        for column in self._needed.values():
            is_complete &= ~np.isnan(column.value)
        self.excluded_rows, self.incomplete_rows = np.flatnonzero(~is_chosen), np.flatnonzero(is_chosen & ~is_complete)
        return np.flatnonzero(is_chosen & is_complete)

    def _expand(self, rows: Indices | slice) -> None:
        self._sides = ColumnExpansion(self._definitions, self.table, rows)
        self._measured, self._sigma = self._measured_and_sigma(self._sides)
        self._expansion = ColumnExpansion(self._definitions, self.table, rows)
        self._model = self._expansion.expand(self.statement.model)
        # The columns that the model computes with, and their values.
        self.inputs: dict[str, Vector] = self._expansion.inputs
        self._needed = self._expansion.columns | self._sides.columns

    def _measured_and_sigma(self, expansion: ColumnExpansion) -> tuple[Node | None, Node | None]:
        measured, sigma = self.statement.measured, self.statement.sigma
        return (
            None if measured is None else expansion.of_columns(measured, "The left side"),
            None if sigma is None else expansion.of_columns(sigma, "SIGMA"),
        )

    def _given_scale(self) -> float:
        if (formula := self.statement.scale) is None:
            return 1.0
        value = ColumnExpansion(self._definitions, self.table).expand(formula).value
        if value is None or np.ndim(value) or not 0 < value < math.inf:
            raise UserError(f"The scale of ROBUST must be a number above 0, not {shorten(formula.text)}.")
        return float(value)

    def _check(self) -> None:
        statement, count = self.statement, len(self.rows)
        if self.kind is LossKind.LIKELIHOOD and not self._expansion.columns:
            columns = listing(column.name for column in self.table.columns)
            raise UserError(f"The likelihood uses no column. {self.table.file_name} has {columns}.")
        if self.is_implicit and (not self._expansion.columns or self.kind is LossKind.POISSON):
            raise UserError("The left side of FIT must name a column.")
        if not self.names and count:
            raise UserError(f"The model has no parameter to fit: its names are all columns ({listing(self.inputs)}).")
        if count < max(len(self.names), 1):
            rows, parameters = counted(count, "complete row"), counted(len(self.names), "parameter")
            rows += " that WHERE keeps" * bool(len(self.excluded_rows))
            raise UserError(f"{self.table.file_name} has {rows}, too few for {parameters} ({listing(self.names)}).")
        if self._expansion.families and (
            len(self.names) > limits.MATRIX_VARIABLES or count * len(self.names) > _MOST_GROUP_CELLS
        ):
            raise UserError(
                f"{listing(self._expansion.families)} makes {len(self.names):,} parameters, too many for {count:,} "
                "rows. An index should be a column with few distinct values."
            )
        if not all_finite(self.measured):
            raise UserError(f"{self.place_of(np.isfinite(self.measured))}: {statement.left_text} is undefined.")
        if self.kind is LossKind.POISSON and not (is_count := self.measured >= 0).all():
            cause = f"{statement.left_text} is {self.measured[is_count.argmin()]:g}, but POISSON needs counts"
            raise UserError(f"{self.place_of(is_count)}: {cause}, which are 0 or more.")
        if self.sigma is not None and not (is_usable := (self.sigma > 0) & np.isfinite(self.sigma)).all():
            assert statement.sigma is not None
            cause = f"SIGMA {statement.sigma.text} is {self.sigma[is_usable.argmin()]:g}, but must be above 0"
            raise UserError(f"{self.place_of(is_usable)}: {cause}.")

    # The data.

    @property
    def columns(self) -> list[str]:
        """The columns that the line uses anywhere."""
        return list(self._needed | self._choice.columns)

    @property
    def families(self) -> Mapping[str, Family]:
        """The parameters by group, under names such as a[trace]."""
        return self._expansion.families

    @cached_property
    def ungrouped_names(self) -> frozenset[str]:
        return frozenset(self._expansion.variables()[0]).difference(self.families)

    def mentions(self, name: str) -> bool:
        in_scale = self.statement.scale is not None and bool(self.statement.scale.free_names)
        return in_scale or any(each.mentions(name) for each in (self._expansion, self._sides, self._choice))

    def place_of(self, is_valid: Mask) -> str:
        """The file and line of the first row that is not valid."""
        return self.table.place(int(self.rows[is_valid.argmin()]))

    def on_rows(self, chosen: Indices) -> "Fit":
        return Fit(self.statement, self._definitions, self.table, self.rows[chosen], self)

    def measured_at(self, rows: Indices) -> tuple[Vector, Vector | None]:
        """The left side and SIGMA in any rows of the table."""
        measured, sigma = self._measured_and_sigma(ColumnExpansion(self._definitions, self.table, rows))
        values = np.broadcast_to(0.0 if measured is None else measured.value, len(rows))
        return values, None if sigma is None else np.broadcast_to(sigma.value, len(rows))

    @cached_property
    def against(self) -> tuple[str, Vector]:
        """The name and the values of what a plot puts across."""
        formula = self.statement.against
        name = formula.text if formula else next(iter(self.inputs), "line")
        if formula and name not in self.table.by_name and (column := self._choice.lone_column(formula)):
            name = column.name
        return name, self.against_at(self.rows)

    def against_at(self, rows: Indices) -> Vector:
        if formula := self.statement.against:
            return np.broadcast_to(self._choice.of_columns(formula, "AGAINST").value, len(self.table.lines))[rows]
        return (self.table.numbers(next(iter(self.inputs))) if self.inputs else self.table.lines.astype(float))[rows]

    @cached_property
    def groups(self) -> Groups | None:
        """The rows divided by all the indices of the parameters together."""
        each = list({family.groups.name: family.groups for family in self._expansion.families.values()}.values())
        if len(each) < 2:
            return each[0] if each else None
        kinds, codes = np.unique(np.column_stack([groups.codes for groups in each]), axis=0, return_inverse=True)
        labels = (", ".join(groups.labels[code] for groups, code in zip(each, kind, strict=True)) for kind in kinds)
        return Groups(", ".join(groups.name for groups in each), tuple(labels), codes.ravel())

    @property
    def plot_order(self) -> Indices:
        """The rows group by group, and within each by `against`."""
        return np.lexsort((self.against[1], self.groups.codes if self.groups else np.zeros(len(self.rows))))

    def parameter_rows(self, index: int) -> Mask:
        """The rows on which a parameter acts: all, unless it is a group's."""
        return self._model_function.rows_of(index)

    # The model.

    def keep_within(self, bounds: Bounds) -> None:
        """Never call the user's code beyond the bounds for a difference."""
        if not self.is_exact:
            self._bounds = self._argument.bounds = self._model_function.bounds = self._residuals.bounds = bounds

    def _function(self, node: Node, expansion: ColumnExpansion, count: int) -> RowFunction:
        function = RowFunction(node, expansion, self.names, count)
        function.bounds = self._bounds
        return function

    @cached_property
    def _model_function(self) -> RowFunction:
        return self._function(self._model, self._expansion, len(self.rows))

    def _divided_by(self, sigma: Node | None) -> RowFunction:
        assert self._measured is not None
        node = self._model - self._measured
        return self._function(node if sigma is None else node * (ONE / sigma), self._expansion, len(self.rows))

    @cached_property
    def _argument(self) -> RowFunction:
        """What the loss is a function of."""
        is_model = self.kind in (LossKind.POISSON, LossKind.LIKELIHOOD)
        return self._model_function if is_model else self._divided_by(self._sigma)

    @cached_property
    def _residuals(self) -> RowFunction:
        """The residuals of a least-squares fit that ends near this one."""
        sigma = self.stand_in_sigma
        is_same = self.kind in (LossKind.SQUARES, LossKind.LIKELIHOOD) or sigma is None
        return self._argument if is_same else self._divided_by(Node(OUTERMOST, value=sigma))

    @cached_property
    def stand_in_sigma(self) -> Vector | None:
        """The SIGMA with which least squares comes near to this fit's loss.

        For counts it is their root, after Neyman. For ROBUST it grows with a row's distance from the median of its
        neighbours, once that exceeds the spread of all the rows.
        """
        if self.kind is LossKind.POISSON:
            return np.sqrt(np.maximum(self.measured, 1.0))
        spread = robust_deviation(self.measured - np.median(self.measured)) if self.kind is LossKind.ROBUST else 0.0
        if not spread:
            return self.sigma
        order, medians = self.plot_order, np.empty(len(self.rows))
        padded = np.pad(self.measured[order], _NEIGHBOURS, "reflect")
        medians[order] = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
        return np.asarray(
            (1 + ((self.measured - medians) / (_OUTLYING * spread)) ** 2) * (1.0 if self.sigma is None else self.sigma)
        )

    @property
    def graph(self) -> RowGraph:
        """The graph of what `at_many` computes, if `is_exact`."""
        return self._residuals.graph

    @property
    def is_exact(self) -> bool:
        """Whether the derivatives are exact. They are differences if the model calls the user's code."""
        return self._argument.is_exact

    @property
    def linear(self) -> Mask:
        """A mask of parameters in which, taken together, the model is linear."""
        return self._residuals.linear

    @cached_property
    def constants(self) -> list[float]:
        """The finite numbers in the model, other than 0."""
        values = (node.value for node in topological_order([self._model]) if node.is_constant)
        return sorted({float(each) for each in values if not np.ndim(each) and each and math.isfinite(each)})

    def model(self, x: Vector) -> Vector:
        return self._model_function.values(x)

    def model_jacobian(self, x: Vector) -> Matrix:
        return self._model_function.jacobian(x)

    @cached_property
    def has_curve(self) -> bool:
        """Whether, within each group, the model depends on `against` alone."""
        across = self.table.by_name.get(self.against[0])
        others = [values for name, values in self.inputs.items() if self.table.by_name[name] is not across]
        codes = self.groups.codes if self.groups else np.zeros(len(self.rows), np.intp)
        leaders = np.unique(codes, return_index=True)[1][codes]
        is_index = self.groups is not None and np.array_equal(self.against[1], self.against[1][leaders])
        return len(others) < len(self.inputs) and not is_index and all((each == each[leaders]).all() for each in others)

    def _elsewhere(self, columns: Mapping[str, Vector], like: int) -> RowFunction:
        replaced = {self.table.by_name[name].name: values for name, values in columns.items()}
        count = len(next(iter(columns.values())))
        expansion = ColumnExpansion(self._definitions, self.table, np.full(count, self.rows[like]), replaced)
        return self._function(expansion.expand(self.statement.model), expansion, count)

    def model_at(self, x: Vector, columns: Mapping[str, Vector], like: int = 0) -> Vector:
        """The model at other values of some of its `inputs`, with all other columns as in the row `like` of the fit."""
        return self._elsewhere(columns, like).values(x)

    def curve(self, x: Vector, inputs: Vector, like: int = 0) -> Vector:
        """The model at other values of `against`."""
        return self.model_at(x, {self.against[0]: inputs}, like)

    def curve_jacobian(self, x: Vector, inputs: Vector, like: int = 0) -> Matrix:
        return self._elsewhere({self.against[0]: inputs}, like).jacobian(x)

    def at_many(self, xs: Matrix, *, with_jacobian: bool) -> tuple[Matrix, Matrix]:
        """For each row of `xs`: the residuals over `stand_in_sigma`, or else the log-likelihoods; and
        their Jacobian, with a row for each parameter.
        """
        return self._residuals.at_many(xs, with_jacobian=with_jacobian)

    # The loss.

    @property
    def _loss(self) -> Loss:
        if self.kind is LossKind.POISSON:
            return Deviance(self.measured)
        if self.kind is LossKind.ROBUST:
            return SoftL1(self.scale)
        return Squares() if self.has_residuals else LogLikelihood()

    @property
    def has_residuals(self) -> bool:
        return self.kind is not LossKind.LIKELIHOOD

    @property
    def has_known_scale(self) -> bool:
        """Whether the line says how much the rows scatter. If not, the residuals must tell."""
        return self.sigma is not None or self.kind in (LossKind.POISSON, LossKind.LIKELIHOOD)

    @np.errstate(all="ignore")
    def residuals(self, x: Vector) -> Vector:
        """(model - measured) / sigma. For counts, the root of each row's deviance, with that sign."""
        values = self._argument.values(x)
        if self.kind is LossKind.POISSON:
            return np.copysign(np.sqrt(np.abs(self.terms(x))), values - self.measured)
        return values

    @np.errstate(all="ignore")
    def sum_of_squares(self, x: Vector) -> float:
        return Squares().total(self.residuals(x))

    @np.errstate(all="ignore")
    def terms(self, x: Vector) -> Vector:
        """Each row's share of f."""
        return self._loss.terms(self._argument.values(x))

    @np.errstate(all="ignore")
    def value(self, x: Vector) -> float:
        return self._loss.total(self._argument.checked_values(x))

    @np.errstate(all="ignore")
    def values_at_many(self, xs: Matrix) -> Vector:
        """f for each row of `xs`, and infinity where it is undefined."""
        values = self._loss.terms(self._argument.at_many(xs, with_jacobian=False)[0]).sum(axis=1)
        return np.where(np.isfinite(values), values, np.inf)

    @np.errstate(all="ignore")
    def gradient(self, x: Vector) -> Vector:
        slopes = self._loss.slopes(self._argument.values(x))
        return np.array([2 * dot(column, slopes) for column in self._argument.columns(x)])

    def hessian(self, x: Vector) -> Matrix:
        """The last step, the verdict and the errors all want it at the same point."""
        if self._last_hessian[0] != x.tobytes():
            self._last_hessian = (x.tobytes(), self._hessian(x))
        return self._last_hessian[1].copy()

    @np.errstate(all="ignore")
    def _hessian(self, x: Vector) -> Matrix:
        loss, values = self._loss, self._argument.values(x)
        matrix = self._argument.weighted_hessian(x, loss.slopes(values))
        if isinstance(loss, Deviance):
            factor = self._triangle(x, loss.curvatures(values))[:, :-1]
        elif self.has_residuals:
            factor = self.linearized(x)[0]
        else:
            # Without second derivatives, the products of the scores stand in for them (Berndt and others, 1974).
            factor = np.zeros((0, len(x))) if self.is_exact else self._triangle(x, 1.0)[:, :-1]
        return 2 * (matrix + factor.T @ factor)

    def difference_through(self, evaluate: Callable[[Vector], object], x: Vector) -> None:
        """Make the differences that `linearized` needs at x by way of `evaluate`, which calls `value` and counts."""
        if not self.is_exact:
            self._argument.difference_through(evaluate, x)

    @np.errstate(all="ignore")
    def linearized(self, x: Vector) -> tuple[Matrix, Vector]:
        """R and q such that |R·step + q|² models f, but for a constant.

        They come from a QR factorization of the weighted Jacobian, which keeps digits that normal equations lose. A
        likelihood has no residuals, so there they come from the Hessian.
        """
        key, factor = self._last_factor
        if key != x.tobytes():
            loss, values = self._loss, self._argument.values(x)
            if self.has_residuals:
                factor = self._triangle(
                    x, (loss.information if isinstance(loss, Deviance) else loss.curvatures)(values)
                )
            else:
                factor = _as_squares(self.hessian(x) / 2, self.gradient(x) / 2, x)
            self._last_factor = (x.tobytes(), factor)
        return factor[: len(x), :-1], factor[: len(x), -1]

    def _triangle(self, x: Vector, weights: Value) -> Matrix:
        columns, slopes = self._argument.columns(x), self._loss.slopes(self._argument.values(x))
        if np.ndim(weights):
            roots = np.sqrt(weights)
            columns, slopes = [roots * each for each in columns], np.where(roots > 0, slopes / roots, 0.0)
        return _qr_triangle([*columns, slopes], len(self.rows))

    @np.errstate(all="ignore")
    def log_likelihoods(self, x: Vector) -> Vector:
        """Each row's, with all constants. A variance that is not known is taken as f over the number of rows."""
        loss, terms = self._loss, self.terms(x)
        if isinstance(loss, LogLikelihood):
            return -terms / 2
        if isinstance(loss, Deviance):
            from scipy.special import gammaln, xlogy

            return np.asarray(xlogy(loss.counts, loss.counts) - loss.counts - gammaln(loss.counts + 1) - terms / 2)
        variance = 1.0 if self.has_known_scale else terms.mean()
        if not variance:
            return np.full(len(terms), np.inf)
        normalizer = loss.log_normalizer(variance) if isinstance(loss, SoftL1) else np.log(2 * np.pi * variance) / 2
        return np.asarray(-terms / (2 * variance) - normalizer - (0.0 if self.sigma is None else np.log(self.sigma)))

    def outliers(self, x: Vector) -> Mask:
        """The rows whose residuals lie far beyond both the scatter of the others and the scale of ROBUST."""
        residuals = self.residuals(x)
        least = self.scale if self.kind is LossKind.ROBUST else 0.0
        return np.abs(residuals) > _OUTLYING * max(robust_deviation(residuals), least)

    @np.errstate(all="ignore")
    def robust_covariance_factor(self, x: Vector) -> float:
        """What takes the place of s² before (RᵀR)⁻¹, by the second of Huber's formulas (1981, section 7.6)."""
        loss, values, count = self._loss, self._argument.values(x), len(self.rows)
        slopes, curvatures = loss.slopes(values), loss.curvatures(values)
        correction = 1 + len(x) / count * np.var(curvatures) / np.mean(curvatures) ** 2
        return float(correction * (slopes @ slopes) / np.float64(count - len(x)) / np.mean(curvatures))


def _as_squares(hessian: Matrix, gradient: Vector, x: Vector) -> Matrix:
    """[R q] with Rᵀq the gradient, and RᵀR the Hessian with its eigenvalues made positive, in its own scaling."""
    if not (all_finite(hessian) and all_finite(gradient)):
        return np.full((len(x), len(x) + 1), np.nan)
    diagonal = np.abs(np.diag(hessian))
    # Where f is straight, as along a kink, the model's step is as long as the parameter is large.
    diagonal = np.where(diagonal > 0, diagonal, np.abs(gradient) / np.where(x == 0, 1.0, np.abs(x)))
    lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = hessian / lengths / lengths[:, None] + np.diag(1.0 * ((np.diag(hessian) == 0) & (diagonal > 0)))
    if not all_finite(scaled):
        return np.full((len(x), len(x) + 1), np.nan)
    values, vectors = np.linalg.eigh(scaled)
    slopes, floor = vectors.T @ (gradient / lengths), 100 * EPSILON * np.abs(values).max()
    # A direction without curvature is one that the data do not determine, unless f still falls along it.
    is_idle = (np.abs(values) <= floor) & (np.abs(slopes) <= 1e-6 * max(np.abs(slopes).max(), 1.0))
    roots = np.where(is_idle, 0.0, np.sqrt(np.maximum(np.abs(values), floor)))
    return np.column_stack([roots[:, None] * vectors.T * lengths, np.where(roots > 0, slopes / roots, 0.0)])


def _qr_triangle(columns: list[Value], count: int) -> Matrix:
    """R of the QR factorization of the matrix with these columns, computed a block of rows at a time."""
    qr: Callable[..., Matrix] = np.linalg.qr  # type: ignore[assignment]  # its stubs do not know mode="r"
    height = min(max(_BLOCK_CELLS // len(columns), 4 * len(columns)), count)
    whole, buffer, triangles = [np.broadcast_to(each, count) for each in columns], np.empty((len(columns), height)), []
    for first in range(0, count, height):
        block = buffer[:, : min(height, count - first)]
        for row, column in zip(block, whole, strict=True):
            row[:] = column[first : first + height]
        triangles.append(qr(block.T, mode="r"))
    return triangles[0] if len(triangles) == 1 else qr(np.vstack(triangles), mode="r")
