"""Whether a fit is any good, and how the fits of the same rows compare."""

import math
from collections.abc import Iterator, Sequence

from interopt.engine.run import Run
from interopt.errors import counted, listing, shorten
from interopt.methods.verdict import Outcome
from interopt.problems.fit.goodness.assessment import Goodness
from interopt.problems.fit.statement import LossKind
from interopt.session.displays import Display, Grid, Message, Tone
from interopt.store.text import number

_MOST_COMPARED, _TEXT_WIDTH = 12, 32
_Entry = tuple[int, Run, Goodness]


def _criterion(value: float) -> str:
    """Only differences of about 1 matter, however large it is."""
    return f"{value:.2f}" if abs(value) < 1e12 else number(value, 6)


def _chance(value: float) -> str:
    return "-" if math.isnan(value) else number(value, 3) if value > 1e-99 else "< 1e-99"


def figures_of_merit(run: Run) -> Iterator[Display]:
    fit, found = run.problem.fit, run.goodness
    if fit is None or found is None:
        return
    if not math.isnan(found.probability):
        name = "DEVIANCE" if fit.kind is LossKind.POISSON else "CHI²"
        yield Message(
            f"{name} = {number(run.row.f, 6)}   PROBABILITY = {_chance(found.probability)}".replace("= <", "<")
        )
    if math.isfinite(found.aic):
        yield Message(f"AIC = {_criterion(found.aic)}   BIC = {_criterion(found.bic)}")
    if fit.kind is LossKind.POISSON and math.isnan(found.probability) and found.rows > found.parameters:
        yield Message("Most rows expect fewer than 5 counts, so the deviance has no known probability.", Tone.HINT)


def comparisons(runs: Sequence[Run]) -> Iterator[Display]:
    """A table for each set of rows that was fitted in several ways. Of runs with the same result, the last stands."""
    by_data: dict[int, dict[object, _Entry]] = {}
    for index, run in enumerate(runs, 1):
        if run.state.termination and (found := run.goodness) and math.isfinite(found.aic):
            same = run.problem.statement.objective, found.parameters, round(found.aic, 2)
            by_data.setdefault(found.data_key, {})[same] = index, run, found
    tables = [list(entries.values()) for entries in by_data.values() if len(entries) > 1]
    for entries in tables:
        yield from _comparison(entries)
    if tables:
        yield Message("ΔAIC and ΔBIC count from the best. Under 2 is a tie, and over 10 is decisive.", Tone.HINT)


def _comparison(entries: list[_Entry]) -> Iterator[Display]:
    by_loss: dict[int, list[_Entry]] = {}
    for entry in entries:
        by_loss.setdefault(entry[2].loss_key, []).append(entry)
    texts = _told_apart([run.problem.statement.objective for _, run, _ in entries])
    rows = [["RUN", "FREE", "ΔAIC", "ΔBIC", "PROB.", "DOUBT", "FIT"]]
    for alike in by_loss.values():
        least_aic, least_bic = min(each.aic for *_, each in alike), min(each.bic for *_, each in alike)
        for index, run, found in sorted(alike, key=lambda entry: entry[2].aic)[:_MOST_COMPARED]:
            rises = [_criterion(found.aic - least_aic), _criterion(found.bic - least_bic)]
            cells = [str(found.parameters), *(rises if len(alike) > 1 else "--"), _chance(found.probability)]
            rows.append([str(index), *cells, _doubt(run, found), texts[run.problem.statement.objective]])
        rows += [["…", *[""] * 6]] * (len(alike) > _MOST_COMPARED)
    kept = [column for column in range(7) if any(row[column] not in ("", "-") for row in rows[1:])]
    heading = f"FITS OF THE SAME {counted(entries[0][2].rows, 'row').upper()}"
    text_columns = [place for place, column in enumerate(kept) if rows[0][column] in ("DOUBT", "FIT")]
    yield Grid(heading, [[row[column] for column in kept] for row in rows], text_columns)
    if len(by_loss) > 1:
        sets = "; ".join(listing((str(each[0]) for each in alike), 6) for alike in by_loss.values())
        yield Message(f"Only runs that weigh the rows alike can be compared: {sets}.", Tone.HINT)


def _told_apart(texts: list[str]) -> dict[str, str]:
    """Each text, short enough for a line of 80. Where one is too long, the words that all begin with go first."""
    first, shortest = texts[0], min(map(len, texts))
    alike = next((at for at in range(shortest) if any(text[at] != first[at] for text in texts)), shortest - 1)
    shared = first.rfind(" ", 0, alike) + 1
    cut = shared if max(map(len, texts)) > _TEXT_WIDTH and len(set(texts)) > 1 else 0
    return {text: shorten("…" * bool(cut) + text[cut:], _TEXT_WIDTH) for text in texts}


def _doubt(run: Run, found: Goodness) -> str:
    """The gravest, in a word."""
    if (outcome := run.termination.verdict.outcome) != Outcome.MINIMUM:
        return outcome
    return "pattern" if found.pattern else "outlier" if found.outliers else "scatter" * bool(found.scatter)
