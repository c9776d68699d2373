"""SWEEP: the answer for each value of a constant."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from interopt.engine.compatibility import check_compatible
from interopt.engine.run import Run
from interopt.engine.start import BadStart
from interopt.engine.studies import sweep
from interopt.engine.studies.uncertainty.held import HeldSolver
from interopt.errors import UserError, counted, did_you_mean, listing, shorten
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Vector
from interopt.problems.draft import Draft
from interopt.problems.formula.expression import Expression
from interopt.problems.formula.names import element_hint
from interopt.problems.formula.parser import NAME, Assignment, Formula, parse
from interopt.problems.numbers import INADMISSIBLE, exact, parse_integer
from interopt.problems.problem import Problem
from interopt.session.context import Context
from interopt.session.dialogue.conditions import CHOOSING_AUTO
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Tone
from interopt.session.drawings.sweep import follow_sweep, show_sweep
from interopt.session.job_state import Experiment, JobState
from interopt.session.series import Series, split_allowance
from interopt.store.jobs.runs import outline_of, outlined_problem
from interopt.store.text import number

_DEFAULT_VALUES, _MOST_VALUES = 10, 1000
# For each run, unless MXITER is set.
_MOST_ITERATIONS = 5000
_LINE = re.compile(r"([^=]+?)\s*=([^:]+):([^:]+?)(?:[\s,]+STEPS\b\s*=?\s*(\S*))?", re.IGNORECASE)
_WORD_AFTER_A_VALUE = re.compile(r"(?<=[\w.)\]])[\s,]+[^\W\d]")
# No formula is likely to have a pole here.
_ODD_FRACTION = 0.382
_NO_POINT = np.zeros(0)


def _constant(draft: Draft, formula: Formula) -> float | None:
    """The value of a formula of numbers and constants; None for any other."""
    try:
        return Expression(formula, draft.definitions, (), ()).value(_NO_POINT, {})
    except UserError:
        return None


def _end(draft: Draft, text: str) -> float:
    value = _constant(draft, parse(text, draft.functions))
    if value is None or not math.isfinite(value):
        cause = f"An end of the range must be a number, or a formula of constants, not {shorten(text.strip(), 30)}."
        raise UserError(cause, code=INADMISSIBLE)
    return value


def _swept_name(draft: Draft, word: str) -> str:
    names = draft.problem.names
    name = word if word in names else draft.element_name(word)
    if name in names:
        return name
    if not re.fullmatch(NAME, name) or not (name in draft.definitions or draft.mentions(name)):
        hint = element_hint(name, names) or did_you_mean(name, [*draft.definitions, *names[:1000]])
        hint = hint or (f" Use it in the problem, after LET {name} = 1." if re.fullmatch(NAME, name) else "")
        raise UserError(f"{shorten(word, 30)} is no LET constant and no variable.{hint}")
    if _constant(draft, parse(name)) is None:
        raise UserError(f"{shorten(word, 30)} is no constant, so it cannot be swept.")
    if not draft.mentions(name):
        raise UserError(f"The problem does not use {name}, so every answer would be the same.")
    return name


def _refuse_other_words(draft: Draft, name: str, last: str) -> None:
    """Such as the STEP 0.5 or LOG of other programs, which would be read as a part of the range's end."""
    try:
        parse(last, draft.functions)
    except UserError:
        if word := _WORD_AFTER_A_VALUE.search(last):
            cause = "After the range, SWEEP takes only STEPS and the number of values: 1:3 STEPS 5 has them 0.5 apart."
            ratios = f" For even ratios, LET {name} = 10^power, and sweep power."
            raise UserError(cause + ratios * ("LOG" in last[word.start() :].upper())) from None


def _needs_whole_numbers(draft: Draft, name: str, values: list[float]) -> bool:
    """Whether the problem can be stated at two neighbouring whole numbers but not between them, as with a size."""

    def can_be_stated(value: float) -> bool:
        try:
            return _draft_at(draft, name, value).problem is not None
        except UserError:
            return False

    fraction = next((each for each in values if not each.is_integer()), None)
    if fraction is None or can_be_stated(fraction):
        return False
    below = float(math.floor(fraction))
    return can_be_stated(below) and can_be_stated(below + 1) and not can_be_stated(below + _ODD_FRACTION)


