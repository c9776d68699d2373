"""WHY: the last iteration in words."""

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.beliefs import explanation
from interopt.engine.trace import Trace
from interopt.errors import counted
from interopt.methods.advice import NoteKind
from interopt.numerics.arrays import Vector, norm
from interopt.session.context import Context
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.store.text import number
from interopt.store.wording import note_text

_NO_ITERATION = "This run has made no iteration yet. STEP makes one."


@command("WHY", Group.DEBUGGING, "", "tell what the last iteration did, and why")
def why(session: Context, text: str) -> None:
    """Tells the last iteration in a few lines: what it gained and cost, how far it moved, the method's own reasons,
    and what its line searches tried. After UNDO it tells the iteration before, and on the screen the one that the
    timeline points at. CONTOUR draws the same step, with what the method now believes. It evaluates nothing.
    """
    if (moment := session.moment_in_view()) is None:
        moment = session.run(), session.run().state.iteration
        session.journal.add("WHY")
    run, iteration = moment
    if not iteration:
        has_iterated = run.state.iteration or run is not session.job.current
        session.say("This is the start of the run." if has_iterated else _NO_ITERATION)
        return
    earlier, later = run.as_of(iteration - 1), run.as_of(iteration)
    trace, termination = (later.state.trace, later.state.termination) if later else (None, None)
    own = explanation(earlier, later) if earlier and later else None
    lines = []
    if trace:
        lines += [f"It restarted first: {note.text}." for note in trace.notes if note.kind is NoteKind.RESTART]
    lines += own.sentences if own else ["The method's own account of it is not stored."]
    if trace:
        lines += _searches(trace, earlier.settings.line_search_name if earlier and own else "The line search")
        lines += _undefined_trials(trace)
    lines += _outcome(run, iteration)
    if trace:
        lines += [note_text(note) for note in trace.notes if note.kind is not NoteKind.RESTART]
    if termination:
        lines.append(f"The run ended there. {termination.stop.words} {termination.verdict.reason}")
    method = f", BY {own.method_name}" if own else ""
    if own and earlier and own.method_name != earlier.settings.method_name:
        method += f" FOR {earlier.settings.method_name}"
    session.say(f"ITERATION {iteration}{method}", Tone.HEADING)
    for line in lines:
        session.say(line)


def _searches(trace: Trace, name: str) -> list[str]:
    if not trace.searches:
        return []
    last, chosen = trace.searches[-1], sum(search.was_chosen for search in trace.searches)
    if trace.search_count > 1:
        steps = ", ".join(number(abs(search.step), 3) for search in trace.searches)
        which = "The last of its" if trace.search_count > len(trace.searches) else "Its"
        yours = f" You chose {chosen} of them." * bool(chosen)
        return [f"{which} {trace.search_count:,} line searches took steps of {steps}.{yours}"]
    step, first = number(last.step, 4), number(last.first_step, 4)
    if last.was_chosen:
        return [f"You chose the step along that line: {step}."]
    if not last.step:
        return [f"{name} found nothing better along that line, in {counted(last.trials, 'trial')}."]
    if last.step == last.first_step:
        others = f", after trying {counted(last.trials - 1, 'other')}" * (last.trials > 1)
        return [f"{name} kept the first step that it tried, {step}{others}."]
    return [f"{name} tried a step of {first} first, and settled on {step} after {counted(last.trials, 'trial')}."]


def _undefined_trials(trace: Trace) -> list[str]:
    count = int(np.isinf(trace.values).sum())
    return [f"At {counted(count, 'trial point')} f was undefined or the point not allowed."] * bool(count)


def _outcome(run: Run, iteration: int) -> list[str]:
    now, before = run.moment(iteration), run.moment(iteration - 1)
    old, new = before.row, now.row
    cost = counted(new.evaluations - old.evaluations, "evaluation")
    if now.state and now.state.termination:
        cost += ", with any for the verdict"
    lines = [f"f {_change(old.f, new.f)}, for {cost}."]
    if new.penalized != new.f:
        lines.append(f"With the penalty, which is what the method sees, it {_change(old.penalized, new.penalized)}.")
    if old.violation or new.violation:
        lines.append(f"The largest violation {_change(old.violation, new.violation, 3)}.")
    if now.step is not None and now.step.any():
        lines.append(_move(now.step, run))
    return [" ".join(lines)]


def _change(old: float, new: float, least_digits: int = 6) -> str:
    if old == new:
        return f"stayed at {number(new, least_digits)}"
    digits = next((k for k in range(least_digits, 17) if number(old, k) != number(new, k)), 17)
    return f"{'fell' if new < old else 'rose'} from {number(old, digits)} to {number(new, digits)}"


def _move(step: Vector, run: Run) -> str:
    most = int(np.abs(step).argmax())
    name = run.problem.label_of(most)
    if np.count_nonzero(step) == 1:
        return f"It moved {name} by {step[most]:+.4g}."
    return f"The point moved by {norm(step):.4g}, most in {name} ({step[most]:+.4g})."
