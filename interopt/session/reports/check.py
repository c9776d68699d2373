"""What CHECK found, in plain words. Each finding names the command that would help."""

from collections.abc import Iterator

import numpy as np

from interopt.engine.derivatives.checking import MOST_CHECKED, GradientCheck
from interopt.engine.feasibility.least_violation import FEASIBILITY_TOLERANCE
from interopt.engine.run import Run
from interopt.engine.studies.diagnosis import Diagnosis
from interopt.engine.verdict.thresholds import MARGIN, SIGNIFICANT
from interopt.errors import counted, listing
from interopt.methods.point import violations
from interopt.numerics.arrays import Matrix, Vector, all_finite
from interopt.session.displays import Definitions, Display, Grid, Message, Tone
from interopt.store.text import number

# Ratios of curvature: between two variables' own, and between directions once the variables are scaled.
_POOR_SCALING = 1e6
_NEARLY_FLAT = 1e-8
# Beyond this condition number, steepest descent needs thousands of iterations.
_NARROW_VALLEY = 1e3
# A direction is described by the variables that make up at least this share of it.
_MAIN_SHARE = 0.2
# A gain is worth a mention above these shares of |f| and of the total decrease; SOLVE leaves less.
_GAIN_OF_F, _GAIN_OF_DECREASE = 1e-9, 1e-12
# A curvature below this share of the largest is lost in its rounding.
_LOST = 1e-16
_MOST_ROWS = 12
MULTIPLIER_ADVICE = "A multiplier is what f gains for each unit that its constraint is relaxed."


def fine(topic: str, text: str) -> Message:
    return Message(f"✓ {topic}: {text}")


def fault(topic: str, text: str, help_words: str) -> Message:
    return Message(f"! {topic}: {text}", Tone.WARNING, [help_words])


def heading(run: Run) -> Definitions:
    return Definitions(f"CHECK AT ITERATION {run.state.iteration}, F = {number(run.row.f)}", [])


@np.errstate(all="ignore")
def findings(run: Run, found: Diagnosis) -> list[Display]:
    return list(_findings(run, found))


def _findings(run: Run, found: Diagnosis) -> Iterator[Display]:
    yield heading(run)
    yield from gradient_findings(run, found.check)
    if found.is_noisy:
        text = (
            f"f scatters by about {found.noise:.0e}, far above its rounding, which misleads differences and "
            "line searches."
        )
        yield fault("Noise", text, "SOLVE allows for it. So does CONDITION SIMPLEX.")
    else:
        yield fine("Noise", "none beyond rounding.")
    if found.hessian is None or found.hessian_error_bound is None:
        reason = "no variable is free" if not found.free else "there are too many variables, or f is not smooth here"
        yield Message(f"- Scaling and curvature were not measured: {reason}.", Tone.HINT)
    else:
        names = [run.problem.names[index] for index in found.free]
        yield _scaling(names, found.hessian, found.hessian_error_bound)
        yield from _curvature(run, found, names, found.hessian, found.hessian_error_bound)
    yield from _constraints(run, found)


def gradient_findings(run: Run, check: GradientCheck) -> Iterator[Display]:
    problem = run.problem
    if problem.from_formula or not problem.gradient:
        yield fine(
            "Gradient",
            "exact, from the formula." if problem.from_formula else "none was given, so differences are used.",
        )
        return
    wrong, components, checked = check.wrong, check.components, check.checked
    if not wrong:
        scope = (
            f"all {checked:,}" if checked == problem.size else f"the {checked:,} of {problem.size:,} that were checked"
        )
        yield fine(
            "Gradient",
            f"yours agrees with differences in {scope} components." if checked else "it could not be checked here.",
        )
        return
    names = listing(problem.names[each.variable] for each in wrong)
    scope = f" Only {checked:,} of {problem.size:,} were checked." * (MOST_CHECKED < problem.size != checked)
    yield fault(
        "Gradient",
        f"yours is wrong in {names}.{scope}",
        "Mend grad and LOAD the file again, or CONDITION GPAR=AUTO for differences.",
    )
    rows = [["VARIABLE", "YOURS", "DIFFERENCES", ""]]
    for each in (components if problem.size <= _MOST_ROWS else wrong)[:_MOST_ROWS]:
        values = (number(problem.sign * value, 7) for value in (each.given, each.measured))
        rows.append([problem.names[each.variable], *values, "wrong" if each.is_wrong else "agrees"])
    yield Grid("", rows, (0, 3))


def _scaling(names: list[str], hessian: Matrix, error_bound: Matrix) -> Message:
    diagonal = np.abs(np.diag(hessian))
    resolved = np.flatnonzero(diagonal > MARGIN * np.diag(error_bound))
    if len(resolved) < 2 or diagonal[resolved].max() < _POOR_SCALING * diagonal[resolved].min():
        return fine("Scaling", "f responds to the variables on similar scales.")
    most, least = resolved[diagonal[resolved].argmax()], resolved[diagonal[resolved].argmin()]
    ratio = np.sqrt(diagonal[most]) / np.sqrt(diagonal[least])
    text = f"poor. A step in {names[most]} counts for {ratio:.0e} times as much as the same step in {names[least]}."
    return fault(
        "Scaling", text, "SOLVE and CONDITION BFGS scale by themselves; for the older methods, change the units."
    )


def _mainly(names: list[str], direction: Vector) -> list[str]:
    shares = np.abs(direction) / np.abs(direction).max()
    return [name for name, share in zip(names, shares, strict=True) if share > _MAIN_SHARE]


