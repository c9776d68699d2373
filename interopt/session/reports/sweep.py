"""A sweep in words: its table, the changes of the active constraints, and the values that have no answer."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from interopt.engine.run import Run
from interopt.engine.studies.active import Active
from interopt.engine.studies.sweep import Change, answer_of, value_of
from interopt.errors import listing, shorten
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Mask
from interopt.problems.formula.names import stem
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.session.pictures import SweepPlot
from interopt.store.text import number

# A longer table is thinned to about so many rows.
_MOST_ROWS = 60
# So many changes, and so many stretches without an answer, are told.
_MOST_TOLD = 12
# A change names so many constraints, and so many members of one family.
_MOST_NAMED, _MOST_MEMBERS = 4, 2
_LABEL_WIDTH = 40


def outcome_of(run: Run) -> str:
    """As a table has it. A run that could not begin has no f."""
    outcome = run.termination.verdict.outcome
    return "undefined" if outcome == Outcome.ERROR and run.start.f == np.inf else outcome


def change_text(change: Change) -> str:
    """As in `active: x <= 3; no longer active: y >= 0`."""
    pairs = list(zip(change.was_active, change.is_active, strict=True))
    gained = _names(change.after, Active(*(now & ~was for was, now in pairs)))
    lost = _names(change.before, Active(*(was & ~now for was, now in pairs)))
    parts = [(gained, "now active"), (lost, "no longer active")]
    return "; ".join(f"{words}: {listing(names, _MOST_NAMED)}" for names, words in parts if names)


def _names(run: Run, chosen: Active) -> list[str]:
    """The constraints and bounds, with many of one family as their number."""
    rows, names = run.evaluator.rows, []
    chosen_rows = np.flatnonzero(chosen.rows)
    for owner in np.unique(rows.owners[chosen_rows]):
        members = chosen_rows[rows.owners[chosen_rows] == owner]
        if len(members) > _MOST_MEMBERS:
            names.append(f"{len(members):,} of {shorten(rows.constraints[owner].label, _LABEL_WIDTH)}")
        else:
            names += map(rows.label, members)
    return names + _bound_names(run, chosen.lower, is_lower=True) + _bound_names(run, chosen.upper, is_lower=False)


def _bound_names(run: Run, chosen: Mask, *, is_lower: bool) -> list[str]:
    problem = run.problem
    side, sign, limits = ("lower", ">=", problem.bounds.lower) if is_lower else ("upper", "<=", problem.bounds.upper)
    by_family = defaultdict(list)
    for index in np.flatnonzero(chosen):
        by_family[stem(problem.names[index])].append(index)
    names = []
    for family, members in by_family.items():
        if len(members) > _MOST_MEMBERS:
            names.append(f"{len(members):,} {side} bounds of {family}")
        else:
            names += [f"{problem.names[index]} {sign} {number(limits[index], 6)}" for index in members]
    return names


def table(plot: SweepPlot, runs: Sequence[Run]) -> Grid:
    """`runs` are those of the plot's values."""
    has_active = any(Active.of(run).total for run in runs if answer_of(run))
    letters = {mark.after: mark.letter for mark in plot.marks}
    headings = [shorten(each.name, 20) for each in plot.curves[1:]]
    rows = [[plot.name, "RUN", "OUTCOME", "FUNC VALUE", *["ACTIVE"] * has_active, *headings]]
    places = _rows_to_show(plot)
    for place in places:
        run, values = runs[place], [each.values[place] for each in plot.curves]
        cells = ["-" if np.isnan(value) else number(value, 6 if column else 8) for column, value in enumerate(values)]
        active = f"{Active.of(run).total:,} {letters.get(place, '')}".strip() if answer_of(run) else "-"
        row = [number(plot.values[place], 8), str(plot.runs[place]), plot.outcomes[place], cells[0]]
        rows.append([*row, *[active] * has_active, *cells[1:]])
    shown = f", {len(places)} SHOWN" * (len(places) < len(runs))
    return Grid(f"SWEEP OF {plot.name} OVER {len(runs)} VALUES{shown}", rows, (2, 4) if has_active else (2,))


def _rows_to_show(plot: SweepPlot) -> list[int]:
    """Even ones, and those on either side of the changes that are told."""
    count = len(plot.values)
    even = np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int).tolist()
    return sorted({*even, *(place for mark in plot.marks[:_MOST_TOLD] for place in (mark.before, mark.after))})


def remarks(plot: SweepPlot, runs: Sequence[Run]) -> Iterator[Display]:
    for mark in plot.marks[:_MOST_TOLD]:
        between = " and ".join(number(plot.values[place], 6) for place in (mark.before, mark.after))
        yield Message(f"{mark.letter}  Between {plot.name} = {between}, {mark.text}.")
    if len(plot.marks) > _MOST_TOLD:
        yield Message(f"The active constraints change {len(plot.marks):,} times in all.")
    stretches = [(outcome, list(group)) for outcome, group in groupby(runs, outcome_of) if outcome != Outcome.MINIMUM]
    for outcome, (first, *others) in stretches[:_MOST_TOLD]:
        values = " to ".join(number(value_of(run), 6) for run in (first, *others[-1:]))
        reason = f"At {number(value_of(first), 6)}: " * bool(others) + first.termination.verdict.reason
        yield Message(f"{plot.name} = {values}: {outcome}. {reason}", Tone.WARNING)
