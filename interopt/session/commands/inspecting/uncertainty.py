"""Commands that say how well the answer is determined: ERRORS and PROFILE. They never move a run."""

import math
import re
import threading
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from interopt.engine.evaluation.interrupts import Paused
from interopt.engine.run import Run
from interopt.engine.studies.watches import Watch
from interopt.engine.uncertainty.covariance import ONE_SIGMA, Uncertainty
from interopt.engine.uncertainty.differences import calls_to_measure, most_noise
from interopt.engine.uncertainty.estimates import Estimates, Side
from interopt.engine.uncertainty.measuring import measured_uncertainty, needs_calls
from interopt.errors import FunctionError, UserError, did_you_mean, listing, shorten
from interopt.problems.draft import Draft, check_names
from interopt.problems.formula.expression import Expression
from interopt.problems.formula.parser import Formula, parse_list
from interopt.problems.limits import MATRIX_VARIABLES
from interopt.problems.numbers import INADMISSIBLE, parse_number
from interopt.session.commands.inspecting.views import is_allowed
from interopt.session.context import Context
from interopt.session.dialogue.syntax import Group, command, warn_of_unused
from interopt.session.displays import Tone
from interopt.session.pictures import Profiles
from interopt.session.reports import uncertainty as reports

if TYPE_CHECKING:
    from interopt.engine.studies.uncertainty.held import HeldSolver

_LEVEL = re.compile(r"(?:^|(?<=[\s,]))([^\s,%]+)\s*%")
# A level has a quantile between these per cents. Beyond the second, a double cannot tell it from 100.
_LEVELS = (1e-6, 100 - 1e-12)
# The points of a profile, roughly, and the gradients that each takes.
_POINTS, _GRADIENTS = 8, 3
# For a formula that calls the user's code, in standard errors: long enough for the noise of a solver.
_DIFFERENCE_STEP = 0.02


def _level_and_rest(text: str) -> tuple[float | None, str]:
    """A level such as 95%, wherever it stands, as a probability; and the other words."""
    match = _LEVEL.search(text)
    if match is None:
        return None, text
    percent = parse_number(match[1])
    if not _LEVELS[0] <= percent <= _LEVELS[1]:
        raise UserError(f"A level lies between 0% and 100%, not at {shorten(match[0], 30)}.", code=INADMISSIBLE)
    before, after = text[: match.start()].strip(" ,"), text[match.end() :].strip(" ,")
    return percent / 100, ", ".join(filter(None, (before, after)))


def _run_with_errors(session: Context, asker: str) -> Run:
    problem, errordef = session.job.problem, session.job.settings.errordef
    if problem is None or (problem.fit is None and isinstance(errordef, str)):
        raise UserError(
            f"{asker} needs a fit. Read a file with DATA, and state the model with FIT. If f is a χ² of your own, "
            "SET ERRORDEF=1; for a negative log-likelihood, SET ERRORDEF=0.5."
        )
    if problem.fit is None and problem.size > MATRIX_VARIABLES:
        raise UserError(f"{asker} needs the whole Hessian, and so takes at most {MATRIX_VARIABLES:,} variables.")
    return session.run()


def _record(run: Run, **changes: Any) -> None:
    run.kept_estimates = replace(run.estimates, **changes)


def _calls_for_errors(run: Run) -> int:
    is_due = needs_calls(run.problem) and run.estimates.uncertainty is None
    return calls_to_measure(run.problem.size) if is_due else 0


def _may_spend(session: Context, run: Run, what: str, calls: int) -> bool:
    return not (calls and run.evaluator.caller.is_costly) or is_allowed(session, run, what, calls, is_rough=True)


def _uncertainty(session: Context, run: Run) -> Uncertainty:
    """The run's uncertainty, which is measured now if that takes calls."""
    if _calls_for_errors(run):
        errordef, noise = 1.0 if run.problem.fit else float(run.settings.errordef), run.termination.verdict.noise
        if not run.problem.fit and noise > (allowed := most_noise(errordef)):
            raise UserError(
                f"The noise in f, {noise:.2g}, hides its curvature: errors at this ERRORDEF need less than "
                f"{allowed:.2g}. Make f more exact, by more digits or by averaging repeats."
            )
        try:
            found = measured_uncertainty(run.evaluator, run.state.point, run.origin.x, errordef, noise)
        except FunctionError as error:
            raise UserError(f"The curvature of f cannot be measured here: {error}") from error
        _record(run, uncertainty=found)
    assert run.uncertainty is not None
    return run.uncertainty


