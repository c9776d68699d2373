"""Scripts that were written for a longer run: AUTO, today's methods and the verdict may improve."""

import re

from interopt.engine.run import Run
from interopt.errors import UserError, listing
from interopt.problems.numbers import UNSIGNED
from interopt.session.context import Context
from interopt.session.displays import Alert, Tone

# A key of the line-search display, a position alone, or the reply to the question that follows a key.
_AT_A_DISPLAY = re.compile(rf"[DRGQ]|(?:[PXABEM][\s,=]*)?(?:[-+]?\s*{UNSIGNED})?", re.IGNORECASE)


def _may_change(run: Run) -> bool:
    """Whether more than the sources' methods and their stopping rules had a say in the run."""
    used = (run.first_settings, run.settings, *(entry.settings for entry in run.undo_entries))
    termination = run.state.termination
    has_stop_code = termination is None or termination.stop.code is not None
    return not has_stop_code or any(each.method.has_own_test or each.line_search_name == "WOLFE" for each in used)


def _may_be_shorter(session: Context) -> bool:
    """Whether the current line is from a script that may have been right when it was written."""
    line = session.dialogue.line
    return bool(line.script) and (line.is_saved or any(map(_may_change, session.job.runs)))


def refuse_unless_shorter(session: Context, error: UserError, instead: str) -> None:
    """Raise the error; or, in a script whose run may once have been longer, warn and say what is done `instead`."""
    if not _may_be_shorter(session):
        raise error
    session.show(Alert(f"WARNING: {session.dialogue.line.place}: {error.cause} {instead}", Tone.WARNING))


def skip_unused_keys(session: Context) -> None:
    """After GO, pass over a script's keys for displays that did not open. They would be read as commands."""
    dialogue, run = session.dialogue, session.job.run()
    first = dialogue.upcoming
    if first is None or not (run.pause_reason or _may_be_shorter(session)):
        return
    # SAVE spells commands out, but a person may mean QUIT by Q, and GO or DATA by their first letters.
    is_over = run.state.termination or run.pause_reason
    if not first.is_saved and first.text.upper() in (("Q",) if is_over else ("Q", "G", "D")):
        return
    if keys := list(filter(None, dialogue.skip_while(_AT_A_DISPLAY))):
        text = f"The run opened no further line-search display, so these keys are left out: {listing(keys)}."
        session.show(Alert(f"WARNING: {first.place}: {text}", Tone.WARNING))
