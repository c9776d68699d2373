"""What EXPORT puts on a page."""

from collections.abc import Sequence

from interopt.engine.run import Run
from interopt.errors import shorten
from interopt.session.exporting import Drawable, Listing, Page
from interopt.session.reports import runs as reports
from interopt.session.reports.families import components
from interopt.session.reports.goodness import comparisons


def page_of(title: str, runs: list[Run], run: Run, figures: Sequence[Drawable], script: str) -> Page:
    """`run` is the one whose problem, answer and verdict are told."""
    problem, verdict = run.problem, list(reports.verdict_lines(run))
    start = components("THE START", problem, run.start.x, reports.MANY)
    answer = [each for each in reports.answer(run) if each not in verdict]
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
