"""Commands that look inside a run as it goes: PRINT, WATCH and BREAK."""

import re

from interopt.engine.run import Run
from interopt.engine.studies.breakpoints import EVENTS, Condition, Moment
from interopt.engine.studies.watches import Watch
from interopt.errors import UserError, counted, did_you_mean, shorten
from interopt.methods.scipy_methods import SciPyMethod
from interopt.problems.formula.parser import Formula, parse_comparison, parse_list
from interopt.problems.numbers import INADMISSIBLE
from interopt.session.context import BreakpointReached, Context
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Message, Tone
from interopt.session.job_state import JobState, WeightFrom
from interopt.session.reports import runs as reports
from interopt.session.reports.families import elements

_USAGE = f"Write BREAK WHEN and a comparison, as in BREAK WHEN F < 1, or BREAK ON {' or '.join(EVENTS)}."


def _compiled(job: JobState, formulas: list[Formula]) -> list[Watch]:
    """The formulas as watches, which checks their names; none while the variables are unknown."""
    return [Watch(formula, job.draft.definitions, job.problem) for formula in formulas] if job.problem else []


@command(
    "PRINT",
    Group.DEBUGGING,
    "formula, ...",
    "show a formula's value at the current point",
    examples=["PRINT x1 - x2^2", "PRINT F, sqrt(x1^2 + x2^2)"],
)
def print_values(session: Context, text: str) -> None:
    """A formula may use the variables, LET names, F, ITERATIONS, EVALUATIONS and VIOLATION. F is always the objective,
    with your sign and without a penalty. A family's name alone shows its elements. It takes no evaluation of f.
    """
    if not text:
        raise UserError("PRINT needs a formula, as in PRINT x1 - x2^2.")
    draft = session.job.draft
    formulas = parse_list(text, draft.functions)
    words = {each.text for each in formulas if each.text.isidentifier()} - {*draft.names, *draft.definitions, "F"}
    families = [each for each in draft.families if each.base in words] if words else []
    formulas = [each for each in formulas if all(each.text != family.base for family in families)]
    watches, run = _compiled(session.job, formulas), session.run()
    values = reports.watched("", run, watches)
    for failure in filter(None, (each.failure for each in watches)):
        raise UserError(failure)
    for family in families:
        session.show(elements(family, run.state.point.x))
    if watches:
        session.show(values)
    session.journal.add(f"PRINT {text}")


@command(
    "WATCH",
    Group.DEBUGGING,
    "[formula, ... | NONE]",
    "keep a formula's value in view",
    words=lambda: ("NONE",),
    examples=["WATCH x1 - x2^2", "WATCH NONE"],
)
def watch(session: Context, text: str) -> None:
    """Shows the value in the variables pane, in each report of the point, and as a column of TABLE, for earlier
    iterations too. It takes the formulas that PRINT does. Alone, lists the watches; NONE clears them. A watch rests
    while the problem lacks one of its names.
    """
    job = session.job
    if text.upper() == "NONE":
        job.watches = ()
    elif text:
        formulas = parse_list(text, session.job.draft.functions)
        _compiled(job, formulas)
        job.watches = tuple(dict.fromkeys([*job.watches, *(formula.text for formula in formulas)]))
    if text:
        session.journal.add(f"WATCH {text}")
    if not job.watches:
        session.say("Nothing is watched.", Tone.HINT)
    elif job.current is None:
        session.show(Message("WATCHES", Tone.HEADING, job.watches))
    else:
        watches = job.watches_of(job.current)
        session.show(reports.watched("WATCHES", job.current, watches))
        for resting in (each for each in job.watches if all(each != other.text for other in watches)):
            session.say(f"{shorten(resting)} rests: this problem lacks one of its names.", Tone.HINT)


