"""The problem in the user's own words, from which it is built again."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from interopt.problems.black_box import objective_of, read_program
from interopt.problems.code import Code, Measurement, Program, PythonCode
from interopt.problems.draft import Draft
from interopt.problems.fit.statement import FitStatement, parse_fit
from interopt.problems.formula.parser import Formula, parse, parse_relation
from interopt.problems.python_file import OpaqueObjective, load_python, read_python_file

ProblemRecord = dict[str, Any]


def _objective_record(draft: Draft) -> dict[str, Any] | None:
    objective = draft.objective
    if isinstance(objective, Formula | FitStatement):
        return {"kind": "formula" if isinstance(objective, Formula) else "fit", "text": objective.text}
    code = objective.problem.code if objective else None
    if isinstance(code, PythonCode):
        return {"kind": "python", "path": str(code.path), "function": code.function, "fingerprint": code.fingerprint}
    if isinstance(code, Program):
        return {"kind": "command", "text": code.text, "folder": str(code.folder), "fingerprint": code.fingerprint}
    return {"kind": "ask", "names": code.names} if code else None


def problem_record(draft: Draft) -> ProblemRecord:
    return {
        "title": draft.title,
        "definitions": {name: formula.text for name, formula in draft.definitions.items()},
        "objective": _objective_record(draft),
        "maximize": draft.maximize,
        "relations": [relation.text for relation in draft.relations],
        "start": dict(draft.start_by_name),
        "unplaced_start": draft.unplaced_start,
        "table": draft.table,
    }


def what_runs(record: ProblemRecord, article: str = "the") -> str:
    """The code that going on with this problem runs; empty if there is none."""
    objective = record["objective"] or {"kind": None}
    if objective["kind"] == "python":
        return f"{article} Python file {objective['path']}"
    if objective["kind"] == "command":
        return f"{article} command {objective['text']} in {objective['folder']}"
    return ""


def present_code(record: ProblemRecord) -> Code | None:
    """The problem's code as it is now on disk. Nothing is run."""
    objective = record["objective"] or {"kind": None}
    if objective["kind"] == "python":
        return read_python_file(Path(objective["path"]), objective["function"])
    if objective["kind"] == "command":
        return read_program(objective["text"], Path(objective["folder"]))
    return Measurement(objective["names"]) if objective["kind"] == "ask" else None


def has_changed(record: ProblemRecord, code: Code | None) -> bool:
    return isinstance(code, PythonCode | Program) and code.fingerprint != record["objective"]["fingerprint"]


def draft_of(record: ProblemRecord, code: Code | None) -> Draft:
    """The problem built again. If its code is a Python file, this runs it."""
    given = record["objective"]
    objective: Formula | FitStatement | OpaqueObjective | None = None
    if code is not None:
        objective = load_python(code) if isinstance(code, PythonCode) else objective_of(code)
    elif given:
        objective = parse(given["text"]) if given["kind"] == "formula" else parse_fit(given["text"])
    definitions = {name: parse(text) for name, text in record["definitions"].items()}
    draft = Draft(
        record["title"], definitions, objective, record["maximize"], tuple(map(parse_relation, record["relations"]))
    )
    return replace(draft, start_by_name=record["start"], unplaced_start=record["unplaced_start"], table=record["table"])
