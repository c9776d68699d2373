"""A model and its data: residuals, their exact Jacobian, and the sum of their squares."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from interopt.errors import UserError, counted, did_you_mean, listing, shorten
from interopt.numerics.arrays import Indices, Mask, Matrix, Vector, all_finite
from interopt.problems.data.table import Column, Table
from interopt.problems.fit.statement import ColumnExpansion, FitStatement
from interopt.problems.formula.graph import ONE, Node, Value, constant, reverse_derivatives, topological_order
from interopt.problems.formula.parser import Formula
from interopt.problems.formula.tape import Tape

# Rows are factored in blocks that stay in the processor's cache.
_BLOCK_CELLS = 32_768
_ZERO = constant(0)


def _variables_in(node: Node) -> set[int]:
    return {each.numbers for each in topological_order([node]) if isinstance(each.numbers, int)}


class Fit:
    """A model on the rows of a table. Its residuals are (model - measured) / sigma.

    Without `rows`, it takes all that have every value it needs.
    """

    def __init__(
        self, statement: FitStatement, definitions: Mapping[str, Formula], table: Table, rows: Indices | None = None
    ) -> None:
        self.statement, self.table, self._definitions = statement, table, definitions
        self._expand(slice(None) if rows is None else rows)
        if rows is None:
            is_complete: Mask = np.ones(len(table.lines), bool)
            for column in self.expansion.columns.values():
                is_complete &= ~np.isnan(column.value)
            rows = np.flatnonzero(is_complete)
            if len(rows) < len(table.lines):
                self._expand(rows)
        self.rows = rows
        self.names, self._places = self.expansion.variables()
        self.measured: Vector = np.broadcast_to(self._measured.value, len(rows))
        self.sigma: Vector | None = None if self._sigma is None else np.broadcast_to(self._sigma.value, len(rows))
        self._check()
        self._residual = self._model - self._measured
        if self._sigma is not None:
            self._residual = self._residual * (ONE / self._sigma)
        self._residuals = Tape([self._residual], self._places)
        self._last_residuals: tuple[bytes, Vector] = (b"", np.zeros(0))
        self._last_columns: tuple[bytes, list[Vector]] = (b"", [])
        self._last_factor: tuple[bytes, Matrix] = (b"", np.zeros((0, 0)))

    def _expand(self, rows: Indices | slice) -> None:
        statement = self.statement
        self.expansion = expansion = ColumnExpansion(self._definitions, self.table, rows)
        self._measured = self._of_columns(statement.measured, "The left side")
        if not expansion.columns:
            raise UserError("The left side of FIT must name a column.")
        self._sigma = None if statement.sigma is None else self._of_columns(statement.sigma, "SIGMA")
        elsewhere, expansion.columns = expansion.columns, {}
        self._model = expansion.expand(statement.model)
        # The columns that the model uses, with their values.
        self.inputs: dict[str, Vector] = {name: node.value for name, node in expansion.columns.items()}
        expansion.columns |= elsewhere

    def _of_columns(self, formula: Formula, meaning: str) -> Node:
        node = self.expansion.expand(formula)
        if not node.is_constant:
            name, columns = self.expansion.variables()[0][0], [column.name for column in self.table.columns]
            hint = did_you_mean(name, columns) or f" It has {listing(columns)}."
            raise UserError(
                f"{meaning} takes columns only, and {self.table.file_name} has no column {shorten(name)}.{hint}"
            )
        return node

    def _check(self) -> None:
        if not self.names:
            raise UserError(f"The model has no parameter to fit: its names are all columns ({listing(self.inputs)}).")
        if len(self.rows) < len(self.names):
            rows, parameters = counted(len(self.rows), "complete row"), counted(len(self.names), "parameter")
            raise UserError(f"{self.table.file_name} has {rows}, too few for {parameters} ({listing(self.names)}).")
        if not all_finite(self.measured):
            raise UserError(
                f"{self.place_of(np.isfinite(self.measured))}: {self.statement.measured.text} is undefined."
            )
        if self.sigma is not None and not (is_usable := (self.sigma > 0) & np.isfinite(self.sigma)).all():
            assert self.statement.sigma is not None
            cause = f"SIGMA {self.statement.sigma.text} is {self.sigma[is_usable.argmin()]:g}, but must be above 0"
            raise UserError(f"{self.place_of(is_usable)}: {cause}.")

    def place_of(self, is_valid: Mask) -> str:
        """The file and line of the first row that is not valid."""
        return f"{self.table.file_name}, line {self.table.lines[self.rows[is_valid.argmin()]]}"

    def on_rows(self, chosen: Indices) -> "Fit":
        return Fit(self.statement, self._definitions, self.table, self.rows[chosen])

    def model(self, x: Vector) -> Vector:
        return np.broadcast_to(Tape([self._model], self._places).run(x)[0], len(self.rows))

    def curve(self, x: Vector, inputs: Vector) -> Vector:
        """The model at other values of its one input."""
        [name] = self.inputs
        table = Table("", (Column(name, name, inputs),), np.arange(len(inputs)), "")
        expansion = ColumnExpansion(self._definitions, table, slice(None))
        model = expansion.expand(self.statement.model)
        return np.broadcast_to(Tape([model], expansion.variables()[1]).run(x)[0], len(inputs))

    def residuals(self, x: Vector) -> Vector:
        key, residuals = self._last_residuals
        if key != x.tobytes():
            residuals = np.asarray(self._residuals.run(x)[0])
            self._last_residuals = (x.tobytes(), residuals)
        return residuals

    def sum_of_squares(self, x: Vector) -> float:
        residuals = self.residuals(x)
        with np.errstate(all="ignore"):
            return float(residuals @ residuals)

    @np.errstate(all="ignore")
    def gradient(self, x: Vector) -> Vector:
        columns, residuals = self._columns(x), self.residuals(x)
        return np.array([2 * _dot(column, residuals) for column in columns])

    @np.errstate(all="ignore")
    def hessian(self, x: Vector) -> Matrix:
        factor, residuals = self.linearized(x)[0], self.residuals(x)
        matrix, (pairs, tape) = factor.T @ factor, self._second_derivatives
        for (row, column), values in zip(pairs, _run_derivatives(tape, x), strict=True):
            matrix[row, column] = matrix[column, row] = matrix[row, column] + _dot(values, residuals)
        return 2 * matrix

    @np.errstate(all="ignore")
    def linearized(self, x: Vector) -> tuple[Matrix, Vector]:
        """R and Qᵀ·residuals of the Jacobian's QR factorization, which keeps digits that normal equations lose."""
        key, factor = self._last_factor
        if key != x.tobytes():
            factor = _qr_triangle([*self._columns(x), self.residuals(x)], len(self.rows))
            self._last_factor = (x.tobytes(), factor)
        return factor[: len(x), :-1], factor[: len(x), -1]

    def at_many(self, xs: Matrix, *, with_jacobian: bool) -> tuple[Matrix, Matrix]:
        """For each row of `xs`: the residuals, and the Jacobian with a row for each parameter."""
        tape = self._with_jacobian if with_jacobian else self._residuals
        residuals, *columns = (np.broadcast_to(each, (len(xs), len(self.rows))) for each in tape.run(xs.T[:, :, None]))
        return residuals, np.stack(columns, axis=1) if columns else np.zeros(0)

    @cached_property
    def linear(self) -> Mask:
        """A mask of parameters in which, taken together, the model is linear."""
        chosen: set[int] = set()
        for index, node in enumerate(self._derivatives):
            if (chosen | {index}).isdisjoint(self._places[number] for number in _variables_in(node)):
                chosen.add(index)
        return np.isin(np.arange(len(self.names)), list(chosen))

    def _by_parameter(self, node: Node) -> dict[int, Node]:
        return {int(self._places[each.numbers]): derivative for each, derivative in reverse_derivatives([(node, ONE)])}

    @cached_property
    def _derivatives(self) -> list[Node]:
        found = self._by_parameter(self._residual)
        return [found.get(index, _ZERO) for index in range(len(self.names))]

    @cached_property
    def _jacobian(self) -> Tape:
        return Tape(self._derivatives, self._places)

    @cached_property
    def _with_jacobian(self) -> Tape:
        return Tape([self._residual, *self._derivatives], self._places)

    @cached_property
    def _second_derivatives(self) -> tuple[list[tuple[int, int]], Tape]:
        nodes = {
            (row, column): second
            for row, first in enumerate(self._derivatives)
            for column, second in self._by_parameter(first).items()
            if column <= row
        }
        return list(nodes), Tape(list(nodes.values()), self._places)

    def _columns(self, x: Vector) -> list[Vector]:
        key, columns = self._last_columns
        if key != x.tobytes():
            columns = _run_derivatives(self._jacobian, x)
            self._last_columns = (x.tobytes(), columns)
        return columns


def _run_derivatives(tape: Tape, x: Vector) -> list[Value]:
    """The values of a tape of derivatives. One that is undefined in a row, as that of t^b at t = 0, is 0 there."""
    values = tape.run(x)
    with np.errstate(all="ignore"):
        if all(np.isfinite(np.sum(each)) for each in values):
            return values
    return [np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in tape.run(x, guard_zeros=True)]


def _dot(values: Value, residuals: Vector) -> float:
    return float(values @ residuals if np.ndim(values) else values * residuals.sum())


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
