"""A formula as functions of x: its value, its gradient and its Hessian."""

from functools import cached_property

import numpy as np

from interopt.numerics.arrays import Indices, Matrix, Vector, axis
from interopt.problems import limits
from interopt.problems.formula.graph import (
    ONE,
    OUTERMOST,
    Node,
    Value,
    is_exact,
    reverse_derivatives,
    topological_order,
)
from interopt.problems.formula.sparse import SparseFormula
from interopt.problems.formula.tape import Tape

# The intermediate results of a batch of points, which then take 32 MB.
_MOST_CELLS = 4_000_000
# Beyond so many variables, finding the Hessian's pattern costs much less than a product with each axis.
_MOST_PRODUCTS = 200


class _Derivative:
    """A gradient or a Hessian-vector product, summed over each mention of a variable."""

    def __init__(self, pairs: list[tuple[Node, Node]], places: Indices) -> None:
        self._tape = Tape([derivative for _, derivative in pairs], places)
        mentions = [np.atleast_1d(places[variables.numbers]) for variables, _ in pairs]
        self._places = np.concatenate([np.zeros(0, np.intp), *mentions])
        self._join = np.hstack if any(isinstance(variables.numbers, np.ndarray) for variables, _ in pairs) else np.array

    def __call__(self, x: Vector, direction: Vector | None = None) -> Vector:
        parts = self._join(self._tape.run(x, direction))
        if np.isnan(parts).any():
            parts = self._join(self._tape.run(x, direction, guard_zeros=True))
        return np.bincount(self._places, parts, len(x)).astype(float, copy=False)


class CompiledFormula:
    """A formula's value, gradient and Hessian as functions of x. Each tape is built when it is first needed."""

    def __init__(self, root: Node, places: Indices) -> None:
        self._root = root
        self._places = places
        self.sparse = SparseFormula(root, places)

    @cached_property
    def is_exact(self) -> bool:
        """Whether it has derivatives and `values_at`. If it calls the user's code, it has only `value`."""
        return is_exact(self._root)

    def value(self, x: Vector) -> float:
        return float(self._value.run(x)[0])

    def values(self, x: Vector) -> Vector:
        """For a family: the value of each member."""
        return np.array(self._value.run(x)[0], float)

    @np.errstate(all="ignore")
    def values_at(self, xs: Matrix) -> Vector:
        """The value at each column of `xs`, computed in batches that keep the intermediate results small."""
        nodes = topological_order([self._root])
        batch = max(1, _MOST_CELLS // sum(node.scope.size for node in nodes))
        parts = [self._batch(nodes, xs[:, first : first + batch]) for first in range(0, xs.shape[1], batch)]
        return np.concatenate(parts, axis=-1)

    def _batch(self, nodes: list[Node], xs: Matrix) -> Vector:
        values: dict[Node, Value] = {}
        for node in nodes:
            if node.is_constant:
                values[node] = node.value[:, None] if np.ndim(node.value) else node.value
            elif node.operation is None:
                values[node] = xs[self._places[node.numbers]]
            else:
                compute = node.operation.for_many or node.operation.compute
                values[node] = compute(*(values[argument] for argument in node.arguments))
        members = () if self._root.scope is OUTERMOST else (self._root.scope.size,)
        return np.broadcast_to(values[self._root], (*members, xs.shape[1]))

    def gradient(self, x: Vector) -> Vector:
        return self._gradient(x)

    def hessian(self, x: Vector) -> Matrix:
        if len(x) > _MOST_PRODUCTS and self.sparse.hessian_entries <= limits.SPARSE_ENTRIES:
            return self.sparse.hessian(x, np.ones(1)).dense_symmetric(len(x))
        return np.array([self._hessian_times(x, axis(index, len(x))) for index in range(len(x))])

    @cached_property
    def _value(self) -> Tape:
        return Tape([self._root], self._places)

    @cached_property
    def _first_derivatives(self) -> list[tuple[Node, Node]]:
        return reverse_derivatives([(self._root, ONE)])

    @cached_property
    def _gradient(self) -> _Derivative:
        return _Derivative(self._first_derivatives, self._places)

    @cached_property
    def _hessian_times(self) -> _Derivative:
        along_direction = [
            (derivative, Node(variables.scope, numbers=self._places[variables.numbers], of_direction=True))
            for variables, derivative in self._first_derivatives
        ]
        return _Derivative(reverse_derivatives(along_direction), self._places)
