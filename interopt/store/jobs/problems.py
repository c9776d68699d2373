"""The problem in the user's own words, from which it is built again."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from interopt.errors import listing
from interopt.problems.code import Code, Measurement, Program, PythonCode, Reading, Runnable, Simulator
from interopt.problems.draft import Draft
from interopt.problems.fit.statement import FitStatement, parse_fit
from interopt.problems.formula.definitions import ConstantTable, Definition, Definitions, parse_definition, table_key
from interopt.problems.formula.parser import NAME, Formula, Functions, parse, parse_relation
from interopt.problems.formula.user_functions import use_file
from interopt.problems.python_file import OpaqueObjective, load_python, read_python_file
from interopt.problems.simulators.black_box import objective_of, read_program
from interopt.problems.simulators.simulator import assembled, loaded
from interopt.problems.simulators.templates import read_template

ProblemRecord = dict[str, Any]


def _objective_record(draft: Draft) -> dict[str, Any] | None:
    objective = draft.objective
    if isinstance(objective, Formula | FitStatement):
        return {"kind": "formula" if isinstance(objective, Formula) else "fit", "text": objective.text}
    code = objective.problem.code if objective else None
    if isinstance(code, PythonCode):
        return {"kind": "python", "path": str(code.path), "function": code.function} | _hashes(code)
    if isinstance(code, Program):
        return {"kind": "command", "text": code.text, "folder": str(code.folder)} | _hashes(code)
    return {"kind": "ask", "names": code.names} if isinstance(code, Measurement) else None


def _hashes(code: PythonCode | Program) -> dict[str, str]:
    return {"fingerprint": code.fingerprint, "digest": code.digest.whole}


def _simulator_record(simulator: Simulator) -> dict[str, Any]:
    return {
        "text": simulator.text,
        "folder": str(simulator.folder),
        "templates": [(str(each.path), each.name) for each in simulator.templates],
        "readings": [tuple(each) for each in simulator.readings],
        "fingerprint": simulator.fingerprint,
    }


def _present_simulator(record: dict[str, Any]) -> Simulator:
    templates = tuple(read_template(Path(path), name) for path, name in record["templates"])
    readings = tuple(Reading(*each) for each in record["readings"])
    return assembled(Simulator(record["text"], Path(record["folder"]), templates, readings))


def problem_record(draft: Draft) -> ProblemRecord:
    return {
        "title": draft.title,
        "definitions": {
            key: each.text for key, each in draft.definitions.items() if not isinstance(each, ConstantTable)
        },
        "constant_tables": [(each.name, each.file_name, each.values) for each in draft.tables],
        "objective": _objective_record(draft),
        "maximize": draft.maximize,
        "relations": [relation.text for relation in draft.relations],
        "start": dict(draft.start_by_name),
        "start_formulas": draft.start_formulas,
        "unplaced_start": draft.unplaced_start,
        "table": draft.table,
        "robust_scale": draft.estimated_scale,
        "simulator": draft.simulator and _simulator_record(draft.simulator),
        "used": [{"path": str(file.code.path), "digest": file.code.digest.whole} for file in draft.used_files],
    }


def what_runs(record: ProblemRecord) -> str:
    """The code that going on with this problem runs; empty if there is none."""
    used = [f"the Python file {each['path']}" for each in record.get("used", ())]
    return " and ".join(filter(None, [_objective_code(record, "the"), *used]))


def _objective_code(record: ProblemRecord, article: str) -> str:
    objective = record["objective"] or {"kind": None}
    if simulator := record.get("simulator"):
        files = listing(path for path, _ in simulator["templates"])
        return f"{article} simulator {simulator['text']} of {simulator['folder']}" + f" (on {files})" * bool(files)
    if objective["kind"] == "python":
        return f"{article} Python file {objective['path']}"
    if objective["kind"] == "command":
        return f"{article} command {objective['text']} in {objective['folder']}"
    return ""


def present_code(record: ProblemRecord, job_file: Path | None = None) -> Code | None:
    """The problem's code as it is now on disk, under its saved fingerprint if it is unchanged. Nothing is run."""
    objective = record["objective"] or {"kind": None}
    if simulator := record.get("simulator"):
        return _present_simulator(simulator)
    code: PythonCode | Program
    if objective["kind"] == "python":
        code = read_python_file(Path(objective["path"]), objective["function"])
    elif objective["kind"] == "command":
        code = read_program(objective["text"], Path(objective["folder"]))
    else:
        return Measurement(objective["names"]) if objective["kind"] == "ask" else None
    if "digest" in objective:
        is_same = objective["digest"] == code.digest.whole
    else:
        # Format 1 has no hash of the further files, so their dates must tell.
        is_same = objective["fingerprint"] == code.digest.plain and _are_older(code.digest.further, job_file)
    return replace(code, fingerprint=objective["fingerprint"]) if is_same else code


def _are_older(files: tuple[Path, ...], job_file: Path | None) -> bool:
    """An installer may keep a file's own date, so the date of its arrival counts too, and that of a link to it."""
    with suppress(OSError):
        dates = [max(each.st_mtime, each.st_ctime) for file in files for each in (file.stat(), file.lstat())]
        return job_file is not None and max(dates, default=0) <= job_file.stat().st_mtime
    return False


def present_used_code(record: ProblemRecord) -> list[PythonCode]:
    """The files of USE as they are now on disk. Nothing is run."""
    return [read_python_file(Path(each["path"])) for each in record.get("used", ())]


def what_changed(record: ProblemRecord, code: Code | None, used: list[PythonCode]) -> str:
    """The first code that is not as it was saved; empty if there is none."""
    stated = record["simulator" if isinstance(code, Simulator) else "objective"]
    if isinstance(code, Runnable) and code.fingerprint != stated["fingerprint"]:
        return _objective_code(record, "The")
    pairs = zip(used, record.get("used", ()), strict=True)
    return next((f"The Python file {now.path}" for now, saved in pairs if now.digest.whole != saved["digest"]), "")


def _definitions(record: ProblemRecord, functions: Functions) -> Definitions:
    """Under a name stands its formula, and under any other key the whole text after LET."""
    definitions: dict[str, Definition] = {
        table_key(name): ConstantTable(name, *rest) for name, *rest in record.get("constant_tables", ())
    }
    for key, text in record["definitions"].items():
        definitions[key] = parse(text, functions) if re.fullmatch(NAME, key) else parse_definition(text, functions)[1]
    return definitions


def draft_of(record: ProblemRecord, code: Code | None, used: list[PythonCode]) -> Draft:
    """The problem built again. This runs its Python files."""
    draft = Draft(record["title"], maximize=record["maximize"], used_files=tuple(map(use_file, used)))
    functions = draft.functions
    given = record["objective"]
    objective: Formula | FitStatement | OpaqueObjective | None = None
    if isinstance(code, PythonCode | Program | Measurement):
        objective = load_python(code) if isinstance(code, PythonCode) else objective_of(code)
    elif given:
        objective = (parse if given["kind"] == "formula" else parse_fit)(given["text"], functions)
    definitions = _definitions(record, functions)
    relations = tuple(parse_relation(text, functions) for text in record["relations"])
    simulator = loaded(code) if isinstance(code, Simulator) else None
    draft = replace(draft, simulator=simulator, definitions=definitions, objective=objective, relations=relations)
    start, unplaced_start = record["start"], record["unplaced_start"]
    draft = replace(draft, start_by_name=start, unplaced_start=unplaced_start, table=record["table"])
    draft = replace(draft, start_formulas=record.get("start_formulas", ()))
    return draft.with_saved_scale(record.get("robust_scale"))
