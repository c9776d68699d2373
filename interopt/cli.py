"""The command line."""

import argparse
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

from interopt import __version__
from interopt.engine.evaluation.interrupts import Dropped, Paused
from interopt.engine.start import BadStart
from interopt.engine.studies.solving import iteration_budget, run_to_the_end
from interopt.errors import UserError
from interopt.frontends import converse, new_session, resume
from interopt.methods.verdict import Outcome
from interopt.problems.code import Measurement
from interopt.problems.command_line import quoted
from interopt.render.terminal.console import ConsolePort, Printer, handling_signals
from interopt.render.terminal.streams import prepare_streams
from interopt.session.commands.large_models import warn_of_kinks
from interopt.session.commands.running import choose_auto
from interopt.session.dialogue.dialogue import ScriptRefused
from interopt.session.dialogue.port import EndJob
from interopt.session.dialogue.script import InputLine
from interopt.session.displays import Display, Message, Tone
from interopt.session.reports import runs as reports
from interopt.session.session import Override, Session
from interopt.store.jobs.folder import find_job, jobs_folder

DONE, FAILED, BAD_INPUT, INTERRUPTED, TERMINATED = 0, 1, 2, 130, 143

_USAGE = """\
interopt [--plain] [PROBLEM]     step through a minimization
       interopt solve PROBLEM           run to the end and print the verdict
       interopt replay SCRIPT           play a script without a screen
       interopt list                    show the catalogue and the methods
       interopt jobs                    show the saved jobs
       interopt resume [JOB]            go on with one (default: the latest)"""
_EPILOG = """\
PROBLEM is a catalogue name (wood), a script (x.opt), a Python file (model.py or
model.py:name), which is run as code, a data file (decay.csv), which is read as by
DATA, or a formula ("(x-1)^2 + y^2").

Exit status: 0 done; 1 solve found no minimum, or an EXPECT failed; 2 bad input."""
# The options that take a value, and the verbs that each option goes with; None is the dialogue.
_WITH_VALUE = ("--start", "--method", "--subject-to", "--job", "--workers", "--dask")
_VERBS = ("solve", "replay", "list", "jobs", "resume")
_GOES_WITH: dict[str, tuple[str | None, ...]] = {
    "plain": (None, "resume"),
    "json": ("solve", "replay"),
    "method": ("solve",),
    **dict.fromkeys(("start", "subject_to", "job"), (None, "solve", "replay")),
    **dict.fromkeys(("workers", "dask"), (None, "solve", "replay", "resume")),
}
_MOST_WORKERS = 256


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "interopt",
        _USAGE,
        "A debugger for function minimization.",
        _EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("--start", metavar="VALUES", help="override the start: -1.2,1 or a=1,b=2")
    parser.add_argument(
        "--subject-to", metavar="TEXT", action="append", default=[], help='add a constraint: "x + y <= 1"'
    )
    parser.add_argument("--method", metavar="M", help="the method for solve (default: AUTO)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON alone")
    parser.add_argument("--plain", action="store_true", help="the dialogue line by line, without a screen")
    parser.add_argument("--job", metavar="FILE", type=Path, help="keep the job in this new file")
    spreading = parser.add_mutually_exclusive_group()
    spreading.add_argument("--workers", metavar="N", type=int, help="evaluate on N local processes")
    spreading.add_argument("--dask", metavar="ADDRESS", help="evaluate on the Dask cluster at this address")
    parser.add_argument("--version", action="version", version=f"interopt {__version__}")
    options = parser.parse_intermixed_args(list(_shielding_minus_signs(argv)))
    words = [word.strip() for word in options.words]
    options.verb = words.pop(0) if words and words[0] in _VERBS else None
    options.target = words[0] if words else None
    if len(words) > (options.verb not in ("list", "jobs")):
        parser.error(f"too many arguments: {' '.join(words)}. A formula with blanks needs quotes.")
    if options.verb in ("solve", "replay") and not words:
        parser.error(f"{options.verb} needs a {'PROBLEM' if options.verb == 'solve' else 'SCRIPT'}")
    for name, verbs in _GOES_WITH.items():
        if getattr(options, name) and options.verb not in verbs:
            parser.error(
                f"--{name.replace('_', '-')} goes with {' or '.join(verb or 'the dialogue' for verb in verbs)} only"
            )
    if options.workers is not None and not 1 <= options.workers <= _MOST_WORKERS:
        parser.error(f"--workers takes a number from 1 to {_MOST_WORKERS}, not {options.workers}")
    return options


def _shielding_minus_signs(argv: Sequence[str]) -> Iterator[str]:
    """The arguments, with a blank before such as `-1.2,1` and `-x^2`, which argparse would take for options."""
    words = iter(argv)
    for word in words:
        if word in _WITH_VALUE and (value := next(words, None)) is not None:
            yield f"{word}={value}"
        else:
            yield f" {word}" if re.match(r"-(?!-|[a-z]$)", word) else word


def _overrides(options: argparse.Namespace) -> list[Override]:
    constraints = [Override("--subject-to", "SUBJECT TO", text) for text in options.subject_to]
    return constraints + ([] if options.start is None else [Override("--start", "START", options.start)])


def main(argv: Sequence[str] | None = None) -> int:
    prepare_streams()
    options = _parse(sys.argv[1:] if argv is None else argv)
    try:
        if options.verb in ("list", "jobs"):
            from interopt.session.commands.inspecting.manual import help_on

            return _show([reports.jobs()] if options.verb == "jobs" else [*help_on("CATALOGUE"), *help_on("METHODS")])
        return _converse(options) if options.verb in (None, "resume") else _without_a_user(options)
    except (UserError, ScriptRefused) as refusal:
        error = refusal.error if isinstance(refusal, ScriptRefused) else refusal
        Printer(sys.stderr).show(Message(f"interopt: {error.headline}", Tone.ERROR, error.pointer, error.has_caret))
        return BAD_INPUT
    except (KeyboardInterrupt, Paused):
        return INTERRUPTED
    except EndJob:
        return TERMINATED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE


