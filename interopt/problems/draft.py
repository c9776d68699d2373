"""A problem as it is being typed. Each edit gives a new draft, so a refused one changes nothing."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from interopt.errors import UserError, did_you_mean, listing, shorten
from interopt.numerics.arrays import Indices, Vector
from interopt.problems.code import Simulator
from interopt.problems.fit.statement import FitStatement, LossKind, parse_fit
from interopt.problems.formula.compiled import CompiledFormula
from interopt.problems.formula.definitions import (
    ConstantTable,
    Definition,
    Definitions,
    definition_lines,
    parse_definition,
    restated,
    with_item,
)
from interopt.problems.formula.expansion import Expansion
from interopt.problems.formula.graph import Node
from interopt.problems.formula.names import bases_in, element_hint, elements_of, stem, without_brackets
from interopt.problems.formula.parser import (
    NAME,
    Assignment,
    Formula,
    Functions,
    Relation,
    parse,
    parse_assignments,
    parse_relation,
)
from interopt.problems.formula.relations import ExpandedRelations, expand_relations
from interopt.problems.formula.starts import named_start, start_of_lines
from interopt.problems.numbers import exact
from interopt.problems.problem import Problem, Statement
from interopt.problems.python_file import OpaqueObjective

if TYPE_CHECKING:
    from interopt.problems.data.table import Table
    from interopt.problems.fit.model import Fit
    from interopt.problems.formula.families import VariableFamily
    from interopt.problems.formula.user_functions import UsedFile

DEFAULT_START = 1.0

_FAMILY = re.compile(rf"({NAME})\s*\[\s*({NAME})\s*\]")
_ELEMENT = re.compile(rf"\b{NAME}\[[^][]*\]")
_CALLED = re.compile(rf"({NAME})\s*\(")

StartValues = list[float] | dict[str, float]


def check_names(given: Iterable[str], names: tuple[str, ...]) -> None:
    for name in sorted(set(given).difference(names)):
        hint = element_hint(name, names) or did_you_mean(name, names) or f" The variables are {listing(names)}."
        raise UserError(f"There is no variable {shorten(name)}.{hint}")


def _by_differences(problem: Problem) -> Problem:
    """The problem of a formula that calls the user's code, and so is as opaque as that."""
    return replace(problem, gradient=None, hessian=None, from_formula=False, values_at=None, sparse=None)


def _renamed(text: str, members: Mapping[str, str | None]) -> str:
    return _FAMILY.sub(lambda match: members.get(match[0]) or match[0], text)


class _WholeStart(Mapping[str, float]):
    """A value for each variable. Of thousands that come from Python, none is likely to be looked up by name."""

    def __init__(self, names: tuple[str, ...], x: Vector) -> None:
        self.names, self.x = names, x

    @cached_property
    def _by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.x.tolist(), strict=True))

    def __getitem__(self, name: str) -> float:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


class _Graph(NamedTuple):
    """A problem of formulas alone, expanded. A further constraint adds to it, so that many lines stay quick."""

    expansion: Expansion
    objective: Node
    relations: ExpandedRelations

    def with_relation(self, relation: Relation) -> _Graph:
        graph = _Graph(self.expansion.copy(), self.objective, self.relations.copy())
        graph.relations.add(relation, graph.expansion)
        return graph


