"""The dialogue of `MINIMIZE ASK`, what TRUST is told of the session, and what is said when a program fails."""

import math

from interopt.engine.evaluation.answers import Failure
from interopt.engine.evaluation.interrupts import Dropped
from interopt.engine.run import Run
from interopt.errors import listing
from interopt.methods.parameters import Parameter
from interopt.methods.trust.parameters import BATCH, PRIOR
from interopt.numerics.arrays import Vector
from interopt.problems.code import Measurement
from interopt.problems.numbers import exact, parse_number
from interopt.session.context import Context
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.displays import Alert, Cells, Tone

_FAILED = "FAILED"
_PROMPT = Prompt(
    "MEASURED VALUE?", "A number, or FAILED. Any command pauses, and every value is kept.", Asks.NUMBERS, (_FAILED,)
)
_MOST_FAILURES_SHOWN = 5


def parse_measured(text: str) -> float:
    return math.nan if text.strip().upper() in (_FAILED, "NAN") else parse_number(text)


def note_measured(session: Context, x: list[float], value: float) -> None:
    session.job.measured[tuple(x)] = value
    session.journal.add_measurement(
        f"MEASURED {', '.join(map(exact, x))} = {_FAILED if math.isnan(value) else exact(value)}"
    )


def measure(session: Context, code: Measurement, x: Vector) -> float:
    """The value that the user measures at x. Nobody is asked twice about the same point."""
    point = x.tolist()
    if tuple(point) not in session.job.measured:
        value, place = None, [f"{name} = {exact(each)}" for name, each in zip(code.names, point, strict=True)]
        if session.dialogue.held is None:
            session.dialogue.has_scripted_line()
            session.show(Cells("MEASURE F AT", place))
            value = session.dialogue.ask(_PROMPT, parse_measured)
        if value is None:
            _warn_if_scripted(session, listing(place))
            raise Dropped
        note_measured(session, point, value)
        session.save_job()
    return session.job.measured[tuple(point)]


def _warn_if_scripted(session: Context, place: str) -> None:
    """A person sees that a measurement is left open, but a script would seem to have finished its run."""
    dialogue, remedy = session.dialogue, f"unanswered measurement, of f at {place}. MEASURED gives its value."
    if dialogue.held is None and dialogue.line.script:
        session.show(Alert(f"WARNING: the script ends at an {remedy}", Tone.WARNING))
    elif dialogue.held and dialogue.held.script:
        session.say(f"WARNING: the script goes on past an {remedy}", Tone.WARNING)


def state_what_trust_needs(session: Context, run: Run, *, restarts: bool) -> None:
    """Turn the measurements so far and the number of workers into settings, which a saved script then holds.

    A script gives the same iterates with any number of workers, so BATCH is set only for a command that was typed.
    """
    job, line, settings = session.job, session.dialogue.line, session.job.settings
    if BATCH not in settings.method.parameters or line.is_saved:
        return
    workers, stated = job.resources.workers, settings.stated_parameters
    if isinstance(run.problem.code, Measurement):
        count = len(job.measured)
        if (restarts or run.current_method_state is None) and count != stated.get(PRIOR.name):
            _state(session, PRIOR, count)
        return
    # Beyond a point for each slope, a batch teaches the models little more.
    count = min(workers.count, run.problem.size + 1, int(BATCH.highest)) if workers and run.problem.code else 1
    if count > 1 and run.problem.gradient is None and not line.script and BATCH.name not in stated:
        _state(session, BATCH, count)
        session.say(f"SET BATCH={count}: if TRUST runs, it gives the workers so many points at a time.", Tone.HINT)


def _state(session: Context, parameter: Parameter, value: int) -> None:
    settings = session.job.settings
    own = {**settings.stated_parameters, parameter.name: value}
    session.job.configure(parameters={**settings.parameters, settings.method_name: own})
    session.journal.add(f"SET {parameter.name}={value}")


class FailureReports:
    """Warns of a program's failures: only of a command's first few, since a line search may repeat one many times."""

    def __init__(self, session: Context) -> None:
        self._session = session
        self._count = 0

    def tell(self, x: Vector, failure: Failure) -> None:
        self._count += 1
        if self._count <= _MOST_FAILURES_SHOWN:
            place = listing(
                f"{name} = {value:g}" for name, value in zip(self._session.job.draft.names, x, strict=False)
            )
            self._session.show(
                Alert(f"WARNING: {failure.cause} at {place}, which counts as undefined.", Tone.WARNING, failure.output)
            )

    def sum_up(self) -> None:
        count, self._count = self._count, 0
        if count > _MOST_FAILURES_SHOWN:
            self._session.show(Alert(f"The program failed at {count:,} points in all.", Tone.WARNING))
