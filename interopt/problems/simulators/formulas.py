"""The problem that formulas state of a simulator's inputs and outputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from interopt.errors import UserError
from interopt.numerics.arrays import EPSILON, Indices, Mask, Vector, all_finite
from interopt.numerics.bounds import Bounds
from interopt.problems.code import Simulator
from interopt.problems.formula.compiled import CompiledFormula
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.graph import Node, topological_order
from interopt.problems.formula.parser import Formula, Relation, parse
from interopt.problems.formula.relations import expand_relations
from interopt.problems.problem import Problem
from interopt.problems.simulators.templates import fields_in, rounded


def simulated_problem(
    simulator: Simulator, objective: Formula, relations: Sequence[Relation], expansion: Expansion
) -> Problem:
    """The problem, with no statement yet. Its functions that need outputs take them after the variables."""
    inputs = {name: expansion.expand(parse(name)) for name in simulator.inputs}
    in_inputs = set(expansion.variables()[0])
    root = expansion.expand(objective)
    expand_relations(relations, expansion)
    found, order = expansion.variables()
    outputs = tuple(name for name in found if name in simulator.outputs or (simulator.python and name not in in_inputs))
    for name in in_inputs.intersection(outputs):
        raise UserError(f"An input of the simulator is defined by {name}, which is one of its outputs.")
    names = tuple(name for name in found if name not in outputs)
    place = {name: index for index, name in enumerate(names + outputs)}
    places = np.array([place[name] for name in found], np.intp)[order]
    is_output = places >= len(names)
    expanded = expand_relations(relations, expansion, never_bounded=set(np.flatnonzero(is_output).tolist()))
    constraints = tuple(
        replace(each, jacobian=None, hessian=None, values_at=None, calls_user_code=False, sparse=None)
        if _uses(general.node, is_output)
        else each
        for each, general in zip(expanded.constraints(places), expanded.general, strict=True)
    )
    return Problem(
        names,
        CompiledFormula(root, places).value,
        given_bounds=expanded.tighten(Bounds.none(len(names)), places),
        constraints=constraints,
        code=simulator,
        simulation=_Simulation(simulator, names, outputs, inputs, in_inputs, places),
    )


def _uses(node: Node, is_output: Mask) -> bool:
    return any(is_output[each.numbers].any() for each in topological_order([node]) if each.numbers is not None)


class _Simulation:
    """See `Simulation`."""

    def __init__(
        self,
        simulator: Simulator,
        names: tuple[str, ...],
        outputs: tuple[str, ...],
        inputs: Mapping[str, Node],
        in_inputs: set[str],
        places: Indices,
    ) -> None:
        self.simulator, self.outputs = simulator, outputs
        self.saved_outputs: Callable[[Vector], Mapping[str, float]] = lambda x: {}
        self.returned: set[str] = set()
        self.unused = tuple(name for name in names if name not in in_inputs)
        formats: dict[str, list[str]] = {name: [] for name in inputs}
        for field in fields_in([*simulator.words, *(each.pieces for each in simulator.templates)]):
            formats[field.name] += [field.format] if field.format else []
        self._inputs = [(CompiledFormula(node, places), formats[name]) for name, node in inputs.items()]
        self._rounded = [(index, formats[name]) for index, name in enumerate(names) if formats.get(name)]

    def inputs(self, x: Vector) -> Vector:
        values = [(formula.value(x), formats) for formula, formats in self._inputs]
        return np.array([rounded(value, formats) if math.isfinite(value) else value for value, formats in values])

    def as_run(self, x: Vector, bounds: Bounds) -> Vector:
        if not self._rounded or not all_finite(x):
            return x
        moved = x.copy()
        for index, formats in self._rounded:
            moved[index] = _rounded_within(float(x[index]), formats, bounds.lower[index], bounds.upper[index])
        return x if np.array_equal(moved, x) else moved

    def spacing(self, x: Vector) -> Vector:
        gaps = np.zeros(len(x))
        for index, formats in self._rounded if all_finite(x) else ():
            size = rounded(abs(float(x[index])), formats)
            gaps[index] = _next_value(size, EPSILON * (size or 1.0), formats) - size
        return gaps


def _next_value(value: float, step: float, formats: Sequence[str]) -> float:
    """The first value, in the direction of the step, that the fields hold in place of the one they hold now."""
    now = other = rounded(value, formats)
    while other == now and math.isfinite(value + step):
        other, step = rounded(value + step, formats), 2 * step
    return other


def _rounded_within(value: float, formats: Sequence[str], low: float, high: float) -> float:
    """The nearest value that the fields can hold within the bounds; the value itself, if they can hold none."""
    nearest = rounded(value, formats)
    if low <= nearest <= high:
        return nearest
    if not low <= value <= high:
        return value
    other = _next_value(value, value - nearest, formats)
    return other if low <= other <= high else value
