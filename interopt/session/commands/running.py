"""Commands that iterate."""

import re
from contextlib import suppress
from dataclasses import replace

from interopt.engine.compatibility import check_compatible
from interopt.engine.evaluation.interrupts import Paused
from interopt.errors import UserError, counted
from interopt.problems.numbers import INADMISSIBLE, parse_integer
from interopt.session.commands.large_models import prefer_interior, warn_of_kinks
from interopt.session.commands.shorter_runs import refuse_unless_shorter, skip_unused_keys
from interopt.session.context import BreakpointReached, Context
from interopt.session.dialogue.conditions import CHOOSING_AUTO
from interopt.session.dialogue.journal import Entry
from interopt.session.dialogue.port import EndJob, Prompt
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.session.measuring import state_what_trust_needs
from interopt.session.reports import runs as reports
from interopt.session.search_display import SearchDisplays


def iterate(session: Context, line: str, count: int, *, restart: bool = False, displays: bool = False) -> None:
    """Advance the current run. `line` does the same in a script, once its {} is replaced by the count."""
    run = session.run()
    if run.settings is not session.job.settings:
        session.job.configure()
    check_compatible(run.settings, run.problem)
    warn_of_kinks(session, run)
    state_what_trust_needs(session, run, restarts=restart)
    first = run.state.iteration

    def so_far() -> str | None:
        return line.format(run.state.iteration - first) if run.state.iteration > first else None

    session.show_status(is_running=True)
    inspector = SearchDisplays(session) if displays else None
    try:
        with session.journal.running(line.format(count), so_far), suppress(BreakpointReached):
            session.save_job(even_before_a_run=True)
            run.advance(count, restart=restart, inspector=inspector, watcher=session.after_commit)
    except Paused:
        session.say(f"Paused after {counted(run.state.iteration, 'iteration')}. GO or STEP goes on.", Tone.WARNING)
        raise


def _report(session: Context) -> None:
    run = session.run()
    for display in reports.report(run, watches=session.job.watches_of(run)):
        session.show(display)


def _read_cycles(session: Context, text: str) -> None:
    job = session.job
    parts = [part.strip() for part in re.split(r"\s*,\s*|\s+", text)]
    if len(parts) > 2:
        raise UserError("Give at most two cycles, as in 10,0.", code=INADMISSIBLE)
    control, display = [*parts, ""][:2]
    job.control_cycle, job.display_cycle = (
        parse_integer(control, "The run control cycle") if control else job.control_cycle,
        parse_integer(display, "The display cycle") if display else job.display_cycle,
    )


def _go(session: Context, name: str, text: str) -> None:
    job = session.job
    prefer_interior(session, session.run())
    check_compatible(job.settings, session.run().problem)
    if text:
        _read_cycles(session, text)
    else:
        session.say(f"RUN CONTROL CYCLE = {job.control_cycle}")
        session.say(f"LS DISPLAY CYCLE = {job.display_cycle}")
        hint = "Enter keeps both. 10,1 does 10 iterations and shows each search. 0 = never."
        session.dialogue.ask(Prompt("CHANGE?", hint), lambda reply: _read_cycles(session, reply))
    cycle = job.display_cycle
    iterate(session, f"{name} {{}},{cycle}", job.control_cycle, restart=name == "RESTART", displays=True)
    if cycle:
        skip_unused_keys(session)
    _report(session)


@command("GO", Group.RUNNING, "[c1,c2]", "iterate, stopping at line searches", examples=["GO 10,0", "GO 1,1", "GO 0,0"])
def go(session: Context, text: str) -> None:
    """Does c1 iterations, and shows every c2-th line search, counted from the last one shown (HELP KEYS). 0
    means never stop for this, so GO 0,0 runs to the end. Both start at 5 in each run. Ctrl+C or Esc pauses.
    """
    _go(session, "GO", text)


@command("RESTART", Group.RUNNING, "[c1,c2]", "GO, with the method's memory cleared", examples=["RESTART 10,0"])
def restart(session: Context, text: str) -> None:
    """As GO, but the method forgets what it has learnt and starts afresh from the current point."""
    _go(session, "RESTART", text)


@command("STEP", Group.RUNNING, "[k]", "do k iterations, without questions", examples=["STEP", "STEP 10"])
def step(session: Context, text: str) -> None:
    """One iteration unless k says otherwise. It opens no line-search display."""
    count = parse_integer(text.removeprefix(",") or "1", "The number of iterations", 1)
    prefer_interior(session, session.run())
    iterate(session, "STEP {}", count)
    _report(session)


def choose_auto(session: Context) -> None:
    session.job.configure(**CHOOSING_AUTO)
    session.journal.add("CONDITION AUTO")


@command(
    "SOLVE",
    Group.RUNNING,
    "",
    "run AUTO to the end, and give the verdict",
    instead="For another method, use CONDITION and then GO 0,0.",
)
def solve(session: Context, text: str) -> None:
    """Goes on in the current run from its current point, as CONDITION AUTO and GO 0,0 would (HELP AUTO).
    Limits set with INITIAL still hold.
    """
    job, entries = session.job, session.journal.entries
    check_compatible(replace(job.settings, **CHOOSING_AUTO), session.run().problem)
    choose_auto(session)
    choice = entries[-1]
    iterate(session, "STEP {}", 0)
    # A setting that was stated on the way needs the choice of AUTO before it.
    entries[-2 if entries[-2] is choice else -1 :] = [Entry("SOLVE")]
    _report(session)


@command("UNDO", Group.RUNNING, "[k]", "take back k iterations", examples=["UNDO", "UNDO 10"])
def undo(session: Context, text: str) -> None:
    """Takes back the last iteration of the current run, or the last k, with the method's memory. Going on then gives
    the same iterates again, or others if you change a setting first. The last 128 iterations can be undone, and the
    calls that they made count as extra.
    """
    count, run = parse_integer(text.removeprefix(",") or "1", "The number of iterations", 1), session.job.current
    if run is None or not run.undo_entries:
        error = UserError("There is no iteration to take back in the current run.")
        refuse_unless_shorter(session, error, "The script goes on.")
        return
    if count > len(run.undo_entries):
        error = UserError(f"Only {counted(len(run.undo_entries), 'iteration')} can be taken back, not {count:,}.")
        refuse_unless_shorter(session, error, "The script goes on from there.")
        count = len(run.undo_entries)
    run.undo(count)
    session.journal.add(f"UNDO {count}")
    session.say(f"Back at iteration {run.state.iteration}.", Tone.HINT)
    _report(session)


@command("END JOB", Group.RUNNING, "", "leave", aliases=["QUIT", "EXIT"], ends_job=True)
def end_job(session: Context, text: str) -> None:
    """Ends the job at once, at any question, and shows the job summary. interopt resume reopens it. QUIT and EXIT do
    the same.
    """
    raise EndJob
