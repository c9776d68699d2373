"""Telling the user where a run stands, and how it ended."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.active import Active
from interopt.engine.studies.watches import Watch
from interopt.errors import counted, shorten
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Mask, Vector, norm
from interopt.problems.problem import Problem
from interopt.session.displays import Cells, Definitions, Display, Grid, Message, Tone
from interopt.session.reports import families
from interopt.session.reports.families import components
from interopt.session.reports.minima import minima_met
from interopt.session.reports.models import outliers
from interopt.store.jobs import folder
from interopt.store.text import SUMMARY_TEXT_COLUMNS, job_summary, number, watched_value
from interopt.store.wording import advice_text, fit_warnings

# How many components are shown unasked, and how many when ITERATION asks.
FEW, MANY = families.FEW, 1000


def point(heading: str, problem: Problem, x: Vector, value: float) -> list[Display]:
    return [components(heading, problem, x, FEW), Message(f"FUNC VALUE = {number(value)}")]


def watched(heading: str, run: Run, watches: Sequence[Watch]) -> Display:
    """The formulas' values at the current point."""
    x, row = run.state.point.x, run.row
    return Cells(heading, [f"{shorten(each.text, 50)} = {watched_value(each.at(x, row))}" for each in watches])


def _counts(run: Run) -> Display:
    state, problem = run.state, run.problem
    counts = [f"# OF ITERATIONS = {state.iteration}"]
    counts += [f"# OF SUB-ITER. = {state.sub_iteration} ({state.restarts})"] if state.restarts else []
    counts += [f"# OF FUNC EVAL. = {state.counts.values}"]
    counts += [f"# OF CONSTRAINT EVAL. = {state.counts.constraints}"] if problem.constraints else []
    counts += [f"CALLS = {state.counts.calls} OF {limit}"] if (limit := run.settings.call_limit) else []
    return Cells("", counts)


def status(run: Run, most: int = FEW) -> Iterator[Display]:
    """The display of Guirguis 1976, §2.8."""
    state, problem, row = run.state, run.problem, run.row
    yield _counts(run)
    yield components("THE ARGUMENT", problem, state.point.x, most)
    gradient = run.gradient()
    if (gradient is not None and not problem.is_constrained) or (gradient is not None and most > FEW):
        yield components("THE GRADIENT", problem, problem.sign * gradient, most)
    values = [f"FUNC VALUE = {number(row.f)}"]
    values += [f"PENALIZED = {number(row.penalized)}"] if run.is_penalized else []
    if gradient is not None and (run.is_penalized or not problem.is_constrained):
        values.append(f"GRAD NORM = {number(norm(gradient), 5)}")
    values += [f"VIOLATION = {number(row.violation, 3)}"] if problem.is_constrained else []
    yield Cells("", values)
    if state.iteration and (diagnostics := run.diagnostics):
        yield Cells("", [f"{name} = {number(value, 5)}" for name, value in diagnostics.items()])
    yield from active_constraints(run, most, by_member=most > FEW)


def _fitted(run: Run) -> Iterator[Display]:
    """A finished fit, of which the errors say more than the gradient."""
    from interopt.session.reports.uncertainty import errors

    yield _counts(run)
    yield Cells("", [f"FUNC VALUE = {number(run.row.f)}"])
    yield from active_constraints(run)
    yield from errors(run)
    yield from outliers(run)


def report(run: Run, most: int = FEW, watches: Sequence[Watch] = ()) -> Iterator[Display]:
    """Where the run stands, and why it has stopped. ITERATION, which asks for more than `FEW`, keeps to §2.8."""
    is_fitted = run.problem.fit is not None and run.termination.verdict.outcome == Outcome.MINIMUM
    yield from _fitted(run) if is_fitted and most == FEW else status(run, most)
    if watches:
        yield watched("WATCHES", run, watches)
    if run.state.termination:
        yield from verdict_lines(run)
        return
    if fitted_best := run.fitted_best:
        yield Message(fitted_best, Tone.HINT)
    if run.pause_reason:
        yield Message(f"OUTCOME = {Outcome.STOPPED}. {run.pause_reason}", Tone.WARNING)


