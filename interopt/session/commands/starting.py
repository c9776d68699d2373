"""The priming guess (Guirguis 1976, §2.3): the opening questions, and NEW RUN."""

import re

from interopt.engine.penalties import PENALTIES
from interopt.engine.run import Run
from interopt.engine.tools.objective import runs_on_penalty
from interopt.errors import UserError, listing, shorten
from interopt.numerics.arrays import Vector
from interopt.problems.draft import Draft
from interopt.problems.numbers import INADMISSIBLE, exact, parse_integer, parse_number
from interopt.session.commands.large_models import needs_no_penalty, prefer_interior
from interopt.session.commands.problem import parse_start, start_text
from interopt.session.commands.settings import ask_conditions
from interopt.session.context import Context
from interopt.session.dialogue.journal import LineKind
from interopt.session.dialogue.port import Asks, EndJob, Prompt
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.session.job_state import JobState, WeightFrom
from interopt.session.reports import runs as reports
from interopt.store.text import number, numbers_in_brief

_WAYS = ("REPEAT", "CONTINUE", "NEW")
_FROM = re.compile(r"FROM\s+([^\s=]+)(?:\s+AT\s+(\S+))?", re.IGNORECASE)


def announce(session: Context, run: Run) -> None:
    draft = session.job.draft
    if (
        run.problem.fit
        and (chosen := [name for name in run.problem.names if name not in draft.start_by_name])
        and (run.start.x == draft.start).all()
    ):
        session.say(f"The start of {listing(chosen)} was chosen from the data. START overrides it.", Tone.HINT)
    place = numbers_in_brief(run.start.x, 6)
    session.say(f"Run {len(session.job.runs)} starts at ({place}), where f = {number(run.history[0].f)}.", Tone.HINT)


def ask_opening_questions(session: Context) -> None:
    """Ask for R, the start and the conditions. Problem commands leave these open."""
    if _ask_weight(session) is not None and _ask_guess(session, "START"):
        session.is_opening = False
        if _confirm_guess(session):
            prefer_interior(session, session.job.run())
            ask_conditions(session)
    elif session.dialogue.has_ended:
        raise EndJob


def _weight(text: str) -> float:
    weight = parse_number(text)
    if weight <= 0:
        raise UserError(f"R must be above 0, not {text.strip()}.", code=INADMISSIBLE)
    return weight


def _ask_weight(session: Context, *, for_new_run: bool = False) -> float | None:
    """Ask for the penalty weight R, and return it; None if a command came instead."""
    job = session.job
    weight = job.settings.penalty_weight
    is_weighted = PENALTIES[job.settings.penalty_kind].uses_weight
    if not (job.problem and runs_on_penalty(job.problem, job.settings) and is_weighted) or needs_no_penalty(
        job, job.problem
    ):
        return weight
    hint = "R weighs the penalty for the constraints. Enter keeps it; SOLVE needs none."
    answer = session.dialogue.ask(
        Prompt(f"R = {number(weight)} CHANGE?", hint, Asks.NUMBERS), lambda text: _weight(text) if text else weight
    )
    if answer not in (None, weight) and not for_new_run:
        _choose_weight(session, answer or weight)
    return answer


def _choose_weight(session: Context, weight: float) -> None:
    session.job.configure(penalty_weight=weight)
    session.job.weight_from = WeightFrom.USER
    session.journal.add(f"SET R={exact(weight)}")


def _default_guess(draft: Draft) -> str:
    fit = draft.problem.fit
    is_from_data = fit is not None and len(draft.start_by_name) < len(draft.names)
    if fit and is_from_data and not fit.is_exact:
        # The search calls the user's code many times, and a START may yet make it needless.
        return "Enter looks for a start in the data."
    values = numbers_in_brief(draft.problem.bounds.clip(draft.start), 6)
    return f"Enter takes {values}{', chosen from the data' * is_from_data}."


def _ask_guess(session: Context, command_name: str) -> bool:
    job = session.job
    names = job.draft.names
    hint = f"Values for {listing(names, 6)}. {_default_guess(job.draft)}" if names else "A number for each variable."

    def take(text: str) -> bool:
        values = parse_start(text) if text else None
        job.begin(job.draft if values is None else job.draft.with_start(values))
        if values is not None or command_name != "START":
            way = "REPEAT" if values is None else start_text(values)
            session.journal.add(f"{command_name} {way}", kind=LineKind.VALUES)
        return True

    return bool(session.dialogue.ask(Prompt("WHAT IS YOUR PRIMING GUESS?", hint, Asks.NUMBERS), take))


def _confirm_guess(session: Context) -> bool:
    """Ask whether the priming guess is right. False if a command came instead."""
    prompt = Prompt(
        "DO YOU WISH TO RESPECIFY THE PRIMING GUESS?", "Enter or NO goes on; YES asks again.", choices=("NO", "YES")
    )
    while True:
        run = session.job.run()
        session.show_status()
        for display in reports.point("CURRENT PRIMING GUESS IS", run.problem, run.start.x, run.history[0].f):
            session.show(display)
        answer = session.dialogue.ask(prompt, lambda text: _one_of(text, ("NO", "YES")))
        if answer != "YES":
            return answer is not None
        if not _ask_guess(session, "START"):
            return False


