"""Reading the records of earlier formats. The texts here are part of those formats, and never change."""

import json
import re
from typing import Any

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


def upgraded_record(version: int, kind: str, content: str) -> str:
    """The JSON of a row of `records`, in the current format."""
    return json.dumps(json.loads(content, object_hook=_from_format_1)) if version == 1 else content


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept advice and notes as English."""
    if record["is"] == "Finding":
        record["advice"] = _advice(record["advice"])
    elif record["is"] == "Remark":
        record["note"] = {"is": "Note", "text": record.pop("text")}
    return record


def _advice(text: str) -> dict[str, Any] | None:
    if not text:
        return None
    weight = re.match(r"The penalty holds it off, with R = (\S+):", text)
    name, details = ("REDUCE_WEIGHT", [float(weight[1])]) if weight else (_ADVICE_OF_FORMAT_1[text], [])
    return {"is": "Advice", "remedy": {"is": "Remedy", "name": name}, "details": details}
