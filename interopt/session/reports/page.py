"""What EXPORT puts on a page."""

from collections.abc import Iterator, Sequence

from interopt.engine.run import Run
from interopt.engine.uncertainty.covariance import ONE_SIGMA
from interopt.errors import shorten
from interopt.session.displays import Display
from interopt.session.exporting import Drawable, Listing, Page
from interopt.session.reports import runs as reports
from interopt.session.reports import uncertainty
from interopt.session.reports.families import components, large_families
from interopt.session.reports.goodness import comparisons


def page_of(title: str, runs: list[Run], run: Run, figures: Sequence[Drawable], script: str) -> Page:
    """`run` is the one whose problem, answer and verdict are told."""
    problem, verdict = run.problem, list(reports.verdict_lines(run))
    start = components("THE START", problem, run.start.x, reports.FEW if large_families(problem) else reports.MANY)
    # A fit's answer has its errors, but not the intervals that were asked for.
    told_apart = [*verdict, *(uncertainty.errors(run, derived=run.estimates.derived) if problem.fit else ())]
    answer = [*(each for each in reports.answer(run) if each not in told_apart), *_errors_and_intervals(run)]
    return Page(
        title or shorten(problem.statement.objective_line, 80),
        [
            ("Problem", [Listing("\n".join(problem.statement)), start]),
            ("Answer" + f" of run {runs.index(run) + 1}" * (len(runs) > 1), answer),
            ("Verdict", verdict),
            ("Figures", figures),
            ("Runs", [reports.summary(runs)._replace(heading=""), *comparisons(runs)]),
            ("Script", [Listing(script.rstrip())]),
        ],
    )


def _errors_and_intervals(run: Run) -> Iterator[Display]:
    """What a fit, ERRORS and PROFILE have found at the run's point."""
    estimates = run.estimates
    if not (run.problem.fit or estimates.uncertainty):
        return
    yield from uncertainty.errors(run, None if estimates.level == ONE_SIGMA else estimates.level, estimates.derived)
    if profiled := [index for index, name in enumerate(run.problem.names) if name in estimates.intervals]:
        yield uncertainty.profile_table(run, profiled)
        yield from uncertainty.profile_remarks(run, profiled)