def _parse(draft: Draft, text: str) -> tuple[str, list[float]]:
    match = _LINE.fullmatch(text)
    if match is None:
        raise UserError("SWEEP takes a name and a range, as in SWEEP c = 1:10 or SWEEP c = 1:10 STEPS 20.")
    name = _swept_name(draft, match[1])
    _refuse_other_words(draft, name, match[3])
    first, last = _end(draft, match[2]), _end(draft, match[3])
    count = _DEFAULT_VALUES if match[4] is None else parse_integer(match[4], "STEPS", 2, _MOST_VALUES)
    if first == last or len(set(values := sweep.swept_values(first, last, count))) < count:
        raise UserError(f"The range of {name} is too narrow for {count} values.", code=INADMISSIBLE)
    if name in draft.names:
        index, bounds = draft.names.index(name), draft.problem.bounds
        low, high = bounds.lower[index], bounds.upper[index]
        for value in (each for each in (first, last) if not low <= each <= high):
            raise UserError(f"{name} = {value:g} is outside its bounds, {low:g} to {high:g}.")
    return name, values


@command(
    "SWEEP",
    Group.EXPERIMENTS,
    "c = first:last [STEPS 10]",
    "solve for each value of a constant",
    examples=["SWEEP c = 1:10", "SWEEP limit = 50:100 STEPS 21"],
    words=lambda: ("STEPS",),
)
def run_sweep(session: Context, text: str) -> None:
    """Runs AUTO for each of 10 even values of a LET constant, or as many as STEPS says, ends included. A variable is
    held at each value, as by FIX, and a size takes whole numbers. Each run starts from the last answer, or if that goes
    badly from the problem's own start. A value without an answer is passed over. A table and a plot show how f, the
    variables and the watches move, and where the active constraints change. For the limit of a constraint, that is the
    trade-off curve. The name keeps its last value, and PLOT SWEEP shows the plot again. After a pause, the same command
    goes on.
    """
    text, allowance = split_allowance(text)
    job = session.job
    name, values = _parse(job.draft, text)
    if _needs_whole_numbers(job.draft, name, values):
        values = sweep.whole_values(values[0], values[-1], len(values))
        if len(values) < 2:
            raise UserError(f"{name} must be a whole number, and the range is too narrow for two.", code=INADMISSIBLE)
        session.say(f"{name} must be a whole number, so it takes {listing(map(exact, values))}.", Tone.HINT)
    check_compatible(replace(job.settings, **CHOOSING_AUTO), job.draft.problem.with_fixed(job.settings.fixed))
    steps = f" STEPS {len(values)}" * (len(values) != _DEFAULT_VALUES)
    series = Series(session, f"SWEEP {name} = {exact(values[0])}:{exact(values[-1])}{steps}", allowance)
    if not series.is_taken_up:
        series.plan = series.plan._replace(start=_point_to_go_on_from(job), way_back=_line_stating(job, name))
    with series.running():
        if series.is_taken_up:
            _finish(session, series, job.run())
        for place, value in list(enumerate(values, 1))[len(series.runs) :]:
            job.resources.interrupts.check()
            session.show_progress(f"{name} = {number(value, 6)}, {place} of {len(values)}")
            run = _begin(job, series, name, value)
            run.swept, job.swept_runs = {name: value}, (series.plan.first_run, len(job.runs))
            if not run.is_closed:
                follow_sweep(session)
                _finish(session, series, run)
    numbers = tuple(range(series.plan.first_run + 1, len(job.runs) + 1))
    job.experiment = Experiment("SWEEP", numbers, numbers[-1])
    show_sweep(session)
    if (line := _line_stating(job, name)) != series.plan.way_back:
        session.say(f"{line.partition(' ')[2]} from now on. {series.plan.way_back} sets it back.", Tone.HINT)


def _finish(session: Context, series: Series, run: Run) -> None:
    """Take a run to its end. If it is slow or finds no minimum, one from the problem's own start may take its place."""
    job, plan = session.job, series.plan
    # The run that the sweep went on from, if any, and the sweep's first.
    first_runs = job.runs[max(plan.first_run - bool(len(plan.start)), 0) : plan.first_run + 1]
    patience = sweep.patience([each for each in first_runs if each is not run])
    if run.state.termination is None and run.state.iteration < patience:
        run.advance(patience - run.state.iteration, watcher=series.watch)
    # A second run would overspend a budget.
    is_due = run.state.iteration <= patience and not job.settings.budget
    if is_due and run.termination.verdict.outcome != Outcome.MINIMUM and _is_made_afresh(session, run):
        return
    series.finish(run)


