"""Breakpoints. Each is decided from what the run has recorded, so a pause, UNDO or a resume cannot confuse it."""

import math
import operator
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from interopt.engine.history import Row
from interopt.engine.log import Remark
from interopt.engine.run import Run
from interopt.engine.studies.watches import Watch
from interopt.errors import listing
from interopt.methods.advice import NoteKind
from interopt.numerics.arrays import Vector
from interopt.problems.formula.definitions import Definitions
from interopt.problems.formula.parser import Functions, parse_comparison
from interopt.problems.problem import Problem

_SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
}


class Moment(NamedTuple):
    x: Vector
    row: Row


# Given a run that has just made an iteration, and where it was before: what happened, or "" if nothing did.
Breakpoint = Callable[[Run, Moment], str]


class Condition:
    """The breakpoint that is reached when a comparison turns true."""

    def __init__(self, text: str, definitions: Definitions, problem: Problem, functions: Functions) -> None:
        sides, self._signs = parse_comparison(text, functions)
        self._sides = [Watch(side, definitions, problem) for side in sides]

    def holds(self, x: Vector, row: Row) -> bool:
        """A comparison with an undefined side does not hold."""
        values = [side.at(x, row) for side in self._sides]
        links = zip(self._signs, pairwise(values), strict=True)
        return not any(map(math.isnan, values)) and all(_SIGNS[sign](*pair) for sign, pair in links)

    def __call__(self, run: Run, before: Moment) -> str:
        x, row = run.state.point.x, run.history[-1]
        if not self.holds(x, row) or self.holds(*before):
            return ""
        varying = [side for side in self._sides if not side.is_constant]
        return "now " + ", ".join(f"{side.text} = {side.at(x, row) + 0.0:.10g}" for side in varying)


def _met_undefined(run: Run, before: Moment) -> str:
    first = run.history[-2].evaluations
    places = [x for call, x in run.evaluator.undefined if call > first]
    if not places:
        return ""
    place = listing((f"{name} = {value:g}" for name, value in zip(run.problem.names, places[0], strict=False)), 6)
    return f"f had no value at {place}" + f", nor at {len(places) - 1:,} more" * (len(places) > 1)


def _restarted(run: Run, before: Moment) -> str:
    has_restarted = run.state.iteration > 1 and run.state.sub_iteration == 1
    return f"{run.settings.method_name} restarted" * has_restarted


def _switched(run: Run, before: Moment) -> str:
    method, memory = run.settings.method, run.state.method_state
    if memory is None or (acting := method.acting(memory)[0]).name == method.name:
        return ""
    earlier = run.undo_entries[-1].state.method_state if run.undo_entries else None
    if earlier is not None and run.state.sub_iteration > 1:
        former = method.acting(earlier)[0]
        return f"{method.name} switched from {former.name} to {acting.name}" * (former.name != acting.name)
    # The method has just started, and no state tells what it began with.
    notes = [each.note for each in run.log[-5:] if isinstance(each, Remark) and each.iteration == run.state.iteration]
    has_decided = any(note.kind is NoteKind.DECISION for note in notes)
    return f"{method.name} changed its course, and goes on with {acting.name}" * has_decided


EVENTS: dict[str, Breakpoint] = {"UNDEFINED": _met_undefined, "RESTART": _restarted, "SWITCH": _switched}
