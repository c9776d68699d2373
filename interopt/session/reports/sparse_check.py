"""What CHECK found on a large problem, in plain words."""

from collections.abc import Iterator

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.sparse_diagnosis import SparseDiagnosis
from interopt.engine.verdict.sparse.conditions import BALANCED
from interopt.engine.verdict.sparse.curvature import FLAT
from interopt.engine.verdict.wording import Words, mainly
from interopt.errors import counted, listing, shorten
from interopt.methods.point import violations
from interopt.numerics.arrays import Indices
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.session.reports.check import MULTIPLIER_ADVICE, fault, fine, gradient_findings, heading
from interopt.store.text import number

# Rows whose gradients differ by this factor are poorly scaled.
_POOR_SCALING = 1e8
_MOST_ROWS, _MOST_NAMED = 6, 3


@np.errstate(all="ignore")
def findings(run: Run, found: SparseDiagnosis) -> list[Display]:
    return [
        heading(run),
        _sizes(found),
        *gradient_findings(run, found.check),
        *_kinks(run),
        *_rows(run, found),
        _slope(run, found),
        _curvature(run, found),
        *_active(run, found),
    ]


def _labels(run: Run, rows: Indices) -> str:
    more = f" and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
    return "; ".join(shorten(run.evaluator.rows.label(row), 70) for row in rows[:_MOST_NAMED].tolist()) + more


def _sizes(found: SparseDiagnosis) -> Message:
    conditions, hessian = found.conditions, found.curvature.hessian
    equations = int(conditions.equality.sum())
    counts = {"variable": conditions.size, "equation": equations, "other constraint": conditions.count - equations}
    entries = [f"{len(conditions.jacobian.values):,} in the Jacobian"] * bool(conditions.count)
    entries += [f"{len(hessian.values):,} in the Hessian's triangle"] if hessian else []
    sizes = listing(counted(count, noun) for noun, count in counts.items() if count)
    return Message(f"- Size: {sizes}." + f" Entries: {listing(entries)}." * bool(entries))


def _kinks(run: Run) -> Iterator[Display]:
    if run.problem.from_formula and not run.problem.is_smooth_formula:
        advice = "State it without: for abs(r), minimize a new variable t subject to -t <= r <= t."
        yield fault(
            "Smoothness", "a variable passes through abs, max, if or the like, whose kinks stop the methods.", advice
        )


def _rows(run: Run, found: SparseDiagnosis) -> Iterator[Display]:
    conditions, values, label = found.conditions, run.state.point.constraints, run.evaluator.rows.label
    if not conditions.count:
        return
    if len(found.wrong_rows):
        text = f"yours disagrees with differences in {_labels(run, found.wrong_rows)}."
        yield fault("Jacobian", text, "Mend that jac and LOAD the file again.")
    elif not run.problem.from_formula:
        yield fine("Jacobian", "yours agrees with differences along a random move.")
    amounts = violations(values, conditions.equality) * conditions.violated(values)
    if amounts.any():
        worst = f"{label(int(amounts.argmax()))}, by {amounts.max():.3g}"
        text = f"{np.count_nonzero(amounts):,} violated, most of all {worst}."
        yield fault("Constraints", text, "SOLVE looks for a feasible point, and says if there is none.")
    else:
        yield fine("Constraints", "all are met.")
    if len(found.dependent_rows):
        text = f"these follow from other active ones here, or contradict them: {_labels(run, found.dependent_rows)}."
        yield fault("Dependence", text, "Their multipliers are then not unique. Leave out what is stated twice.")
    steepest, flattest = int(conditions.row_norms.argmax()), int(conditions.row_norms.argmin())
    if (ratio := conditions.row_norms[steepest] / conditions.row_norms[flattest]) > _POOR_SCALING:
        text = f"poor. {label(steepest)} is {ratio:.0e} times as steep as {label(flattest)}."
        yield fault("Scaling", text, "INTERIOR evens out much of that. If it stalls, change the units.")


def _slope(run: Run, found: SparseDiagnosis) -> Message:
    conditions, gain = found.conditions, found.conditions.gap + found.curvature.newton_gain
    if not conditions.is_defined:
        return fault(
            "Slope", "a derivative is undefined here.", "Start elsewhere, or add a bound that keeps clear of it."
        )
    if gain <= found.accuracy and (conditions.imbalance <= BALANCED or found.curvature.measured):
        return fine("Slope", f"the KKT conditions hold, and f can gain only about {gain:.1g}.")
    name = run.problem.label_of(np.abs(conditions.residual).argmax())
    parts = [f"the KKT residual is {conditions.imbalance:.2g} of the slope, most in {name}"] * (
        conditions.imbalance > BALANCED
    )
    parts += [f"the duality gap is {conditions.gap:.2g}"] * (conditions.gap > found.accuracy)
    text = ", and ".join(parts) or f"f can still gain about {gain:.2g}"
    return Message(f"- Slope: {text}.", Tone.PLAIN, ["SOLVE goes on from here."])


def _curvature(run: Run, found: SparseDiagnosis) -> Message:
    curvature, words = found.curvature, Words(run.problem)
    if not curvature.measured:
        return fine("Curvature", "the active constraints leave no direction free.")
    where = mainly(run.problem, curvature.directions[0])
    if curvature.downward:
        text = f"f curves {words.downward} in {counted(curvature.downward, 'free direction')}, most along {where}."
        return fault("Curvature", text, "SOLVE goes on from here, unless constraints block all such ways.")
    if curvature.values[0] <= FLAT * curvature.unit:
        text = f"f is flat along {where}, which it does not pin down here."
        return fault("Curvature", text, "FIX takes a variable out. The verdict of SOLVE searches such directions.")
    scope = (
        "every free direction, by the inertia"
        if curvature.is_complete
        else f"all {curvature.measured} directions probed"
    )
    return fine("Curvature", f"f curves {words.upward} in {scope}. It is flattest along {where}.")


def _active(run: Run, found: SparseDiagnosis) -> Iterator[Display]:
    conditions, problem = found.conditions, run.problem
    (rows, held), (of_rows, of_bounds) = conditions.active(), conditions.multipliers()
    held = held & ~conditions.fixed
    if not rows.any() and not held.any():
        return
    counts = {"constraint": int(rows.sum()), "bound": int(held.sum())}
    text = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    yield Message(f"- Active: {text}.", Tone.PLAIN, [MULTIPLIER_ADVICE])
    every, table = np.concatenate([of_rows, np.abs(of_bounds) * held]), []
    for index in np.argsort(-np.abs(every), kind="stable")[: min(_MOST_ROWS, np.count_nonzero(every))].tolist():
        if (variable := index - conditions.count) < 0:
            label = run.evaluator.rows.label(index)
        else:
            side, limits = (">=", problem.bounds.lower) if of_bounds[variable] > 0 else ("<=", problem.bounds.upper)
            label = f"{problem.label_of(variable)} {side} {number(limits[variable])}"
        table.append([label, number(every[index], 5)])
    if table:
        yield Grid("", [["THOSE THAT COST MOST", "MULTIPLIER"], *table], (0,))
