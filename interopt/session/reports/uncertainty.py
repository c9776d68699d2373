"""What ERRORS and PROFILE say."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from interopt.engine.run import Run
from interopt.engine.uncertainty.covariance import ONE_SIGMA, Uncertainty
from interopt.engine.uncertainty.estimates import End, HeldMinimum, Side
from interopt.errors import listing, shorten
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Matrix, Vector
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import LossKind
from interopt.session.displays import Alert, Display, Grid, Message, Tone
from interopt.session.reports.families import FEW, large_families, outside
from interopt.session.reports.goodness import figures_of_merit
from interopt.store.text import number

_MOST_CORRELATED = 10
# The point of a lower minimum is given as a line to type for up to so many variables.
_MOST_TYPED = 50
# An end lies within this share of its distance from the points that it was interpolated from.
_NEAR_THE_END = 0.05


def percent(level: float) -> str:
    return "68.27%" if level == ONE_SIGMA else f"{100 * level:.14g}%"


def end_text(end: float, value: float) -> str:
    """An end of an interval, with the digits that show four of its distance from the value."""
    ratio = abs(end) / abs(end - value) if end != value and math.isfinite(end - value) else 1.0
    return number(end, min(4 + math.ceil(math.log10(max(ratio, 1.0))), 16))


def errors(
    run: Run, level: float | None = None, derived: Mapping[str, tuple[float, float]] | None = None
) -> Iterator[Display]:
    """With a level, the table has intervals. `derived` are the values and errors of formulas."""
    fit, found, names = run.problem.fit, run.uncertainty, run.problem.names
    assert found is not None
    quantile = found.quantile(level) if level else math.nan

    def row(name: str, value: float, error: float, reason: str) -> list[str]:
        ends = [end_text(value + sign * quantile * error, value) * math.isfinite(error) for sign in (-1, 1)]
        return [name, number(value), reason if math.isnan(error) else number(error, 5), *ends * bool(level)]

    rows = [["PARAMETER" if fit else "VARIABLE", "VALUE", "STANDARD ERROR"]]
    rows[0] += [f"{percent(level)} FROM", "TO"] if level else []
    x, families = run.state.point.x, large_families(run.problem) if len(names) > FEW and not fit else []
    for each in families:
        rows.append([each.span, _range(x[each.places]), _range(found.errors[each.places]), *["", ""] * bool(level)])
    for index in outside(families, len(names)):
        error = found.errors[index]
        reason = _why_no_error(run, found, index) if math.isnan(error) else ""
        rows.append(row(run.problem.label_of(index), x[index], error, reason))
    for text, (value, error) in (derived or {}).items():
        is_defined = math.isfinite(value)
        rows.append(row(shorten(text, 24), value, error if is_defined else math.nan, "not determined" * is_defined))
    yield Grid("THE FIT" if fit else "THE ERRORS", rows, (0,))
    if families and not derived:
        yield Message(f"ERRORS {families[0].element(0)} shows one element, and the JSON has all.", Tone.HINT)
    yield from _basis(fit, found) if fit else [_errordef(run, found)]
    yield from figures_of_merit(run)
    if level and math.isfinite(quantile):
        law = "Student's t" if found.is_estimated else "the normal law"
        text = f"Each interval reaches {number(quantile, 4)} errors to either side, by {law}."
        yield Message(f"{text} PROFILE {percent(level)} allows for an f that is no parabola.", Tone.HINT)
    if found.active:
        yield Message(f"The errors are those along {shorten(listing(found.active, 4), 200)}.", Tone.HINT)
    if derived and found.held.any():
        held = listing(names[index] for index in np.flatnonzero(found.held))
        yield Message(f"The formulas' errors take {held} as exact.", Tone.HINT)
    if found.undetermined.any():
        lost = [names[index] for index in np.flatnonzero(found.undetermined)]
        cause = f"tell {listing(lost)} apart" if len(lost) > 1 else f"determine {lost[0]}"
        text = f"The data cannot {cause}. FIX {lost[-1]}, or take it out of the model."
        yield Message(text if fit else f"The curvature of f cannot {cause}. FIX {lost[-1]}.", Tone.WARNING)
    yield from _correlations(names, found.correlations)
    yield from _doubt(run, "errors")


def _range(values: Vector) -> str:
    known = values[~np.isnan(values)]
    ends = dict.fromkeys(number(end, 4) for end in (known.min(), known.max())) if len(known) else ()
    lacking = f"none for {len(values) - len(known):,}" * (len(known) < len(values))
    return ", ".join(filter(None, (" to ".join(ends), lacking)))


def _why_no_error(run: Run, found: Uncertainty, index: int) -> str:
    bounds = run.problem.bounds
    if run.problem.names[index] in run.settings.fixed:
        return "fixed"
    if not found.held[index]:
        return "not determined"
    return "constrained" if bounds.lower[index] < run.state.point.x[index] < bounds.upper[index] else "at its bound"


def _errordef(run: Run, found: Uncertainty) -> Message:
    change = "fall" if run.problem.maximize else "rise"
    return Message(f"ERRORDEF = {number(found.errordef, 6)}: one standard error makes f {change} by that much.")


def _basis(fit: Fit, found: Uncertainty) -> Iterator[Display]:
    """What the errors of a fit rest on."""
    freedom = f"DEGREES OF FREEDOM = {found.degrees_of_freedom:,}"
    if fit.kind is LossKind.LIKELIHOOD:
        yield Message("The errors come from the curvature of the log-likelihood.", Tone.HINT)
    elif not found.degrees_of_freedom:
        yield Message(f"{freedom}, so the data say nothing about their own scatter.", Tone.WARNING)
    elif fit.kind is LossKind.POISSON:
        yield Message(f"{freedom}   DEVIANCE/DOF = {number(found.deviation**2, 5)}")
        yield Message("The errors take the rows as counts, which scatter by the root of the model.", Tone.HINT)
    elif fit.kind is LossKind.ROBUST:
        yield Message(freedom)
        yield Message("The errors are Huber's, from the scatter of the rows with the outliers damped.", Tone.HINT)
    elif fit.sigma is None:
        yield Message(f"{freedom}   RESIDUAL DEVIATION = {number(found.deviation, 6)}")
        yield Message("Without SIGMA, the errors take that deviation as the error of every row.", Tone.HINT)
    else:
        yield Message(
            f"{freedom}   CHI²/DOF = {number(found.deviation**2, 5)}   RESIDUAL DEVIATION = "
            f"{number(found.deviation, 5)} SIGMA"
        )
        scaling = f"If SIGMA gives only relative weights, multiply them by {number(found.deviation, 3)}."
        yield Message(
            f"The errors take SIGMA as absolute: the true standard deviation of each row. {scaling}", Tone.HINT
        )


def _correlations(names: tuple[str, ...], matrix: Matrix) -> Iterator[Display]:
    known = np.flatnonzero(np.isfinite(np.diag(matrix))).tolist()
    if len(known) > _MOST_CORRELATED:
        pairs = sorted(((a, b) for a in known for b in known if a < b), key=lambda pair: -abs(matrix[pair]))
        strongest = [[f"{names[a]}, {names[b]}", f"{matrix[a, b]:.4f}"] for a, b in pairs[:_MOST_CORRELATED]]
        yield Grid("", [["STRONGEST CORRELATIONS", ""], *strongest], (0,))
    elif len(known) > 1:
        rows = [[names[a], *(f"{matrix[a, b]:.4f}" * (b < a) for b in known[:-1])] for a in known[1:]]
        yield Grid("", [["CORRELATION", *(names[b] for b in known[:-1])], *rows], (0,))


def _doubt(run: Run, what: str) -> Iterator[Display]:
    if run.termination.verdict.outcome != Outcome.MINIMUM:
        yield Message(
            f"This point is not known to be a minimum, so the {what} may mean little. SOLVE goes on.", Tone.WARNING
        )


def side_text(side: Side, value: float) -> str:
    if math.isnan(side.value):
        return "open" if side.end is End.OPEN else "not found"
    return end_text(side.value, value)


def profile_table(run: Run, indices: list[int]) -> Grid:
    estimates = run.estimates
    rows = [["PARAMETER" if run.problem.fit else "VARIABLE", "VALUE", "MINUS", "PLUS", "FROM", "TO"]]
    for index in indices:
        name, value = run.problem.names[index], float(estimates.x[index])
        sides = estimates.profiles[name]
        reaches = [
            (sign * (side.value != value) + number(abs(side.value - value), 4)) * math.isfinite(side.value)
            for sign, side in zip("-+", sides, strict=True)
        ]
        rows.append([name, number(value, 8), *reaches, *(side_text(side, value) for side in sides)])
    return Grid(f"PROFILE INTERVALS AT {percent(estimates.profile_level)}", rows, (0,))


def profile_remarks(run: Run, indices: list[int]) -> Iterator[Display]:
    found, estimates = run.uncertainty, run.estimates
    assert found is not None
    rise, change = found.interval_rise(estimates.profile_level), "fallen" if run.problem.maximize else "risen"
    law = "the F test" if found.is_estimated else "the χ² law"
    yield Message(f"An interval ends where f has {change} by {number(rise, 4)}, as {law} asks.", Tone.HINT)
    for index in indices:
        name = run.problem.names[index]
        for which, side in zip(("lower", "upper"), estimates.profiles[name], strict=True):
            if text := _remark(run, index, which, side, rise, change):
                yield Message(text, Tone.WARNING)
    yield from _doubt(run, "intervals")


def _remark(run: Run, index: int, which: str, side: Side, rise: float, change: str) -> str:
    name, value = run.problem.names[index], float(run.state.point.x[index])
    if side.end is End.OPEN:
        last = side.points[-1]
        so_far = max(last.f - run.state.point.objective, 0.0)
        amount = (
            f"has {change} by only {number(so_far, 3)} of {number(rise, 3)}" if so_far > 1e-6 * rise else "is level"
        )
        return f"{name} has no {which} limit at this level: as far as {name} = {number(last.value, 3)}, f {amount}."
    if side.end is End.NOT_FOUND:
        return f"The {which} end of {name} was not found in {len(side.points)} tries. f may be rough there."
    if side.end is End.BOUND:
        return f"The {which} end of {name} is its bound: f has not {change} far enough there."
    if side.end is End.EDGE:
        beyond = "no point is feasible, or f is undefined" if run.problem.constraints else "f is undefined"
        return f"The {which} end of {name} is an edge: f has not {change} far enough, but beyond it {beyond}."
    near = (each for each in side.points if abs(each.value - side.value) <= _NEAR_THE_END * abs(side.value - value))
    if any(not each.is_minimum for each in near):
        return f"At the {which} end of {name} the others reached no verified minimum, so it may lie farther out."
    return ""


def lower_minimum(run: Run, point: HeldMinimum) -> Iterator[Display]:
    problem = run.problem
    kind = "higher maximum" if problem.maximize else "lower minimum"
    kind = kind if point.is_minimum else f"{kind.split()[0]} point"
    place = listing((f"{name} = {number(value, 6)}" for name, value in zip(problem.names, point.x, strict=True)), 6)
    values = f"f = {number(problem.sign * point.f, 8)} at {place}, against {number(run.row.f, 8)} here"
    yield Alert(f"WARNING: PROFILE found a {kind}: {values}. So there are no intervals.", Tone.WARNING)
    if problem.size <= _MOST_TYPED:
        start = ", ".join(number(value, 10) for value in point.x)
        yield Message(f"NEW RUN {start} goes there. Then SOLVE, and PROFILE again.", Tone.HINT)