def _one_of(text: str, words: tuple[str, ...]) -> str:
    """The word that a reply abbreviates. An empty reply stands for the first."""
    for word in words:
        if word.startswith(text.upper()):
            return word
    raise UserError(f"Answer {' or '.join(words)}, not '{shorten(text, 30)}'.", code=INADMISSIBLE)


@command(
    "NEW RUN",
    Group.RUNNING,
    "[REPEAT | CONTINUE | FROM n | values] [R=r]",
    "start another run",
    words=lambda: _WAYS[:2],
    examples=["NEW RUN REPEAT", "NEW RUN -1, 2", "NEW RUN CONTINUE R=0.1"],
)
def new_run(session: Context, text: str) -> None:
    """REPEAT starts at the last priming guess, CONTINUE where the last run is, and values at a new guess. CONTINUE a=2
    starts where the last run is but for a. FROM 3 takes the end of run 3 as the guess, and FROM 3 AT 5 its fifth
    iteration. R weighs the penalty of a constrained problem; given alone, it means CONTINUE. The run conditions carry
    over. INITIAL, OUTPUT and the cycles return to their defaults. A run with no iteration yet is replaced.
    """
    text, weight = text.removeprefix(",").strip(), None
    is_variable = "R" in session.job.draft.names or "r" in session.job.draft.names
    match = re.search(r"(?:^|[\s,]+)R\s*=\s*([^\s,]*)$", text, re.IGNORECASE)
    if match and not (is_variable and (match.start() == 0 or "=" in text[: match.start()])):
        text, weight = text[: match.start()] or "CONTINUE", _weight(match[1])
    if text and text.upper() != "NEW":
        _begin(session, text, weight)
        announce(session, session.job.run())
    else:
        _ask_new_run(session, text.upper(), weight)


def _begin(session: Context, way: str, weight: float | None) -> None:
    job = session.job
    way = job.draft.with_element_names(way)
    first, _, rest = way.partition(" ")
    if first.upper() == "CONTINUE" and "=" in rest:
        values, run = parse_start(rest), session.run()
        here = dict(zip(run.problem.names, run.state.point.x.tolist(), strict=True))
        moved = job.draft.with_start(here).with_start(values)
        job.begin(moved)
        way = f"CONTINUE {start_text(values)}"
    elif match := _FROM.fullmatch(way):
        job.begin(job.draft.with_start(_point_of_run(job, match[1], match[2])))
        way = " ".join(way.upper().split())
    elif way.isalpha():
        way = _one_of(way, _WAYS[:2])
        job.begin(job.draft, continuing=way == "CONTINUE")
    else:
        values = parse_start(way)
        job.begin(job.draft.with_start(values))
        way = start_text(values)
    session.journal.add(f"NEW RUN {way}", kind=LineKind.VALUES)
    _reset(session, weight)


def _point_of_run(job: JobState, which: str, iteration: str | None) -> Vector:
    if not job.runs:
        raise UserError("There is no run to start from yet.")
    run = job.runs[parse_integer(which, "The run's number", 1, len(job.runs)) - 1]
    if run.problem.names != job.draft.names:
        raise UserError("That run has other variables than the problem has now.")
    last = run.state.iteration
    x = run.moment(last if iteration is None else parse_integer(iteration, "The iteration", 0, last)).x
    if x is None:
        raise UserError("With so many variables, x is kept for the start and the latest iterations only.")
    return x


def _reset(session: Context, weight: float | None) -> None:
    session.job.reset_for_new_run()
    if weight is not None:
        _choose_weight(session, weight)


def _ask_new_run(session: Context, way: str, weight: float | None) -> None:
    job = session.job
    # Without a problem, this refuses the command.
    _ = job.draft.problem
    if weight is None and (answer := _ask_weight(session, for_new_run=True)) != job.settings.penalty_weight:
        weight = answer
    if not way:
        if last := job.current:
            shown = reports.point(
                "CURRENT PRIMING GUESS IS", last.problem, last.origin.x, last.problem.sign * last.origin.objective
            )
            for display in shown + reports.point("CURRENT ARGUMENT IS", last.problem, last.state.point.x, last.row.f):
                session.show(display)
        hint = "REPEAT (Enter): the same start · CONTINUE: from here · NEW: another start"
        prompt = Prompt("REPEAT, CONTINUE OR NEW?", hint, choices=_WAYS)
        way = session.dialogue.ask(prompt, lambda text: _one_of(text, _WAYS)) or "REPEAT"
    if way == "NEW" and _ask_guess(session, "NEW RUN"):
        _reset(session, weight)
        _confirm_guess(session)
    else:
        _begin(session, "REPEAT" if way == "NEW" else way, weight)
        announce(session, job.run())
    session.show_status()
    ask_conditions(session)
