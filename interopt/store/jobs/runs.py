"""A run as a record, and back."""

from dataclasses import replace
from typing import Any

import numpy as np

from interopt.engine.evaluation.answers import Outputs
from interopt.engine.evaluation.constraint_rows import ConstraintRows
from interopt.engine.evaluation.resources import Resources
from interopt.engine.evaluation.simulation import SimulationEvaluator
from interopt.engine.run import Run
from interopt.errors import FunctionError
from interopt.numerics.arrays import Vector
from interopt.problems.constraint import Constraint
from interopt.problems.formula.graph import Node, new_scope
from interopt.problems.formula.indexed import Members
from interopt.problems.problem import Problem, Statement

# The attributes of a run that are stored as they are, by their stored names.
_ATTRIBUTES = {
    "first_settings": "first_settings",
    "start": "start",
    "origin": "origin",
    "position": "state",
    "is_closed": "is_closed",
    "first_gradient": "first_gradient",
}


def outline_of(problem: Problem) -> dict[str, Any]:
    """What it takes to show a run whose function is no longer at hand."""
    statement = problem.statement
    return {
        "names": problem.names,
        "statement": (statement.objective, statement.command, statement.definitions, statement.relations),
        "simulator": statement.simulator,
        "maximize": problem.maximize,
        "bounds": problem.bounds,
        "has_gradient": problem.gradient is not None,
        "constraints": [(each.label, each.low, each.high) for each in problem.constraints],
        "counters": {
            index: {name: np.asarray(node.value) for name, node in each.family.counters.items()}
            for index, each in enumerate(problem.constraints)
            if isinstance(each.family, Members)
        },
    }


def _members(counters: dict[str, Vector]) -> Members:
    scope = new_scope(len(next(iter(counters.values()))))
    return Members(scope, {name: Node(scope, value=values) for name, values in counters.items()})


def _gone(x: Vector) -> float:
    raise FunctionError("The function of this run is no longer at hand.")


def outlined_problem(outline: dict[str, Any]) -> Problem:
    families = {index: _members(counters) for index, counters in outline.get("counters", {}).items()}
    return Problem(
        outline["names"],
        _gone,
        _gone if outline["has_gradient"] else None,
        maximize=outline["maximize"],
        given_bounds=outline["bounds"],
        constraints=tuple(
            Constraint(label, _gone, None, low, high, family=families.get(index))
            for index, (label, low, high) in enumerate(outline["constraints"])
        ),
        statement=replace(Statement(*outline["statement"]), simulator=outline.get("simulator", ())),
    )


def record_of(run: Run) -> dict[str, Any]:
    caller, outputs = run.evaluator.caller, run.outputs
    paid = run.evaluator.paid.copy() if isinstance(run.evaluator, SimulationEvaluator) else {}
    return {stored: getattr(run, attribute) for stored, attribute in _ATTRIBUTES.items()} | {
        "settings": run.settings,
        "calls": caller.calls,
        "spare": [] if run.is_closed else sorted(key.hex() for key in caller.uncharged_after(run.state.counts.values)),
        "outputs": outputs and (dict(outputs.values), outputs.folder),
        "paid": [(key.hex(), count) for key, count in paid.items()],
        "timing": caller.timing,
        "constraint_sizes": run.evaluator.rows.lengths,
        "keeps_bounds": run.evaluator.keeps_bounds,
        "some_x": run.history.some_x,
        "uncertainty": run.uncertainty if run.is_closed or run.state.termination else None,
        "goodness": run.goodness if run.is_closed or run.state.termination else None,
        "estimates": run.kept_estimates,
        "swept": run.swept,
    }


def restored_run(record: dict[str, Any], problem: Problem, resources: Resources) -> Run:
    """The run of a record, still without its history, its log and what UNDO needs."""
    run = Run.blank(problem, record["settings"], resources)
    for stored, attribute in _ATTRIBUTES.items():
        setattr(run, attribute, record[stored])
    evaluator, caller = run.evaluator, run.evaluator.caller
    evaluator.rows, evaluator.keeps_bounds = (
        ConstraintRows(problem.constraints, record["constraint_sizes"]),
        record["keeps_bounds"],
    )
    caller.calls, caller.timing = record["calls"], record["timing"]
    caller.uncharged = set(map(bytes.fromhex, record["spare"]))
    run.kept_uncertainty = record["uncertainty"]
    run.kept_outputs = Outputs(*record["outputs"]) if record.get("outputs") else None
    if isinstance(evaluator, SimulationEvaluator):
        evaluator.paid = {bytes.fromhex(key): count for key, count in record["paid"]}
    run.kept_goodness = record.get("goodness")
    run.kept_estimates = record.get("estimates")
    run.swept = record.get("swept", {})
    run.roll_back()
    return run