@dataclass(frozen=True, eq=False)
class Draft:
    title: str = ""
    definitions: Definitions = field(default_factory=dict)
    objective: Formula | OpaqueObjective | FitStatement | None = None
    maximize: bool = False
    relations: tuple[Relation, ...] = ()
    # Under a key such as `u[]`, the start of any further elements that a family may gain.
    start_by_name: Mapping[str, float] = field(default_factory=dict)
    # The START lines that are formulas. Their values, which `start_by_name` holds, follow a change of a constant.
    start_formulas: tuple[str, ...] = ()
    table: Table | None = None
    # A start given before the variables were known.
    unplaced_start: tuple[float, ...] = ()
    used_files: tuple[UsedFile, ...] = ()
    # Only a formula can be the objective beside it.
    simulator: Simulator | None = None
    # The scale that ROBUST estimated before the job was saved. An edit of the problem drops it.
    saved_scale: float | None = field(default=None, init=False)

    @classmethod
    def of_python(cls, objective: OpaqueObjective) -> Draft:
        draft = cls(objective=objective)._checked()
        return draft if objective.start is None else draft.with_start(objective.start.tolist())

    @property
    def names(self) -> tuple[str, ...]:
        """The variables; none while there is no objective, or its size is unknown."""
        if self._is_plain_formula:
            return self._graph.expansion.names
        return () if self.objective is None else self.problem.names

    @cached_property
    def families(self) -> list[VariableFamily]:
        """The families of variables and of LETs."""
        from interopt.problems.formula.families import variable_families

        lines = self.problem.statement if self.names else ()
        return variable_families(self.names, self.definitions, bases_in(lines))

    @property
    def tables(self) -> list[ConstantTable]:
        return [each for each in self.definitions.values() if isinstance(each, ConstantTable)]

    @property
    def _is_plain_formula(self) -> bool:
        return isinstance(self.objective, Formula) and not self.simulator

    @cached_property
    def _graph(self) -> _Graph:
        assert isinstance(self.objective, Formula)
        expansion = Expansion(self.definitions)
        root = expansion.expand(self.objective)
        expanded = expand_relations(self.relations, expansion)
        if not expansion.names:
            raise UserError(f"The formula has no variable to change: its value is always {root.value:g}.")
        return _Graph(expansion, root, expanded)

    @property
    def functions(self) -> Functions:
        """The functions of USE, with which formulas are parsed. Of two with one name, the later file's counts."""
        return {name: function for file in self.used_files for name, function in file.functions.items()}

    @cached_property
    def start(self) -> Vector:
        """As typed, with what is missing filled in; the run moves it into the bounds."""
        if self.names and self.problem.fit:
            from interopt.problems.fit.start import likely_start

            return likely_start(self.problem.fit, self.problem.bounds, self.start_by_name)
        if isinstance(whole := self.start_by_name, _WholeStart) and whole.names == self.names:
            return whole.x
        given = self.start_by_name
        bases = [key.removesuffix("[]") for key in given if key.endswith("[]")]
        defaults = {name: given[f"{base}[]"] for base in bases for name in self.members_of(base)}
        return np.array([given.get(name, defaults.get(name, DEFAULT_START)) for name in self.names])

    @cached_property
    def problem(self) -> Problem:
        if self.objective is None and self.table is not None:
            raise UserError("There are data, but no model yet. State one with FIT, as in FIT y = a*exp(-x/tau) + b.")
        if self.objective is None:
            raise UserError("There is no problem yet. Type MINIMIZE and a formula, or LOAD wood for an example.")
        if isinstance(self.objective, OpaqueObjective):
            return self._opaque_problem(self.objective.sized(len(self.start_by_name)), self.relations)
        if isinstance(self.objective, FitStatement):
            return self._fit_problem()
        statement = Statement(self.objective.text, "MAXIMIZE" if self.maximize else "MINIMIZE")
        if self.simulator:
            from interopt.problems.simulators.formulas import simulated_problem

            problem = simulated_problem(self.simulator, self.objective, self.relations, self._expansion)
            statement = self._with_lines(replace(statement, simulator=self.simulator.lines))
            return replace(problem, maximize=self.maximize, statement=statement)
        expansion, root, expanded = self._graph
        names, places = expansion.variables()
        compiled = CompiledFormula(root, places)
        problem = Problem(names, compiled.value, compiled.gradient, compiled.hessian, self.maximize)
        problem = replace(problem, sparse=compiled.sparse)
        problem = replace(problem, from_formula=True, values_at=compiled.values_at, statement=statement)
        return self._with_limits(problem if compiled.is_exact else _by_differences(problem), expanded, places)

    def _fit_problem(self) -> Problem:
        fit = self._fit
        relations = [each for relation in self.relations for each in self._for_each_group(relation)]
        for name in {name for each in relations for side in each.sides for name in side.free_names}:
            if name in fit.table.by_name and name not in self.definitions:
                raise UserError(f"{name} is a column, and a constraint can hold parameters only.")
        problem = Problem(fit.names, fit.value, fit.gradient, fit.hessian, from_formula=True, fit=fit)
        problem = replace(problem, statement=Statement(fit.statement.text, "FIT"))
        problem = self._opaque_problem(problem if fit.is_exact else _by_differences(problem), relations)
        fit.keep_within(problem.bounds)
        return problem

    def _for_each_group(self, relation: Relation) -> Iterator[Relation]:
        """The relation once for each group, if it speaks of parameters by group, as `a[trace] >= 0` does."""
        found = {match[0]: f"{match[1]}[{match[2]}]" for match in _FAMILY.finditer(relation.text)}
        families = {text: self._fit.families[key] for text, key in found.items() if key in self._fit.families}
        if len({family.groups.name for family in families.values()}) != 1:
            yield relation
            return
        for members in filter(all, zip(*(family.names for family in families.values()), strict=True)):
            yield parse_relation(_renamed(relation.text, dict(zip(families, members, strict=True))), self.functions)

    @cached_property
    def _fit(self) -> Fit:
        assert isinstance(self.objective, FitStatement)
        if self.table is None:
            raise UserError("There are no data to fit yet. Read a file first, as in DATA decay.csv.")
        from interopt.problems.fit.model import Fit

        fit = Fit(self.objective, self.definitions, self.table)
        if self.saved_scale:
            fit.scale = self.saved_scale
        elif self._estimates_scale:
            from interopt.problems.fit.scatter import estimate_scale

            estimate_scale(fit)
        return fit

    @property
    def _estimates_scale(self) -> bool:
        given = self.objective
        return isinstance(given, FitStatement) and given.kind is LossKind.ROBUST and not (given.scale or given.sigma)

    @property
    def estimated_scale(self) -> float | None:
        """The scale of ROBUST, if it comes from the data. It is part of f, so a job keeps it."""
        return (self.saved_scale or self._fit.scale) if self._estimates_scale else None

    def with_saved_scale(self, scale: float | None) -> Draft:
        """For a draft whose problem is not built yet."""
        return self._with_same_problem(saved_scale=scale)

    def _opaque_problem(self, problem: Problem, relations: Iterable[Relation]) -> Problem:
        """The problem with the draft's sense and constraints. Its objective alone settles what the variables are."""
        if not problem.names:
            return problem
        if self.maximize:
            problem = replace(problem, maximize=True, statement=replace(problem.statement, command="MAXIMIZE"))
        if not (relations or self.relations or self.definitions):
            return problem
        expanded = expand_relations(relations, self._expansion)
        names, order = self._expansion.variables()
        check_names(names, problem.names)
        place = {name: index for index, name in enumerate(problem.names)} if names else {}
        return self._with_limits(problem, expanded, np.array([place[name] for name in names], np.intp)[order])

    def _with_lines(self, statement: Statement) -> Statement:
        definitions = tuple(definition_lines(self.definitions).values())
        return replace(statement, definitions=definitions, relations=tuple(each.text for each in self.relations))

    def _with_limits(self, problem: Problem, expanded: ExpandedRelations, places: Indices) -> Problem:
        constraints = expanded.constraints(places)
        if problem.from_formula and any(each.calls_user_code for each in constraints):
            problem = replace(problem, from_formula=False, hessian=None, values_at=None, sparse=None)
        return replace(
            problem,
            given_bounds=expanded.tighten(problem.bounds, places),
            constraints=problem.constraints + constraints,
            statement=self._with_lines(problem.statement),
        )

    @cached_property
    def _expansion(self) -> Expansion:
        return self._graph.expansion if self._is_plain_formula else Expansion(self.definitions)

    def mentions(self, name: str) -> bool:
        """Whether defining `name` would change the problem."""
        fit = self.problem.fit if isinstance(self.objective, FitStatement) else None
        return bool(self.names) and (self._expansion.mentions(name) or bool(fit and fit.mentions(name)))

    def is_changed_by(self, key: str, definition: Definition) -> bool:
        names = self._defined_names(key, definition, with_item(self.definitions, key, definition))
        return any(map(self.mentions, names))

    def definitions_in(self, problem: Problem, *, is_earlier: bool) -> Definitions:
        """The LETs as they are now, but an earlier problem's names keep the meaning that they had in it."""
        variables = set(problem.names)
        present = {name: each for name, each in self.definitions.items() if name not in variables}
        if not is_earlier:
            return present
        plain = {key: each for key, each in present.items() if not isinstance(each, Assignment)}
        return restated(plain, problem.statement.definitions, self.functions)

    def with_title(self, title: str) -> Draft:
        return self._with_same_problem(title=title)

    def with_definition(self, key: str, definition: Definition) -> Draft:
        definitions = with_item(self.definitions, key, definition)
        names = self._defined_names(key, definition, definitions)
        for name in set(self.simulator.outputs).intersection(names) if self.simulator else ():
            raise UserError(f"{name} is an output of the simulator. Choose another name.")
        if is_mentioned := any(map(self.mentions, names)):
            draft = replace(self, definitions=definitions)._checked()
        else:
            draft = self._with_same_problem(definitions=definitions)
            # Further constraints are added to the expansion, and may use the new name.
            vars(draft)["_expansion"] = expansion = self._expansion.redefined(definitions, names[0])
            if self._is_plain_formula:
                vars(draft)["_graph"] = self._graph._replace(expansion=expansion)
        is_redefined = is_mentioned or key in self.definitions
        return draft._with_start_renewed(self) if self.start_formulas and is_redefined else draft

    def with_constant(self, name: str, value: float) -> Draft:
        """As after `LET name = value`."""
        return self.with_definition(*parse_definition(f"{self.as_defined(name)} = {exact(value)}"))

    def as_defined(self, name: str) -> str:
        """The name as its own LET has it: `x[N]` for x20, so that a new value too moves with N."""
        for key, each in reversed(list(self.definitions.items())):
            if key == name:
                break
            is_alike = isinstance(each, Assignment) and stem(each.base) == stem(name)
            if isinstance(each, Assignment) and is_alike and name in Expansion(self.definitions).assigned(each)[1]:
                return name if each.loops else key
        return name

    def members_of(self, word: str) -> list[str]:
        """The variables that a word stands for, if it is only known as the base of a family."""
        is_base = word in self._bases and word not in self.names and word not in self.definitions
        return elements_of(word, self.names) if is_base else []

    @cached_property
    def _bases(self) -> set[str]:
        return bases_in(self.problem.statement) if self.names else set()

    def by_element(self, values: Mapping[str, float]) -> dict[str, float]:
        """The values with each family's given to its variables. One that names an element wins."""
        members = {word: self.members_of(word) for word in values.keys() - self.names}
        spread = {name: values[word] for word, names in members.items() for name in names}
        return spread | {word: value for word, value in values.items() if not members.get(word)}

    def element_name(self, text: str) -> str:
        """The name that a word stands for: x20 for `x[N]`, and u2_3 for `u[2, 3]`."""
        if "[" not in (name := without_brackets(text.strip())):
            return name
        return Expansion(self.definitions).name_of(parse(text, self.functions))

    def with_element_names(self, text: str) -> str:
        """A command's text with each element by its name. A Python file's variable may itself be called `x[0]`."""

        def named(match: re.Match[str]) -> str:
            is_as_typed = match[0] in self.names or (
                isinstance(self.objective, FitStatement) and "[" in without_brackets(match[0])
            )
            return match[0] if is_as_typed else self.element_name(match[0])

        return _ELEMENT.sub(named, text)

    def _defined_names(self, key: str, definition: Definition, definitions: Definitions) -> list[str]:
        """The names to which the definition gives a meaning. It is refused here if it can have none."""
        base = definition.base if isinstance(definition, Assignment) else key
        for table in self.tables:
            if table.name == base:
                raise UserError(f"{base} is the table of {table.file_name}. Choose another name.")
        if isinstance(definition, Assignment):
            return Expansion(definitions).assigned(definition)[1]
        if isinstance(definition, Formula):
            self._refuse_circle(key, definition)
            return [key]
        if definition.name in self.definitions:
            raise UserError(f"{definition.name} is defined by LET. Choose another name.")
        if definition.name in self.names:
            raise UserError(f"{definition.name} is a variable of the problem. Choose another name.")
        return [key]

    def _with_start_renewed(self, before: Draft) -> Draft:
        """The START formulas are computed again, but values that were typed after them stay."""
        old, new = (
            each.by_element(start_of_lines(self.start_formulas, each.definitions, self.functions))
            for each in (before, self)
        )
        typed = {name: value for name, value in self.start_by_name.items() if old.get(name) != value}
        if isinstance(self.objective, OpaqueObjective):
            # The number of these values may be all that tells the size of x.
            new = {name: new.get(name, value) for name, value in self.start_by_name.items()}
        return self._with_same_problem(start_by_name=(new or old) | typed)

    def calls_into(self, file: UsedFile) -> bool:
        """Whether a formula calls a function of that file, or of an earlier reading of it."""
        texts = [*definition_lines(self.definitions).values(), *(each.text for each in self.relations)]
        texts += [self.objective.text] if isinstance(self.objective, Formula | FitStatement) else []
        files = [file, *(each for each in self.used_files if each.code.path == file.code.path)]
        return any(name in each.functions for text in texts for name in _CALLED.findall(text) for each in files)

    def with_used_file(self, file: UsedFile) -> Draft:
        used_files = (*(each for each in self.used_files if each.code.path != file.code.path), file)
        if not self.calls_into(file):
            return self._with_same_problem(used_files=used_files)
        functions, objective = replace(self, used_files=used_files).functions, self.objective
        if isinstance(objective, Formula | FitStatement):
            objective = (parse if isinstance(objective, Formula) else parse_fit)(objective.text, functions)
        lines = definition_lines(self.definitions).values()
        draft = replace(
            self,
            used_files=used_files,
            objective=objective,
            definitions={**self.definitions, **dict(parse_definition(line, functions) for line in lines)},
            relations=tuple(parse_relation(relation.text, functions) for relation in self.relations),
        )
        return draft if objective is None else draft._checked()

    def with_table(self, table: Table) -> Draft:
        """A fit is carried over to the new data if they have its columns, and is dropped if not."""
        if not isinstance(self.objective, FitStatement):
            return self._with_same_problem(table=table)
        if set(self._fit.columns) <= table.by_name.keys():
            return replace(self, table=table)._checked()
        return replace(self, table=table, objective=None)

    def with_objective(self, objective: Formula | OpaqueObjective | FitStatement, maximize: bool = False) -> Draft:
        simulator = self.simulator if isinstance(objective, Formula) else None
        draft = replace(self, objective=objective, maximize=maximize, unplaced_start=(), simulator=simulator)._checked()
        return draft.with_start(list(self.unplaced_start)) if self.unplaced_start else draft

    def with_simulator(self, simulator: Simulator | None) -> Draft:
        """An objective that is no formula gives way to a simulator."""
        for name in self.definitions.keys() & set(simulator.outputs if simulator else ()):
            raise UserError(f"{name} is defined by LET, so it cannot be an output too. Choose another name.")
        if isinstance(self.objective, Formula):
            return replace(self, simulator=simulator)._checked()
        return replace(self, simulator=simulator, objective=None) if simulator else replace(self, simulator=None)

    def with_relation(self, relation: Relation) -> Draft:
        draft = replace(self, relations=(*self.relations, relation))
        if self._is_plain_formula:
            vars(draft)["_graph"] = self._graph.with_relation(relation)
        return draft if self.objective is None else draft._checked()

    def without_relations(self) -> Draft:
        draft = replace(self, relations=())
        return draft if self.objective is None else draft._checked()

    def with_start(self, values: StartValues | Vector) -> Draft:
        if self.objective is None:
            if isinstance(values, dict):
                return replace(self, start_by_name={**self.start_by_name, **values})
            return replace(self, unplaced_start=tuple(values))
        if not self.names and isinstance(self.objective, OpaqueObjective):
            if isinstance(values, dict):
                raise UserError("The file gives neither x0 nor names, so the start must be a list of numbers.")
            names = self.objective.sized(len(values)).names
            return replace(self, start_by_name=_WholeStart(names, np.array(values, float)))._checked()
        by_name = self._by_name(values.tolist() if isinstance(values, np.ndarray) else values)
        return self._with_same_problem(start_by_name={**self.start_by_name, **by_name})

    def with_start_formula(self, text: str) -> tuple[Draft, list[str]]:
        """The draft with a start such as `x[k] = k/N FOR k = 1:N`, and the elements in it that are no variables."""
        assignments = parse_assignments(text, self.functions)
        values, others = named_start(assignments, self.definitions), []
        if self.names and assignments[0].loops and not (variables := set(self.names)).isdisjoint(values):
            others = [name for name in values if name not in variables]
        draft = self.with_start({name: values[name] for name in values.keys() - others} if others else values)
        formulas = (*(each for each in self.start_formulas if each != text), text)
        return draft._with_same_problem(start_formulas=formulas), others

    def _by_name(self, values: StartValues) -> dict[str, float]:
        names = self.names
        if isinstance(values, dict):
            families = self.problem.fit.families if self.problem.fit else {}
            by_group = {key: value for key, value in values.items() if key in families}
            members = {name: value for key, value in by_group.items() for name in families[key].names if name}
            values = members | {name: value for name, value in values.items() if name not in by_group}
            for_later = {f"{word}[]": values[word] for word in values.keys() - names if self.members_of(word)}
            values = self.by_element(values)
            unknown = values.keys() - names
            for name in filter(self._expansion.is_defined, unknown):
                raise UserError(f"{name} is defined by LET, so it is no variable and has no start.")
            check_names(unknown, names)
            return values | for_later
        if len(values) != len(names):
            raise UserError(
                f"Give one number for each of {listing(names)}.",
                code=f"N= {len(names)} BUT YOUR GUESS VECTOR HAS {len(values)} COMPONENTS; PLEASE RE-ENTER",
            )
        return dict(zip(names, values, strict=True))

    def _refuse_circle(self, name: str, formula: Formula) -> None:
        waiting, seen = list(formula.free_names), set(formula.free_names)
        while waiting and name not in seen:
            if isinstance(inner := self.definitions.get(waiting.pop()), Formula):
                waiting += inner.free_names - seen
                seen |= inner.free_names
        if name in seen:
            raise UserError(f"{name} would be defined by itself. Give the new value another name.")

    def _checked(self) -> Draft:
        _ = self.names if self._is_plain_formula else self.problem
        return self

    def _with_same_problem(self, **changes: object) -> Draft:
        """A copy that keeps the compiled problem, which may have taken seconds to build."""
        draft = replace(self)
        vars(draft).update(vars(self), **changes)
        vars(draft).pop("start", None)
        if "definitions" in changes:
            vars(draft).pop("families", None)
        return draft
