"""Advice and notes in the terms of the dialogue, as the screen, the JSON and the printer report give them."""

from collections.abc import Mapping

from interopt.engine.run import Run
from interopt.methods.advice import Advice, Note, NoteKind, Remedy
from interopt.methods.verdict import Verdict

Wording = Mapping[Remedy, str]

IN_DIALOGUE: Wording = {
    Remedy.CONTINUE: "SOLVE goes on from here.",
    Remedy.CONTINUE_OR_SWITCH: "SOLVE goes on from here, or choose another method with CONDITION.",
    Remedy.CONTINUE_FROM_PROBE: "SOLVE goes on from there.",
    Remedy.LEAVE_SADDLE: "SOLVE leaves this point and goes on; so does a NEW RUN from a point beside it.",
    Remedy.FOLLOW_KINK: "SOLVE or CONDITION SIMPLEX can follow a kink.",
    Remedy.ALLOW_FOR_NOISE: "SOLVE allows for the noise; so does CONDITION SIMPLEX.",
    Remedy.INSPECT: "CHECK and SLICE show what is in the way, and MULTISTART or GLOBAL tries other starts.",
    Remedy.FINISH_RUN: "SOLVE, or GO 0,0, takes a run to its end.",
    Remedy.LEAVE_PLATEAU: "Start where f still changes, or bound the variables.",
    Remedy.BOUND_INFIMUM: "The best value lies at infinity: bound the variables, or check the formula.",
    Remedy.CHECK_SIGNS: "Check the signs in the formula, or add bounds with SUBJECT TO.",
    Remedy.AVOID_POLE: "Check the formula, or keep the variables away from the pole with SUBJECT TO.",
    Remedy.STATE_DOMAIN: "State that edge as a bound or a constraint, with SUBJECT TO.",
    Remedy.CORRECT_GRADIENT: "Correct the gradient, or leave it out: G$PAR AUTO uses differences.",
    Remedy.CORRECT_FUNCTION: "The best point so far is kept. Mend the function and LOAD it again.",
    Remedy.CHECK_CONSTRAINTS: "Check whether the constraints contradict each other, or start elsewhere.",
    Remedy.RESCALE_CONSTRAINTS: "Bound the variables, or rescale the constraints.",
    Remedy.RESTATE_CONSTRAINTS: (
        "State them so that none nearly repeats the others, or FIX the variables that they pin down."
    ),
    Remedy.RESTATE_KINKS: (
        "Restate the kinks: in place of abs(r[k]), a new variable t[k] with -t[k] <= r[k] <= t[k]; in place of "
        "max(a[k], b[k]), one with t[k] >= a[k] and t[k] >= b[k]."
    ),
    Remedy.AVOID_BARRIER: "Use SOLVE, or PENALTY EXTERIOR.",
    Remedy.REDUCE_WEIGHT: "The penalty holds it off, with R = {:g}: SUMT, or a NEW RUN with a smaller R, goes on.",
    Remedy.LIFT_ITERATION_LIMIT: "INITIAL MXITER=0 lifts it; then GO or SOLVE goes on.",
    Remedy.LIFT_EVALUATION_LIMIT: "INITIAL MXFE=0 lifts it; then GO or SOLVE goes on.",
    Remedy.RAISE_BUDGET: "To go on, raise the BUDGET or lift it with BUDGET 0; then GO or SOLVE.",
    Remedy.REDUCE_NOISE: "For a closer answer, make f more exact: by more digits, or by averaging repeats.",
    Remedy.LIFT_TARGET: "SET TARGET=NONE lifts it; then GO or SOLVE goes on.",
    Remedy.SET_PARAMETER: "SET {}={} prevents that.",
}
_NOTE_FORMS = {NoteKind.WARNING: "WARNING: {}", NoteKind.RESTART: "RESTART: {}."}


def advice_text(advice: Advice | None, wording: Wording = IN_DIALOGUE) -> str:
    return "" if advice is None else wording[advice.remedy].format(*advice.details)


def note_text(note: Note) -> str:
    return _joined(_NOTE_FORMS.get(note.kind, "{}").format(note.text), advice_text(note.advice))


def verdict_text(verdict: Verdict, wording: Wording = IN_DIALOGUE) -> str:
    return _joined(verdict.reason, advice_text(verdict.advice, wording))


def run_message(run: Run, wording: Wording = IN_DIALOGUE) -> str:
    """The verdict, what the method chose to do, and what the verdict leaves out."""
    warnings = fit_warnings(run, names_commands=wording is IN_DIALOGUE)
    return _joined(verdict_text(run.termination.verdict, wording), run.account, *run.caveats, *warnings)


def fit_warnings(run: Run, *, names_commands: bool = True) -> list[str]:
    """What the residuals of a finished fit say against it, with what to do."""
    found = run.goodness if run.state.termination else None
    if found is None or not found.is_doubted:
        return []
    warnings = []
    if found.pattern:
        cause = "The model may lack a term."
        if not found.is_linear:
            cause = "The model may be wrong, or this minimum may not be the best"
            cause += ": MULTISTART or GLOBAL tries other starts." if names_commands else "."
        warnings.append(_joined(found.pattern, found.scatter, cause))
    elif found.scatter and not found.outliers:
        warnings.append(f"{found.scatter} The model may be wrong, or the errors too small.")
    if found.outliers:
        remedy = f"WHERE ROW != {found.outlying_rows[0]} leaves {'one' if found.outlying_rows[1:] else 'it'} out"
        advice = f"{remedy}; see also ROBUST." * names_commands
        warnings.append(_joined(found.outliers, found.scatter * (not found.pattern), advice))
    return [f"WARNING: {each}" for each in warnings]


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