def _is_made_afresh(session: Context, run: Run) -> bool:
    job = session.job
    if np.array_equal(run.start.x, run.problem.bounds.clip(job.draft.start)):
        return False
    fresh = sweep.run_afresh(run, job.draft.start, lambda notes: session.show_progress())
    if fresh is None:
        return False
    job.runs[-1] = job.current = fresh
    [(name, value)], iterations = run.swept.items(), counted(run.state.iteration, "iteration")
    cause = f"{name} = {number(value, 6)}: {iterations} from the last answer reached no minimum"
    session.say(f"{cause}, so run {len(job.runs)} is from the problem's own start.", Tone.HINT)
    return True


def _point_to_go_on_from(job: JobState) -> Vector:
    """The current run's answer, or a start that is not the stated one. Empty if START is to be worked out afresh."""
    run = job.current
    if run is None:
        return _NO_POINT
    if sweep.answer_of(run):
        return run.state.point.x
    return _NO_POINT if np.array_equal(run.start.x, run.problem.bounds.clip(job.draft.start)) else run.start.x


def _line_stating(job: JobState, name: str) -> str:
    """The line that gives the name the meaning that it has now."""
    if name in job.settings.fixed:
        return f"FIX {name} = {exact(job.settings.fixed[name])}"
    if name in job.draft.names:
        return f"RELEASE {name}"
    stated = job.draft.definitions.get(job.draft.as_defined(name))
    if isinstance(stated, Assignment):
        return f"LET {stated.text}"
    return f"LET {name} = {stated.text if isinstance(stated, Formula) else exact(_end(job.draft, name))}"


def _draft_at(draft: Draft, name: str, value: float) -> Draft:
    return draft if name in draft.names else draft.with_constant(name, value)


def _fixed_at(job: JobState, name: str, value: float) -> Mapping[str, float]:
    return {**job.settings.fixed, name: value} if name in job.draft.names else job.settings.fixed


def _begin(job: JobState, series: Series, name: str, value: float) -> Run:
    """The run for a value, at the first start that serves. If there is none, it has ended and says why."""
    try:
        draft = _draft_at(job.draft, name, value)
    except UserError as error:
        return _without_a_start(job, series, job.draft, Outcome.ERROR, error.cause)
    problem, before, refusals = draft.problem, series.plan.settings, []
    changes: dict[str, Any] = CHOOSING_AUTO | {"fixed": _fixed_at(job, name, value)}
    job.settings = replace(job.settings, **changes)
    for start in _starts(job, series, problem, name, value):
        limits: dict[str, Any] = {"max_iterations": before.max_iterations or _MOST_ITERATIONS}
        limits["keeps_to_start"] = start is not None and bool(problem.fit)
        origin = None if start is None else _origin(job, problem)
        try:
            run = series.begin(start, draft=draft, origin=origin, **changes, **limits)
            break
        except BadStart as error:
            refusals.append(error.cause)
    else:
        is_empty = (problem.bounds.lower > problem.bounds.upper).any()
        run = _without_a_start(job, series, draft, Outcome.INFEASIBLE if is_empty else Outcome.ERROR, refusals[0])
    job.settings = replace(before, **changes)
    return run


def _starts(job: JobState, series: Series, problem: Problem, name: str, value: float) -> Iterator[Vector | None]:
    """The last answer, and then other points in case f is undefined there. None stands for the problem's own start."""

    def problem_at(between: float) -> Problem | None:
        with suppress(UserError):
            other = _draft_at(job.draft, name, between).problem
            return other.with_fixed(_fixed_at(job, name, between)) if other.names == problem.names else None
        return None

    known = sweep.known_answers(series.runs, problem.names)
    if known:
        yield from sweep.warm_starts(problem, known, value)
    elif len(series.plan.start) == problem.size:
        yield series.plan.start
    yield None
    if known and problem.from_formula and not job.settings.budget:
        last = next(run for run in series.runs if sweep.value_of(run) == known[-1].value)
        yield from sweep.starts_by_shorter_steps(HeldSolver(last), problem_at, known, value)


def _origin(job: JobState, problem: Problem) -> Point | None:
    """That of the last answer. It gives the variables' scales, of which an answer near 0 would say nothing."""
    alike = (run for run in reversed(job.runs) if run.problem.names == problem.names)
    return next((run.origin for run in alike if sweep.answer_of(run)), None)


def _without_a_start(job: JobState, series: Series, draft: Draft, outcome: Outcome, cause: str) -> Run:
    problem = replace(outlined_problem(outline_of(draft.problem)), constraints=())
    run = Run.blank(problem, replace(job.settings, **CHOOSING_AUTO), job.resources)
    sweep.end_at_the_start(run, draft.start, outcome, cause)
    series.add_ended(run, draft)
    return run