def _units(hessian: Matrix, error_bound: Matrix, scales: Vector) -> Vector:
    """Units in which each variable's own curvature is 1, so that poor scaling is not taken for flatness.

    A variable whose curvature is lost beside the others' keeps its size as its unit, and so shows as flat.
    """
    diagonal, largest = np.abs(np.diag(hessian)), float(np.abs(hessian * scales * scales[:, None]).max()) or 1.0
    is_lost = (diagonal <= MARGIN * np.diag(error_bound)) | (diagonal * scales**2 <= _LOST * largest)
    return np.where(is_lost, scales / np.sqrt(largest), 1 / np.sqrt(diagonal))


def _curvature(run: Run, found: Diagnosis, names: list[str], hessian: Matrix, error_bound: Matrix) -> Iterator[Display]:
    eigenvalues = np.sort(run.problem.sign * np.linalg.eigvalsh(hessian))
    yield Message(f"- The Hessian's eigenvalues: {listing(number(value, 3) for value in eigenvalues)}.")
    if found.multipliers.any():
        yield Message(
            "- They are those of f alone. Along active constraints, the verdict of SOLVE judges the curvature.",
            Tone.HINT,
        )
        return
    units = _units(hessian, error_bound, found.scales[found.free])
    if not all_finite(hessian * units * units[:, None]):
        return
    values, vectors = np.linalg.eigh(hessian * units * units[:, None])
    limits = np.maximum(
        _NEARLY_FLAT, np.einsum("ik,ij,jk->k", np.abs(vectors), error_bound * units * units[:, None], np.abs(vectors))
    )
    downward, flat = values < -limits, np.abs(values) <= limits
    if downward.any():
        sense = "upward" if run.problem.maximize else "downward"
        text = (
            f"f curves {sense} along {listing(_mainly(names, vectors[:, 0]))}, so this is no "
            f"{'maximum' if run.problem.maximize else 'minimum'}."
        )
        yield fault("Curvature", text, "SOLVE goes on from here, and so does CONDITION NEWTON.")
    if flat.any():
        involved = _mainly(names, np.linalg.norm(vectors[:, flat], axis=1))
        text = (
            f"f is flat in {counted(int(flat.sum()), 'direction')}, made of {listing(involved)}, which it does not "
            "pin down here."
        )
        view = f"SLICE {involved[0]}" if len(involved) == 1 else f"CONTOUR {involved[0]}, {involved[1]}"
        yield fault(
            "Curvature",
            text,
            f"{view} shows it. FIX {involved[-1]} takes one out; on a plateau, MULTISTART 20 looks elsewhere.",
        )
    if downward.any() or flat.any():
        return
    if values[-1] > _NARROW_VALLEY * values[0]:
        first, *others = _mainly(names, vectors[:, 0])
        text = (
            f"a narrow valley along {listing([first, *others])}, {np.sqrt(values[-1] / values[0]):.0f} times as "
            "long as wide."
        )
        view = f"CONTOUR {first}, {others[0]} shows it. " if others else ""
        yield Message(f"- Curvature: {text}", Tone.PLAIN, [f"{view}GRAD crawls in it; SOLVE does not."])
    else:
        yield fine("Curvature", f"f curves {'downward' if run.problem.maximize else 'upward'} in every free direction.")
    gain = float(np.sum((found.gradient[found.free] * units @ vectors) ** 2 / values)) / 2
    total_decrease = abs(run.origin.objective - run.state.point.objective)
    if gain > max(_GAIN_OF_F * abs(run.row.f), _GAIN_OF_DECREASE * total_decrease, SIGNIFICANT * found.noise):
        yield Message(
            f"- Slope: by this curvature, f can still gain about {gain:.2g}.", Tone.PLAIN, ["SOLVE goes on from here."]
        )


def _constraints(run: Run, found: Diagnosis) -> Iterator[Display]:
    problem, point, rows = run.problem, run.state.point, run.evaluator.rows
    if not problem.is_constrained:
        return
    missing = violations(point.constraints, rows.equality)
    if (missing > FEASIBILITY_TOLERANCE).any():
        text = f"{rows.label(int(missing.argmax()))} is violated by {missing.max():.3g}."
        yield fault("Constraints", text, "SOLVE looks for a feasible point, and says if there is none.")
    table = [[label, number(each, 5)] for label, each in zip(rows.labels, found.multipliers, strict=True) if each]
    for index in np.flatnonzero((found.bound_multipliers != 0) | (problem.bounds.lower == problem.bounds.upper)):
        name, value, lower, upper = (
            problem.names[index],
            point.x[index],
            problem.bounds.lower[index],
            problem.bounds.upper[index],
        )
        side = (
            f"= {number(lower)} (fixed)"
            if lower == upper
            else f">= {number(lower)}"
            if value - lower < upper - value
            else f"<= {number(upper)}"
        )
        table.append([f"{name} {side}", "" if lower == upper else number(abs(found.bound_multipliers[index]), 5)])
    if not table:
        yield fine("Constraints", "none is active.")
        return
    advice = f"{MULTIPLIER_ADVICE} CONTOUR shows them."
    yield Message(
        f"- Constraints: {len(table)} active.",
        Tone.PLAIN,
        [advice + " RELEASE frees a fixed variable." * bool(run.settings.fixed)],
    )
    more = [["…", ""]] * (len(table) > 2 * _MOST_ROWS)
    yield Grid("", [["ACTIVE CONSTRAINT", "MULTIPLIER"], *table[: 2 * _MOST_ROWS], *more], (0,))