def _show(displays: Sequence[Display]) -> int:
    for display in displays:
        Printer(sys.stdout).show(display)
    return DONE


@contextmanager
def _equipped(session: Session, options: argparse.Namespace) -> Iterator[None]:
    """Give the session its job file and its workers, and close them afterwards."""
    try:
        if options.job or options.verb is None:
            session.keep_job(options.job)
        if options.workers or options.dask is not None:
            from interopt.engine.evaluation.external.cluster import Cluster
            from interopt.engine.evaluation.external.workers import LocalWorkers

            session.job.resources.workers = LocalWorkers(options.workers) if options.workers else Cluster(options.dask)
        yield
    finally:
        session.close()


def _converse(options: argparse.Namespace) -> int:
    session = new_session(plain=options.plain)

    def leave_at_once() -> None:
        session.close()
        os._exit(_take_leave(session))

    with _equipped(session, options):
        if options.verb == "resume":
            resume(session, find_job(options.target))
        else:
            session.open(options.target, _overrides(options))
        converse(session, leave_at_once)
    return _take_leave(session)


def _take_leave(session: Session) -> int:
    """Sum the job up, and return the exit status."""
    if session.interrupts.is_final:
        return TERMINATED
    if any(run.state.iteration for run in session.job.runs):
        _show([reports.summary(session.job.runs)])
    if path := session.autosaver and session.autosaver.path:
        name = path.stem if path.parent == jobs_folder() else quoted(str(path))
        _show([Message(f"The job is kept. To go on with it: interopt resume {name}", Tone.HINT)])
    return FAILED if session.failed_checks else DONE


def _without_a_user(options: argparse.Namespace) -> int:
    is_replay, failed_start = options.verb == "replay", None
    port = ConsolePort(sys.stdout if is_replay and not options.json else None, progress=sys.stderr)
    session = Session(port, is_strict=True)
    job = session.job
    with _output_reserved(options.json) as output:
        with _equipped(session, options), handling_signals(session.interrupts, port, pauses=False):
            session.open(options.target, _overrides(options), as_script=is_replay)
            session.converse()
            if session.interrupts.is_final:
                return TERMINATED
            try:
                _begin_due_run(session) if is_replay else _solve(session, port, options.method)
            except BadStart as error:
                if is_replay:
                    raise
                from interopt.store.results import failed_start_fields

                number = len(job.runs) + 1
                failed_start = failed_start_fields(number, job.draft.names, job.draft.start, job.settings, error)
                Printer(sys.stderr).show(Message(f"interopt: {error}", Tone.ERROR))
        if options.json:
            from interopt.store.results import write_json

            write_json(output, job.draft.title, job.runs, failed_start)
        elif failed_start:
            _show([Message(f"OUTCOME = {Outcome.ERROR}. {failed_start['message']}", Tone.ERROR)])
        else:
            _show([reports.summary(job.runs)] * bool(job.runs) if is_replay else list(reports.answer(job.run())))
    for failure in session.failed_checks:
        Printer(sys.stderr).show(Message(f"interopt: {failure}", Tone.ERROR))
    is_unsolved = not is_replay and (failed_start or job.run().termination.verdict.outcome != Outcome.MINIMUM)
    return FAILED if session.failed_checks or is_unsolved else DONE


def _begin_due_run(session: Session) -> None:
    """A script that only states its problem still has a run to show, unless that would take a measurement."""
    if session.job.draft.objective:
        with suppress(Dropped):
            session.job.all_runs()


def _solve(session: Session, port: ConsolePort, method: str | None) -> None:
    """Run to the end. Ctrl+C ends the run early, and the answer so far is still printed."""
    session.dialogue.line, job = InputLine(""), session.job
    if isinstance(job.draft.problem.code, Measurement):
        raise UserError("MINIMIZE ASK needs a person to measure f. Open the script with interopt, without solve.")
    is_sumt = method is not None and method.upper() == "SUMT"
    if method is None:
        choose_auto(session)
    elif not is_sumt:
        session.execute(f"CONDITION {method}")
    usual_limit = iteration_budget(job.draft.problem.size, job.settings.method_name)
    job.configure(max_iterations=job.settings.max_iterations or usual_limit)
    run = job.run()
    warn_of_kinks(session, run)
    first = run.state.iteration
    with handling_signals(session.interrupts, port), suppress(Paused):
        if is_sumt:
            session.execute("SUMT")
        else:
            with session.journal.running(
                "GO 0,0", lambda: f"GO {done},0" if (done := run.state.iteration - first) else None
            ):
                session.save_job(even_before_a_run=True)
                run_to_the_end(run, session.after_commit)
    job.settings = job.run().settings
    port.clear_progress()


@contextmanager
def _output_reserved(is_wanted: bool) -> Iterator[TextIO]:
    """Yields standard output. If wanted, whatever the user's code prints meanwhile goes to standard error."""
    output = sys.stdout
    if not is_wanted:
        yield output
        return
    with ExitStack() as stack:
        with suppress(io.UnsupportedOperation):
            if output.fileno() == 1:
                output = stack.enter_context(open(os.dup(1), "w", encoding="utf-8"))
                os.dup2(2, 1)
                stack.callback(_restore_descriptor, output.fileno())
        stack.enter_context(redirect_stdout(sys.stderr))
        yield output


def _restore_descriptor(copy: int) -> None:
    """C and Fortran keep what they print in buffers of their own, which must not reach the JSON's reader."""
    import ctypes

    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
    os.dup2(copy, 1)