def active_constraints(run: Run, most: int = FEW, *, by_member: bool = False) -> Iterator[Display]:
    """The active constraints. A multiplier is the gain in f for each unit by which its constraint is relaxed.

    Where they are many, a family takes one line.
    """
    problem, rows, slacks = run.problem, run.evaluator.rows, run.state.point.constraints
    active, is_fixed = Active.of(run), problem.bounds.lower == problem.bounds.upper
    is_active, at_lower, at_upper = rows.equality | active.rows, active.lower | is_fixed, active.upper
    lines: list[str] = []
    is_verified = run.termination.verdict.outcome == Outcome.MINIMUM
    if sum(map(np.count_nonzero, (is_active, at_lower, at_upper))) > (most if by_member else FEW):
        for index, each in enumerate(problem.constraints):
            if each.family and each.family.size >= families.SMALLEST:
                own = rows.owners == index
                lines.append(families.constraint_family(each, slacks[own], is_active[own], is_verified=is_verified))
                is_active[own] = False
        lines += families.bounded_families(problem, at_lower, at_upper)
        for family in families.large_families(problem):
            at_lower[family.places] = at_upper[family.places] = False
    table = list(islice(chain(_constraint_rows(run, is_active), _bound_rows(run, at_lower, at_upper)), most + 1))
    if table:
        more = [["…", "", ""]] * (len(table) > most)
        yield Grid("", [["ACTIVE CONSTRAINT", "SLACK", "MULTIPLIER"], *table[:most], *more], (0,))
    if lines:
        yield Cells("THE CONSTRAINTS", [*lines[:most], *[f"… {len(lines) - most:,} more"] * (len(lines) > most)])


def _constraint_rows(run: Run, is_active: Mask) -> Iterator[list[str]]:
    for index in np.flatnonzero(is_active).tolist():
        multiplier = "" if run.multipliers is None else number(run.multipliers[index], 6)
        yield [run.evaluator.rows.label(index), number(run.state.point.constraints[index], 3), multiplier]


def _bound_rows(run: Run, at_lower: Mask, at_upper: Mask) -> Iterator[list[str]]:
    problem, x, multipliers = run.problem, run.state.point.x, run.termination.verdict.bound_multipliers
    for side, bound, is_at in ((">=", problem.bounds.lower, at_lower), ("<=", problem.bounds.upper, at_upper)):
        for index in np.flatnonzero(is_at):
            is_fixed = problem.bounds.lower[index] == problem.bounds.upper[index]
            # Differences cannot move a fixed variable, so only a gradient tells its multiplier.
            is_unknown = is_fixed and not run.objective().has_exact_gradient
            pressure = "" if multipliers is None or is_unknown else number(abs(multipliers[index]), 6)
            label = f"{problem.label_of(index)} {'=' if is_fixed else side} {number(bound[index])}"
            yield [label, number(abs(x[index] - bound[index]), 3), pressure]


def verdict_lines(run: Run) -> Iterator[Display]:
    stop, verdict = run.termination.stop, run.termination.verdict
    if stop.code:
        yield Message(f"{stop.code}: {stop.words}", Tone.HINT)
    tone = {Outcome.MINIMUM: Tone.GOOD, Outcome.ERROR: Tone.ERROR}.get(verdict.outcome, Tone.WARNING)
    warnings = fit_warnings(run)
    yield Message(f"OUTCOME = {verdict.outcome}. {verdict.reason}", Tone.WARNING if warnings else tone)
    for remark in filter(None, (run.account, *run.caveats)):
        yield Message(remark, Tone.HINT)
    if verdict.advice:
        yield Message(advice_text(verdict.advice))
    for warning in warnings:
        yield Message(warning, Tone.WARNING)
    yield from minima_met(run)


def answer(run: Run) -> Iterator[Display]:
    """What `interopt solve` prints."""
    state, row = run.state, run.row
    yield components("THE ARGUMENT", run.problem, state.point.x, MANY)
    violation = [f"VIOLATION = {number(row.violation, 3)}"] * run.problem.is_constrained
    yield Cells("", [f"FUNC VALUE = {number(row.f, 12)}", *violation])
    yield from active_constraints(run, MANY)
    if run.problem.fit:
        from interopt.session.reports.uncertainty import errors

        yield from errors(run, derived=run.estimates.derived)
        yield from outliers(run)
    calls = f"{counted(state.counts.values, 'evaluation')} of f and {state.counts.gradients:,} of the gradient"
    yield Message(f"{run.settings.method_name}: {counted(state.iteration, 'iteration')}, {calls}.", Tone.HINT)
    yield from verdict_lines(run)


def ranked(runs: list[Run]) -> list[Run]:
    """From the best to the worst: feasible first, then by f to eight digits, by outcome and by cost."""

    def rank(run: Run) -> tuple[bool, float, bool, int]:
        row, is_minimum = run.row, run.termination.verdict.outcome == Outcome.MINIMUM
        return (
            row.violation > 1e-6,
            float(f"{run.problem.sign * row.f:.8g}"),
            not is_minimum,
            run.state.counts.values,
        )

    return sorted(runs, key=rank)


def summary(runs: list[Run]) -> Grid:
    return Grid("JOB SUMMARY", job_summary(runs), SUMMARY_TEXT_COLUMNS)


def jobs() -> Display:
    """The list of saved jobs."""
    entries = []
    for path in folder.saved_paths():
        each = folder.listed(path)
        entries.append((path.stem, " · ".join(filter(None, (each.saved, each.about, each.state)))))
    if not entries:
        return Message(f"There is no saved job in {folder.jobs_folder()}.")
    return Definitions(f"JOBS IN {folder.jobs_folder()}, THE LATEST FIRST", entries)
