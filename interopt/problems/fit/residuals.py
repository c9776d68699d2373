"""A formula with a value for each row, as a function of the parameters, and its derivatives."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from interopt.errors import FunctionError
from interopt.numerics.arrays import Indices, Mask, Matrix, Vector
from interopt.numerics.bounds import Bounds
from interopt.problems.fit.columns import ColumnExpansion
from interopt.problems.fit.differences import DifferencedJacobian
from interopt.problems.formula.graph import ONE, Node, Value, constant, is_exact, reverse_derivatives, topological_order
from interopt.problems.formula.names import natural_key
from interopt.problems.formula.tape import Tape

_ZERO = constant(0)


def parameter_names(expansion: ColumnExpansion) -> tuple[str, ...]:
    families = expansion.families
    names = {
        name for each in expansion.variables()[0] for name in (families[each].names if each in families else [each])
    }
    return tuple(sorted(filter(None, names), key=natural_key))


class RowGraph(NamedTuple):
    """A function's node, its derivative by each variable, each variable's place, and the parameters it stands for."""

    root: Node
    derivatives: list[Node]
    places: Indices
    parameters: list[int | Indices]


class RowFunction:
    """A node of the expansion on its `count` rows, as a function of the parameters `names`.

    Each variable of the graph stands for one parameter, or for a family with one in each row. So the graph of a
    model is no larger for many groups than for one.
    """

    def __init__(self, node: Node, expansion: ColumnExpansion, names: Sequence[str], count: int) -> None:
        self._node, self._size, self._count = node, len(names), count
        variables, self._places = expansion.variables()
        index_of: dict[str | None, int] = {name: index for index, name in enumerate(names)}
        self._indices: list[int | Indices] = []
        for variable in variables:
            if family := expansion.families.get(variable):
                # Where a LET defines the member, the graph ignores the variable, so any other will do.
                other = index_of[next(filter(None, family.names))]
                self._indices.append(
                    np.array([index_of.get(name, other) for name in family.names])[family.groups.codes]
                )
            else:
                self._indices.append(index_of[variable])
        self._values = Tape([node], self._places)
        self.is_exact = is_exact(node)
        self.bounds = Bounds.none(len(names))
        self._last_values: tuple[bytes, Vector] = (b"", np.zeros(0))
        self._last_columns: tuple[bytes, list[Value]] = (b"", [])

    @property
    def graph(self) -> RowGraph:
        return RowGraph(self._node, self._derivatives, self._places, self._indices)

    def _variables(self, x: Vector) -> Any:
        return [x[index] for index in self._indices]

    def values(self, x: Vector) -> Vector:
        """NaN where the user's code fails: it need not stand a wild guess, and a report must not end with it."""
        with suppress(FunctionError):
            return self.checked_values(x)
        return np.full(self._count, np.nan)

    def checked_values(self, x: Vector) -> Vector:
        key, values = self._last_values
        if key != x.tobytes():
            values = self._values.run(self._variables(x))[0]
            values = np.asarray(values) if np.ndim(values) else np.full(self._count, values)
            self._last_values = (x.tobytes(), values)
        return values

    def columns(self, x: Vector) -> list[Value]:
        """The Jacobian's columns. One that is the same in all rows may be a single number."""
        key, columns = self._last_columns
        if key != x.tobytes():
            if self.is_exact:
                columns = self._by_parameter(_run_derivatives(self._jacobian, self._variables(x)))
            else:
                columns = list(DifferencedJacobian(self.values, x, self.values(x), self.bounds).columns())
            self._last_columns = (x.tobytes(), columns)
        return columns

    def difference_through(self, evaluate: Callable[[Vector], object], x: Vector) -> None:
        """Find the columns at x anew, with each value computed during a call of `evaluate`."""

        def evaluated(x: Vector) -> Vector:
            self._last_values = (b"", np.zeros(0))
            evaluate(x)
            return self.values(x)

        self._last_columns = (x.tobytes(), list(DifferencedJacobian(evaluated, x, evaluated(x), self.bounds).columns()))

    def jacobian(self, x: Vector) -> Matrix:
        return np.column_stack([np.broadcast_to(each, self._count) for each in self.columns(x)])

    def _by_parameter(self, derivatives: list[Value]) -> list[Value]:
        columns: dict[int, Value] = {}
        for indices, values in zip(self._indices, derivatives, strict=True):
            for index in [indices] if isinstance(indices, int) else np.unique(indices).tolist():
                part = values if isinstance(indices, int) else np.where(indices == index, values, 0.0)
                columns[index] = columns[index] + part if index in columns else part
        return [columns.get(index, 0.0) for index in range(self._size)]

    def rows_of(self, parameter: int) -> Mask:
        return np.asarray(np.any([np.broadcast_to(each == parameter, self._count) for each in self._indices], axis=0))

    def weighted_hessian(self, x: Vector, weights: Vector) -> Matrix:
        """The sum of the rows' Hessians, each times its weight. It is left out if the derivatives are not exact."""
        size, matrix = self._size, np.zeros((self._size, self._size))
        if not self.is_exact:
            return matrix
        pairs, tape = self._second_derivatives
        for (one, other), values in zip(pairs, _run_derivatives(tape, self._variables(x)), strict=True):
            row, column, share = self._indices[one], self._indices[other], 0.5 if one == other else 1.0
            if isinstance(row, int) and isinstance(column, int):
                matrix[row, column] += share * dot(values, weights)
            else:
                matrix += share * np.bincount(row * size + column, values * weights, size * size).reshape(size, size)
        return matrix + matrix.T

    def at_many(self, xs: Matrix, *, with_jacobian: bool) -> tuple[Matrix, Matrix]:
        """For each row of `xs`: the values, and the Jacobian with a row for each parameter."""
        if not self.is_exact:
            pairs = [(self.values(x), self.jacobian(x).T if with_jacobian else 0.0) for x in xs]
            return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])
        variables: Any = [xs[:, index, None] if isinstance(index, int) else xs[:, index] for index in self._indices]
        values, *derivatives = (self._with_jacobian if with_jacobian else self._values).run(variables)
        shape = len(xs), self._count
        columns = [np.broadcast_to(each, shape) for each in self._by_parameter(derivatives)] if derivatives else []
        return np.broadcast_to(values, shape), np.stack(columns, axis=1) if columns else np.zeros(0)

    @cached_property
    def linear(self) -> Mask:
        """A mask of parameters in which, taken together, the function is linear."""
        chosen, others = np.zeros(self._size, bool), np.zeros(self._size, bool)
        for indices, node in zip(self._indices, self._derivatives if self.is_exact else [], strict=False):
            trial = chosen.copy()
            trial[indices] = True
            inside = {self._places[each.numbers] for each in topological_order([node]) if each.numbers is not None}
            if any(trial[self._indices[place]].any() for place in inside):
                others[indices] = True
            else:
                chosen = trial
        return chosen & ~others

    def _by_variable(self, node: Node) -> dict[int, Node]:
        return {int(self._places[each.numbers]): derivative for each, derivative in reverse_derivatives([(node, ONE)])}

    @cached_property
    def _derivatives(self) -> list[Node]:
        found = self._by_variable(self._node)
        return [found.get(place, _ZERO) for place in range(len(self._indices))]

    @cached_property
    def _jacobian(self) -> Tape:
        return Tape(self._derivatives, self._places)

    @cached_property
    def _with_jacobian(self) -> Tape:
        return Tape([self._node, *self._derivatives], self._places)

    @cached_property
    def _second_derivatives(self) -> tuple[list[tuple[int, int]], Tape]:
        nodes = {
            (row, column): second
            for row, first in enumerate(self._derivatives)
            for column, second in self._by_variable(first).items()
            if column <= row
        }
        return list(nodes), Tape(list(nodes.values()), self._places)


def _run_derivatives(tape: Tape, variables: Any) -> list[Value]:
    """The values of a tape of derivatives. One that is undefined in a row, as that of t^b at t = 0, is 0 there."""
    values = tape.run(variables)
    with np.errstate(all="ignore"):
        if all(np.isfinite(np.sum(each)) for each in values):
            return values
    return [np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in tape.run(variables, guard_zeros=True)]


def dot(values: Value, weights: Vector) -> float:
    return float(values @ weights if np.ndim(values) else values * weights.sum())
