"""Bringing earlier formats up to date. The texts here are part of those formats, and never change."""

import json
import re
import sqlite3
from typing import Any

from interopt.store.jobs import database

_ADVICE_OF_FORMAT_1 = {
    "SOLVE goes on from here.": "CONTINUE",
    "SOLVE goes on from here, or choose another method with CONDITION.": "CONTINUE_OR_SWITCH",
    "SOLVE goes on from there.": "CONTINUE_FROM_PROBE",
    "SOLVE leaves this point and goes on; so does a NEW RUN from a point beside it.": "LEAVE_SADDLE",
    "SOLVE or CONDITION SIMPLEX can follow a kink.": "FOLLOW_KINK",
    "SOLVE allows for the noise; so does CONDITION SIMPLEX.": "ALLOW_FOR_NOISE",
    "CHECK and SLICE show what is in the way, and MULTISTART tries other starts.": "INSPECT",
    "SOLVE, or GO 0,0, takes a run to its end.": "FINISH_RUN",
    "Start where f still changes, or bound the variables.": "LEAVE_PLATEAU",
    "The best value lies at infinity: bound the variables, or check the formula.": "BOUND_INFIMUM",
    "Check the signs in the formula, or add bounds with SUBJECT TO.": "CHECK_SIGNS",
    "Check the formula, or keep the variables away from the pole with SUBJECT TO.": "AVOID_POLE",
    "State that edge as a bound or a constraint, with SUBJECT TO.": "STATE_DOMAIN",
    "Correct the gradient, or leave it out: G$PAR AUTO uses differences.": "CORRECT_GRADIENT",
    "The best point so far is kept. Mend the function and LOAD it again.": "CORRECT_FUNCTION",
    "Check whether the constraints contradict each other, or start elsewhere.": "CHECK_CONSTRAINTS",
    "Bound the variables, or rescale the constraints.": "RESCALE_CONSTRAINTS",
    "State them so that none nearly repeats the others, or FIX the variables that they pin down.": (
        "RESTATE_CONSTRAINTS"
    ),
    "Use SOLVE, or PENALTY EXTERIOR.": "AVOID_BARRIER",
    "INITIAL MXITER=0 lifts it; then GO or SOLVE goes on.": "LIFT_ITERATION_LIMIT",
    "INITIAL MXFE=0 lifts it; then GO or SOLVE goes on.": "LIFT_EVALUATION_LIMIT",
    "SET TARGET=NONE lifts it; then GO or SOLVE goes on.": "LIFT_TARGET",
}


def upgrade(connection: sqlite3.Connection) -> None:
    """Rewrite a file of an earlier format. It is part of the first write's transaction, so formats are never mixed."""
    if (version := database.version_of(connection)) == database.FORMAT:
        return
    for row, kind, content in connection.execute("SELECT rowid, kind, content FROM records").fetchall():
        content = upgraded_record(version, kind, content)
        connection.execute("UPDATE records SET content = ? WHERE rowid = ?", (content, row))
    for row, failure in connection.execute("SELECT rowid, failure FROM evaluations WHERE failure != ''").fetchall():
        if is_passing_failure(version, failure):
            connection.execute("DELETE FROM evaluations WHERE rowid = ?", [row])
        failure = upgraded_failure(version, failure)
        connection.execute("UPDATE evaluations SET failure = ? WHERE rowid = ?", (failure, row))
    connection.execute(f"PRAGMA user_version = {database.FORMAT}")


def is_passing_failure(version: int, text: str | None) -> bool:
    """Whether a call failed because a signal ended its program from outside. Format 1 kept those as undefined."""
    from_outside = r"The program (was killed by signal (1|2|3|9|10|12|15|24|25)|failed with status (129|130|137|143))$"
    return version == 1 and bool(text and re.match(from_outside, text, re.MULTILINE))


def upgraded_failure(version: int, text: str) -> str:
    """The `failure` of a row of `evaluations`, in the current format. Format 1 kept it as lines of text."""
    if version != 1:
        return text
    cause, *output = text.split("\n")
    timeout = re.fullmatch(r"The program was stopped at the TIMEOUT of (\S+) s", cause)
    return json.dumps([cause, output, timeout and float(timeout[1])])


def upgraded_record(version: int, kind: str, content: str) -> str:
    """The JSON of a row of `records`, in the current format."""
    if version != 1:
        return content
    record = json.loads(content, object_hook=_from_format_1)
    if kind == "line":
        record.append(_line_kind(*record[:2]))
    elif kind == "outline":
        record["items"] = [[key, _statement(each) if key == "statement" else each] for key, each in record["items"]]
    return json.dumps(record)


def _line_kind(text: str, file: str | None) -> str:
    if file:
        return {"DATA": "data", "MINIMIZE COMMAND": "program", "MAXIMIZE COMMAND": "program"}.get(text, "plain")
    if text.startswith(("MINIMIZE ASK ", "MAXIMIZE ASK ", "MEASURED ")):
        return "measurement"
    return "values" if text.startswith(("START ", "NEW RUN ")) else "plain"


def _statement(lines: list[str]) -> list[object]:
    """Format 1 kept a problem's statement as its lines: the LETs, the objective, and the constraints."""
    definitions = [line.removeprefix("LET ") for line in lines if line.startswith("LET ")]
    objective_line, *relations = lines[len(definitions) :] or ["MINIMIZE"]
    command, _, objective = objective_line.partition(" ")
    return [objective, command, definitions, [line.removeprefix("SUBJECT TO ") for line in relations]]


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept advice and notes as English, and had no count of calls for a budget."""
    if record["is"] == "Finding":
        record["advice"] = _advice(record["advice"])
    elif record["is"] == "Counts":
        record["calls"] = record["values"]
    elif record["is"] == "Remark":
        record["note"] = {"is": "Note", "text": record.pop("text")}
    return record


def _advice(text: str) -> dict[str, Any] | None:
    if not text:
        return None
    weight = re.match(r"The penalty holds it off, with R = (\S+):", text)
    name, details = ("REDUCE_WEIGHT", [float(weight[1])]) if weight else (_ADVICE_OF_FORMAT_1[text], [])
    return {"is": "Advice", "remedy": {"is": "Remedy", "name": name}, "details": details}
