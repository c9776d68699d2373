"""The printer report of Guirguis 1976, §2.10 and §2.11."""

from collections.abc import Iterator, Sequence
from typing import TextIO

from interopt.engine.log import Detail, Remark
from interopt.engine.run import Run
from interopt.numerics.arrays import Vector, norm
from interopt.store import text
from interopt.store.text import number
from interopt.store.wording import note_text, verdict_text

_WIDTH = 120


def write_report(file: TextIO, title: str, runs: Sequence[Run]) -> None:
    file.writelines(f"{text.printable(line)}\n" for line in _job(title, runs))


def _job(title: str, runs: Sequence[Run]) -> Iterator[str]:
    yield from [title, ""] if title else []
    for index, run in enumerate(runs, 1):
        yield from [f"RUN # {index}", "=" * _WIDTH, *run.problem.statement, ""]
        yield from _run(run)
    yield from ["JOB SUMMARY", "=" * _WIDTH]
    for block in text.aligned(text.job_summary(runs), 10 * _WIDTH, text.SUMMARY_TEXT_COLUMNS):
        yield from block
    for index, run in enumerate(runs, 1):
        yield ""
        yield from _vector(f"RUN # {index}: PRIMING GUESS", run, run.start.x)
        yield from _vector(f"RUN # {index}: FINAL ARGUMENT", run, run.state.point.x)


def _run(run: Run) -> Iterator[str]:
    settings, sign = run.first_settings, run.problem.sign
    yield "RUN CONDITIONS"
    yield from (f"  {line}" for line in text.conditions(settings, run.problem) + text.method_parameters(settings))
    yield "INITIALIZATION & STOPPING PARAMETERS"
    yield from (f"  {line}" for line in text.stopping_parameters(settings))
    yield from _vector("PRIMING GUESS", run, run.start.x)
    yield f"FUNC VALUE = {number(run.history[0].f)}"
    if run.first_gradient is not None:
        yield from _gradient(run, sign * run.first_gradient)
    for entry in run.log:
        yield ""
        if isinstance(entry, Remark):
            yield f"AFTER ITERATION {entry.iteration}: {note_text(entry.note)}"
        else:
            yield from _iteration(run, entry)
    layout, termination = text.TableLayout(run), run.termination
    yield from ["", "SUMMARY TABLE", layout.header, *map(layout.line, run.history), ""]
    yield f"TCODE = {termination.stop.code or 'NONE'}: {termination.stop.words}"
    yield from [f"OUTCOME = {termination.verdict.outcome}: {verdict_text(termination.verdict)}", ""]


def _iteration(run: Run, detail: Detail) -> Iterator[str]:
    row, sign = run.history[detail.iteration], run.problem.sign
    restarted = f" (SUB-ITERATION {row.sub_iteration})" if row.sub_iteration != row.iteration else ""
    yield f"ITERATION {row.iteration}{restarted}"
    for search in detail.searches:
        yield (
            f"LINEAR SEARCH # {search.number}: STEP = {number(search.step)}, "
            f"FUNC VALUE = {number(sign * search.f)}, # OF FUNC EVAL. = {search.evaluations}"
        )
    yield f"FUNC VALUE = {number(row.f)}"
    yield from _vector("THE ARGUMENT", run, detail.x)
    yield f"# OF FUNC EVAL. = {row.evaluations}"
    if detail.gradient is not None:
        yield from _gradient(run, sign * detail.gradient)
        if detail.searches:
            direction, length = detail.searches[-1].direction, norm(detail.gradient)
            yield from _vector("THE SEARCH DIRECTION", run, direction)
            cosine = sign * float(direction @ (detail.gradient / length)) if length else 0.0
            yield f"COSINE OF THE ANGLE BETWEEN GRADIENT AND DIRECTION = {number(cosine, 6)}"


def _gradient(run: Run, gradient: Vector) -> Iterator[str]:
    yield from _vector("THE GRADIENT", run, gradient)
    yield f"GRAD NORM = {number(norm(gradient))}"


def _vector(heading: str, run: Run, values: Vector) -> list[str]:
    return [heading, *text.flow(text.assignments(run.problem.names, values), _WIDTH)]
