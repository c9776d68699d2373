"""Pictures of families of variables. They show x itself, and so take no call."""

import re
from functools import partial

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.active import Active
from interopt.errors import UserError, did_you_mean, listing, shorten
from interopt.numerics.arrays import Indices, Vector
from interopt.problems.draft import Draft
from interopt.problems.formula.families import VariableFamily
from interopt.problems.problem import Problem
from interopt.session.context import Context
from interopt.session.job_state import JobState
from interopt.session.pictures import FamilyCurve, FamilyMap, FamilyPlot
from interopt.session.reports.family_views import MOST_CURVES, Choice, by_base, counters_of, families_of, telling_plots

# A map has no more cells along a side than a figure has pixels. Beyond that, neighbouring subscripts share one.
_MOST_CELLS = 1000


def _by_base(draft: Draft, problem: Problem) -> dict[str, VariableFamily]:
    return by_base(families_of(draft, problem))


def _parse(text: str, known: dict[str, VariableFamily]) -> Choice:
    """`y`, `p, v` or `y AGAINST x`. A family may be written with its indices, as in `u[i, j]`."""
    words = re.findall(r"[^\s,]+", re.sub(r"\[[\s,]*(?:[^\W\d]\w*[\s,]*)*\]", " ", text))
    choice = Choice(tuple(dict.fromkeys(words)))
    if len(words) > 2 and words[-2].upper() == "AGAINST" and words[-2] not in known:
        choice = Choice(tuple(dict.fromkeys(words[:-2])), words[-1])
    for word in (each for each in (*choice.bases, choice.against) if each and each not in known):
        hint = did_you_mean(word, known) or f" PLOT takes runs' numbers, or the families {listing(sorted(known))}."
        hint = " Write it as in PLOT y AGAINST x." if word.upper() == "AGAINST" else hint
        raise UserError(f"There is no family {shorten(word, 30)}.{hint}")
    if not choice.bases:
        raise UserError(f"PLOT takes runs' numbers, or the families {listing(sorted(known))}.")
    if cause := _why_not(choice, known):
        raise UserError(cause)
    return choice


def _why_not(choice: Choice, known: dict[str, VariableFamily]) -> str:
    """Empty if the choice can be drawn."""
    bases = [each for each in (*choice.bases, choice.against) if each]
    if not known.keys() >= set(bases):
        return "The problem has other families."
    for family in map(known.__getitem__, bases):
        if family.subscripts.shape[1] > 2:
            return f"{family.span} has more than two indices, so it cannot be drawn."
        if family.subscripts.shape[1] == 2 and len(bases) > 1:
            return f"{family.span} has two indices, so it is drawn alone, as a map: PLOT {family.base}."
        if choice.against and not np.isin(family.subscripts, known[choice.against].subscripts).any():
            return f"{family.span} and {known[choice.against].span} have no subscript in common."
    return f"A plot shows at most {MOST_CURVES} families." if len(choice.bases) > MOST_CURVES else ""


def _suits(job: JobState, choice: Choice, problem: Problem) -> bool:
    return not _why_not(choice, _by_base(job.draft, problem))


def _of_members(family: VariableFamily, values: Vector, otherwise: float) -> Vector:
    """For each element, its variable's entry. One that LET defines has none."""
    return np.where(family.places < 0, otherwise, values[family.places])


@np.errstate(all="ignore")
def _picture(job: JobState, choice: Choice, run: Run) -> FamilyPlot | FamilyMap:
    problem, x = run.stated_problem, run.state.point.x
    known, active = _by_base(job.draft, problem), Active.of(run)
    first, at_bound = known[choice.bases[0]], (active.lower | active.upper).astype(float)
    lines = [each.line for each in telling_plots(families_of(job.draft, problem))]
    lines = lines if choice.line in lines else [*lines, choice.line]
    neighbours = tuple(lines[(lines.index(choice.line) + step) % len(lines)] for step in (-1, 1) if len(lines) > 1)
    counters = counters_of(first, problem)
    if len(counters) == 2:
        (across, columns), (up, rows) = (_cells(each) for each in first.subscripts.T)
        elements = np.full((len(up), len(across)), -1)
        values, is_held = first.values(x), _of_members(first, at_bound, 0) > 0
        # Of the elements that share a cell, the one farthest from the median comes last, and so stays.
        order = np.argsort(np.abs(values - np.median(np.nan_to_num(values))))
        elements[rows[order], columns[order]] = order
        return FamilyMap(first.base, counters, across, up, elements, first.subscripts, values, is_held, neighbours)
    curves = []
    for family in map(known.__getitem__, choice.bases):
        subscripts, mine = family.subscripts[:, 0], np.arange(len(family.places))
        xs = start_xs = subscripts.astype(float)
        if choice.against:
            other = known[choice.against]
            subscripts, mine, theirs = np.intersect1d(subscripts, other.subscripts[:, 0], return_indices=True)
            xs, start_xs = other.values(x)[theirs], other.values(run.start.x)[theirs]
        start = (start_xs, family.values(run.start.x)[mine]) if run.state.iteration else None
        bounds = [_of_members(family, each, np.nan)[mine] for each in (problem.bounds.lower, problem.bounds.upper)]
        is_held = _of_members(family, at_bound, 0)[mine] > 0
        curves.append(FamilyCurve(family.base, subscripts, xs, family.values(x)[mine], is_held, bounds, start))
    return FamilyPlot(counters[0], choice.against, curves, neighbours)


def _cells(subscripts: Indices) -> tuple[Indices, Indices]:
    """Along one side of a map: each cell's subscript, and each element's cell."""
    distinct, ranks = np.unique(subscripts, return_inverse=True)
    stride = -(-len(distinct) // _MOST_CELLS)
    return distinct[::stride], ranks // stride


def show_families(session: Context, text: str) -> None:
    """Draw what the words after PLOT name."""
    job = session.job
    choice = _parse(text, _by_base(job.draft, job.draft.problem))
    redraw = partial(_picture, job, choice)
    session.live_plot.open(job, redraw(session.run()), redraw, partial(_suits, job, choice))
    session.journal.add(choice.line)


def offer_families(session: Context) -> None:
    """On a screen, open the most telling plot of the families, unasked."""
    job = session.job
    for choice in telling_plots(job.draft.families)[:1]:
        session.live_plot.offer(job, partial(_picture, job, choice), partial(_suits, job, choice))
