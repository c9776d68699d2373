"""A problem as it is being typed. Each edit gives a new draft, so a refused one changes nothing."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from interopt.arrays import Indices, Vector
from interopt.errors import UserError, did_you_mean, listing, shorten
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.parser import Formula, Relation
from interopt.problems.formula.program import CompiledFormula
from interopt.problems.formula.relations import Limits, expand_relations
from interopt.problems.problem import Problem
from interopt.problems.python_file import PythonObjective

DEFAULT_START = 1.0

StartValues = list[float] | dict[str, float]


def check_names(given: Iterable[str], names: tuple[str, ...]) -> None:
    for name in sorted(set(given) - set(names)):
        hint = did_you_mean(name, names) or f" The variables are {listing(names)}."
        raise UserError(f"There is no variable {shorten(name)}.{hint}")


@dataclass(frozen=True, eq=False)
class Draft:
    title: str = ""
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    objective: Formula | PythonObjective | None = None
    maximize: bool = False
    relations: tuple[Relation, ...] = ()
    start_by_name: Mapping[str, float] = field(default_factory=dict)
    # A start given before the variables were known.
    unplaced_start: tuple[float, ...] = ()

    @classmethod
    def of_python(cls, objective: PythonObjective) -> Draft:
        draft = cls(objective=objective)._checked()
        return draft if objective.start is None else draft.with_start(objective.start.tolist())

    @property
    def names(self) -> tuple[str, ...]:
        """The variables; none while there is no objective, or its size is unknown."""
        return () if self.objective is None else self.problem.names

    @property
    def start(self) -> Vector:
        """As typed; the run moves it into the bounds."""
        return np.array([self.start_by_name.get(name, DEFAULT_START) for name in self.names])

    @cached_property
    def problem(self) -> Problem:
        if self.objective is None:
            raise UserError("There is no problem yet. Type MINIMIZE and a formula, or LOAD wood for an example.")
        if isinstance(self.objective, PythonObjective):
            return self._python_problem(self.objective.sized(len(self.start_by_name)))
        root = self._expansion.expand(self.objective)
        expanded = expand_relations(self.relations, self._expansion)
        names, places = self._expansion.variables()
        if not names:
            raise UserError(f"The formula has no variable to change: its value is always {root.value:g}.")
        compiled = CompiledFormula(root, places)
        statement = (f"{'MAXIMIZE' if self.maximize else 'MINIMIZE'} {self.objective.text}",)
        problem = Problem(names, compiled.value, compiled.gradient, compiled.hessian, self.maximize)
        return self._with_limits(replace(problem, from_formula=True, statement=statement), expanded, places)

    def _python_problem(self, problem: Problem) -> Problem:
        if not problem.names:
            return problem
        expanded = expand_relations(self.relations, self._expansion)
        names, order = self._expansion.variables()
        check_names(names, problem.names)
        place = {name: index for index, name in enumerate(problem.names)}
        return self._with_limits(problem, expanded, np.array([place[name] for name in names], np.intp)[order])

    def _with_limits(self, problem: Problem, expanded: Limits, places: Indices) -> Problem:
        definitions = tuple(f"LET {name} = {formula.text}" for name, formula in self.definitions.items())
        relations = tuple(f"SUBJECT TO {relation.text}" for relation in self.relations)
        return replace(
            problem,
            given_bounds=expanded.tighten(problem.bounds, places),
            constraints=problem.constraints + expanded.constraints(places),
            statement=definitions + problem.statement + relations,
        )

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self.definitions)

    def mentions(self, name: str) -> bool:
        """Whether defining `name` would change the problem."""
        return bool(self.names) and self._expansion.mentions(name)

    def with_title(self, title: str) -> Draft:
        return self._with_same_problem(title=title)

    def with_definition(self, name: str, formula: Formula) -> Draft:
        self._refuse_circle(name, formula)
        definitions = {**self.definitions, name: formula}
        if self.mentions(name):
            return replace(self, definitions=definitions)._checked()
        return self._with_same_problem(definitions=definitions)

    def with_objective(self, formula: Formula, maximize: bool = False) -> Draft:
        draft = replace(self, objective=formula, maximize=maximize, unplaced_start=())._checked()
        return draft.with_start(list(self.unplaced_start)) if self.unplaced_start else draft

    def with_relation(self, relation: Relation) -> Draft:
        draft = replace(self, relations=(*self.relations, relation))
        return draft if self.objective is None else draft._checked()

    def with_start(self, values: StartValues) -> Draft:
        if self.objective is None:
            if isinstance(values, dict):
                return replace(self, start_by_name={**self.start_by_name, **values})
            return replace(self, unplaced_start=tuple(values))
        if not self.names and isinstance(self.objective, PythonObjective):
            if isinstance(values, dict):
                raise UserError("The file gives neither x0 nor names, so the start must be a list of numbers.")
            names = self.objective.sized(len(values)).names
            return replace(self, start_by_name=dict(zip(names, values, strict=True)))._checked()
        return self._with_same_problem(start_by_name={**self.start_by_name, **self._by_name(values)})

    def _by_name(self, values: StartValues) -> dict[str, float]:
        names = self.names
        if isinstance(values, dict):
            check_names(values, names)
            return values
        if len(values) != len(names):
            raise UserError(
                f"Give one number for each of {listing(names)}.",
                code=f"N= {len(names)} BUT YOUR GUESS VECTOR HAS {len(values)} COMPONENTS; PLEASE RE-ENTER",
            )
        return dict(zip(names, values, strict=True))

    def _refuse_circle(self, name: str, formula: Formula) -> None:
        waiting, seen = list(formula.free_names), set(formula.free_names)
        while waiting and name not in seen:
            if inner := self.definitions.get(waiting.pop()):
                waiting += inner.free_names - seen
                seen |= inner.free_names
        if name in seen:
            raise UserError(f"{name} would be defined by itself. Give the new value another name.")

    def _checked(self) -> Draft:
        _ = self.problem
        return self

    def _with_same_problem(self, **changes: object) -> Draft:
        """A copy that keeps the compiled problem, which may have taken seconds to build."""
        draft = replace(self)
        vars(draft).update(vars(self), **changes)
        return draft