def _level_and_formulas(session: Context, run: Run, text: str) -> tuple[float | None, dict[str, Expression]]:
    """A release took any words after ERRORS, so those that mean nothing get a warning, and no refusal."""
    level, draft, problem, expressions = None, session.job.draft, run.stated_problem, {}
    try:
        level, text = _level_and_rest(text)
        formulas = parse_list(text, draft.functions) if text else []
    except UserError as error:
        warn_of_unused(session, "ERRORS", text, error.cause)
        return level, {}
    for formula in formulas:
        try:
            if Watch(formula, draft.definitions, problem).is_constant:
                raise UserError("It is a constant." if formula.free_names else "A level is written as 95%.")
            expressions[formula.text] = _of_variables(formula, draft)
        except UserError as error:
            warn_of_unused(session, "ERRORS", formula.text, error.cause)
    return level, expressions


def _of_variables(formula: Formula, draft: Draft) -> Expression:
    try:
        return Expression(formula, draft.definitions, draft.names, ())
    except UserError:
        raise UserError("Only a formula of the parameters has an error.") from None


@command(
    "ERRORS",
    Group.FITTING,
    "[95%] [formula, ...]",
    "show standard errors, intervals and correlations",
    examples=["ERRORS", "ERRORS 95%", "ERRORS tau*log(2), a*tau"],
)
def errors(session: Context, text: str) -> None:
    """The errors come from the curvature of f at the current point, along any constraints that are active. A level adds
    intervals, and formulas of the parameters or LET names get errors of their own. With SIGMA the errors take it as the
    true standard deviation of each row; without, they estimate that from the residuals, and intervals use Student's t.
    A parameter that is fixed, at a bound, or not determined by the data gets no error. A plain MINIMIZE needs SET
    ERRORDEF first. Where f is far from a parabola, PROFILE gives better intervals.
    """
    run = _run_with_errors(session, "ERRORS")
    level, expressions = _level_and_formulas(session, run, text)
    if not _may_spend(session, run, "Measuring the errors", _calls_for_errors(run)):
        return
    found, x = _uncertainty(session, run), run.state.point.x
    steps = _DIFFERENCE_STEP * np.fmax(found.errors, _DIFFERENCE_STEP * np.abs(x) * found.undetermined)
    derived = {name: (each.value(x, {}), found.error_of(each.gradient(x, steps))) for name, each in expressions.items()}
    _record(run, level=level or ONE_SIGMA, derived={**run.estimates.derived, **derived})
    for display in reports.errors(run, level, derived):
        session.show(display)
    session.journal.add(f"ERRORS {text}".strip())


def _variables(session: Context, run: Run, text: str) -> list[int]:
    """Those named, or else all that are not fixed."""
    names, bounds, text = run.problem.names, run.problem.bounds, session.job.draft.with_element_names(text)
    # A Python file may give its variables names with blanks in them.
    words = [part.strip() for part in text.split(",")]
    words = words if set(words) <= set(names) else re.findall(r"[^\s,]+", text)
    chosen = [word if word in names else _element(word, names) for word in words]
    for word in (each for each in chosen if each not in names):
        if re.fullmatch(r"[0-9.]+", word):
            raise UserError(f"There is no variable {shorten(word, 30)}. A level is written as 95%.")
        if word in session.job.draft.definitions or not (word.isidentifier() or did_you_mean(word, names)):
            raise UserError(f"PROFILE takes parameters, such as {names[0]}. ERRORS {shorten(word)} takes a formula.")
    check_names(chosen, names)
    indices = list(dict.fromkeys(map(names.index, chosen)))
    is_fixed = bounds.lower == bounds.upper
    if held := [names[index] for index in indices if is_fixed[index]]:
        raise UserError(f"A fixed variable has no profile: {listing(held)}.")
    if is_fixed.all():
        raise UserError("Every variable is fixed, so none has a profile.")
    return indices or np.flatnonzero(~is_fixed).tolist()


def _element(word: str, names: tuple[str, ...]) -> str:
    """The name of `x[2]` or of `a[left]`."""
    spellings = (re.sub(r"\[(\w+)\]$", rf"{joint}\1", word) for joint in ("", "_"))
    return next((each for each in spellings if each in names), word)