@command(
    "BREAK",
    Group.DEBUGGING,
    "[WHEN a < b | ON event | NONE]",
    "pause a run when something happens",
    words=lambda: ("WHEN", *(f"ON {event}" for event in EVENTS), "NONE"),
    examples=["BREAK WHEN F < 1", "BREAK WHEN x1 > x2", "BREAK ON UNDEFINED", "BREAK ON RESTART", "BREAK NONE"],
)
def set_breakpoint(session: Context, text: str) -> None:
    """WHEN pauses after each iteration at which the comparison turns from false to true. Its sides are formulas as for
    PRINT. ON UNDEFINED pauses after an iteration in which f had no value somewhere, ON RESTART after one that the
    method began afresh, and ON SWITCH after one in which AUTO changed the method. The outcome is then stopped, and GO,
    STEP or SOLVE goes on to the iterates that the run would have had. So do SUMT, COMPARE and MULTISTART when given
    again; only SciPy's methods cannot be paused. A script goes on with its next line. Alone, lists the breakpoints;
    NONE clears them. One rests while the problem lacks one of its names.
    """
    job = session.job
    if text:
        added = _read_breakpoints(job, text)
        job.breakpoints = tuple(dict.fromkeys([*job.breakpoints, *added])) if added else ()
        session.journal.add(f"BREAK {text}")
    if not job.breakpoints:
        session.say("There is no breakpoint.", Tone.HINT)
        return
    lines = [shorten(each, 200) + _remark(job, each) for each in job.breakpoints]
    session.show(Message("BREAKPOINTS", Tone.HEADING, lines))


def _read_breakpoints(job: JobState, text: str) -> list[str]:
    """The breakpoints that a line adds, as they are listed; none for NONE."""
    if text.upper() == "NONE":
        return []
    match = re.fullmatch(r"(WHEN|ON)\b\s*(.+)", text, re.IGNORECASE)
    if not match:
        raise UserError(_USAGE, code=INADMISSIBLE)
    if match[1].upper() == "WHEN":
        sides = _compiled(job, parse_comparison(match[2], job.draft.functions)[0])
        if sides and all(side.is_constant for side in sides):
            raise UserError(f"{shorten(match[2])} compares numbers, and so can never turn true.")
        return [f"WHEN {match[2]}"]
    events = re.findall(r"[^\s,|]+", match[2].upper()) or [match[2]]
    for event in (each for each in events if each not in EVENTS):
        hint = did_you_mean(event, EVENTS) or f" Choose from {', '.join(EVENTS)}."
        raise UserError(f"There is no event {shorten(event, 30)}.{hint}", code=INADMISSIBLE)
    return [f"ON {event}" for event in events]


def _remark(job: JobState, text: str) -> str:
    run = job.current
    if run is None:
        return ""
    found = job.breakpoints_of(run).get(text)
    if found is None:
        return "   (rests: this problem lacks one of its names)"
    holds = isinstance(found, Condition) and found.holds(run.state.point.x, run.row)
    return "   (true now, so it must first turn false)" * holds


def _before(job: JobState, run: Run) -> Moment | None:
    """Where the latest iteration began. SUMT's runs are one path, so their first begins where the last run ended."""
    if job.weight_from is WeightFrom.SUMT and job.unfinished and run.state.iteration == 1:
        for earlier in reversed(job.runs[job.unfinished.first_run : -1]):
            if earlier.state.iteration:
                return Moment(earlier.state.point.x, earlier.row._replace(iteration=0, evaluations=0))
    x = run.history.x(len(run.history) - 2)
    return None if x is None else Moment(x, run.history[-2])


def check_breakpoints(session: Context) -> None:
    """Pause if the iteration that was just committed has reached a breakpoint."""
    job, run = session.job, session.job.current
    if not job.breakpoints or run is None or not run.has_just_iterated:
        return
    breakpoints = job.breakpoints_of(run)
    is_scipys = isinstance(run.settings.method, SciPyMethod)
    if run.state.iteration == 1 and (job.unfinished is None or len(job.runs) - 1 == job.unfinished.first_run):
        for text in (each for each in job.breakpoints if each not in breakpoints):
            session.say(f"BREAK {shorten(text)} rests: this problem lacks one of its names.", Tone.WARNING)
    if (before := _before(job, run)) is None:
        return
    reached = [f"{shorten(text)} ({what})" for text, each in breakpoints.items() if (what := each(run, before))]
    if not reached:
        return
    where = f"after {counted(run.state.iteration, 'iteration')}"
    if is_scipys:
        session.say(f"{run.settings.method_name} cannot be paused, and passed BREAK {reached[0]} {where}.", Tone.HINT)
        return
    cause = f"BREAK {' and '.join(reached)}"
    if run.state.termination:
        session.say(f"The run reached {cause} as it ended, {where}.", Tone.WARNING)
    else:
        run.pause_reason = f"{cause} paused the run {where}."
    raise BreakpointReached