@command(
    "PROFILE",
    Group.FITTING,
    "[95%] [a, ...]",
    "find intervals from the profiles of f, and plot those",
    examples=["PROFILE", "PROFILE 95%", "PROFILE 90% tau, b"],
)
def profile(session: Context, text: str) -> None:
    """Holds each parameter at other values and solves again for the rest, until f has risen as far as the level asks,
    as MINUIT's MINOS does. The default level is 68.27%, one standard error. An end is open if f never rises so far. If
    f falls below the minimum on the way, PROFILE says where. Its solutions are no runs, and their calls count as extra.
    Workers follow several profiles at once. After a pause, the same command goes on. A plain MINIMIZE needs SET
    ERRORDEF first. CONTOUR then frames the confidence region at the same level.
    """
    show_profiles(session, text, f"PROFILE {text}".strip())


def show_profiles(session: Context, text: str, line: str) -> None:
    """Do as PROFILE does with this text, for the command `line`."""
    from interopt.session.drawings.confidence import profiles_picture

    level, rest = _level_and_rest(text)
    run, level = _run_with_errors(session, "PROFILE"), level or ONE_SIGMA
    indices, names = _variables(session, run, rest), run.problem.names
    known = run.estimates.intervals if run.estimates.profile_level == level else {}
    calls = sum(names[index] not in known for index in indices) * _POINTS * _GRADIENTS * (2 * len(names) - 1)
    if not _may_spend(session, run, "Profiling", calls + _calls_for_errors(run)):
        return
    session.show_status(is_running=True)
    try:
        found = _uncertainty(session, run)
        if not found.errordef > 0:
            cause = "The fit is exact" if found.degrees_of_freedom else "The fit has no degrees of freedom"
            raise UserError(f"{cause}, so the data say nothing about their scatter. State it with SIGMA.")
        if run.estimates.profile_level != level:
            _record(run, profile_level=level, profiles={})
        _record(run, level=level)
        solver = _follow_profiles(session, run, found, indices)
    except Paused:
        session.say(f"Paused. {line} goes on.", Tone.WARNING)
        raise
    finally:
        session.show_status()
    session.journal.add(line)
    if solver.failure:
        session.say(f"Where the function failed, it counts as undefined: {solver.failure}", Tone.WARNING)
    if lower := run.estimates.lower_point:
        least = solver.solve(run.problem, math.nan, [lower.x])
        for display in reports.lower_minimum(run, min(lower, least, key=lambda each: each.f)):
            session.show(display)
        return
    session.show(reports.profile_table(run, indices))
    picture = profiles_picture(run, indices)
    session.live_plot.open(session.job, picture, partial(_followed, picture, run.estimates))
    for display in reports.profile_remarks(run, indices):
        session.show(display)


def _followed(picture: Profiles, estimates: Estimates, run: Run) -> Profiles:
    return picture._replace(is_stale=not estimates.holds_for(run.state.point.x, run.settings))


def _follow_profiles(session: Context, run: Run, found: Uncertainty, indices: list[int]) -> "HeldSolver":
    """Follow each unfinished side. Every point is recorded at once, so that a pause loses none."""
    from interopt.engine.studies.uncertainty.held import HeldSolver
    from interopt.engine.studies.uncertainty.profile import Centre, Profile

    centre, names, lock = Centre.of(run, found), run.problem.names, threading.Lock()
    rise = found.interval_rise(run.estimates.profile_level)

    def sides_of(index: int) -> tuple[Side, Side]:
        return run.estimates.profiles.get(names[index], (Side(), Side()))

    def follow(index: int, sign: int, solver: "HeldSolver") -> None:
        steps = Profile(centre, index).follow(solver, sign, rise, sides_of(index)[sign > 0], is_drawn=True)
        while not run.estimates.lower_point and (side := next(steps, None)):
            with lock:
                low, high = sides_of(index)
                _record(
                    run, profiles={**run.estimates.profiles, names[index]: (low, side) if sign > 0 else (side, high)}
                )

    def show_progress() -> None:
        waiting = [index for index in indices if not all(side.end for side in sides_of(index))] or indices[-1:]
        session.show_progress(f"profile of {names[waiting[0]]}, {len(indices) - len(waiting) + 1} of {len(indices)}")
        if session.autosaver:
            session.autosaver.after_iteration()

    solver = HeldSolver(run, show_progress)
    solver.do_all([partial(follow, index, sign) for index in indices for sign in (-1, 1)])
    return solver
