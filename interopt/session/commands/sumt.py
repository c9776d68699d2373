"""SUMT: the seven steps of Fiacco and McCormick 1968, §8.1."""

from dataclasses import replace
from typing import Any

from interopt.engine.compatibility import check_compatible
from interopt.engine.penalties import PENALTIES
from interopt.engine.run import Run
from interopt.engine.studies import sumt
from interopt.engine.tools.objective import runs_on_penalty
from interopt.errors import FunctionError, UserError, listing
from interopt.problems.numbers import INADMISSIBLE, exact, parse_number
from interopt.session.context import Context
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Grid, Tone
from interopt.session.job_state import WeightFrom
from interopt.session.reports import runs as reports
from interopt.session.series import Series, fields_of, split_allowance
from interopt.store.text import number

_MOST_RUNS = 200
_MOST_RUN_OFFS = 8


def _factor(text: str) -> float:
    factor = parse_number(text.removeprefix(",")) if text else sumt.DEFAULT_FACTOR
    if factor <= 0 or 1 / 1.1 < factor < 1.1:
        raise UserError(f"The factor by which R falls must be 1.1 or more, not {text.strip()}.", code=INADMISSIBLE)
    return max(factor, 1 / factor)


@command("SUMT", Group.CONSTRAINTS, "[factor]", "minimize for ever smaller R", examples=["SUMT", "SUMT 100"])
def run_sumt(session: Context, text: str) -> None:
    """Makes a run for each R with the current method and PENALTY, dividing R by the factor (10) each time, until the
    duality gap is below 1e-8 of f. It finds an interior point if need be, and chooses the first R unless you have.
    Each run starts where the earlier minima extrapolate to, and the table also extrapolates f to R = 0. The last run
    holds the answer. After a pause, the same command goes on. Fiacco and McCormick 1968, §8.1 and §8.4; the rule for
    the first R is ours.
    """
    text, allowance = split_allowance(text)
    job, factor, run = session.job, _factor(text), session.run()
    if not run.stated_problem.is_constrained:
        raise UserError("SUMT is for constraints, and this problem has none. GO or SOLVE minimizes it.")
    if not PENALTIES[job.settings.penalty_kind].uses_weight:
        weighted = listing(name for name, kind in PENALTIES.items() if kind.uses_weight)
        raise UserError(
            f"PENALTY {job.settings.penalty_kind} has no R: GO 0,0 takes it to the end. SUMT takes {weighted}."
        )
    if not runs_on_penalty(run.problem, job.settings):
        settings = replace(job.settings, method_name="D-F-P")
        check_compatible(settings, run.problem)
        if not runs_on_penalty(run.problem, settings):
            raise UserError("No constraint is left for SUMT, since the variables that have one are fixed.")
        session.say(f"{job.settings.method_name} uses no penalty here, so SUMT takes D-F-P.", Tone.HINT)
        job.configure(method_name="D-F-P")
        session.journal.add("SET MINTEC=D-F-P")
    job.configure()
    check_compatible(job.settings, run.problem)
    series = Series(session, f"SUMT {exact(factor)}", allowance, is_sumt=True, shares_budget=True)
    with series.running():
        if not series.is_taken_up:
            _begin(session, series, run)
        _follow_the_path(session, series, factor)
    for display in (_trajectory(series), *reports.report(job.run(), watches=job.watches_of(job.run()))):
        session.show(display)
    session.say("Its earlier runs count as stalled only because their R was too large.", Tone.HINT)


def _begin(session: Context, series: Series, run: Run) -> None:
    job = session.job
    if run.state.iteration and job.weight_from is not WeightFrom.USER:
        run = series.begin(None, continuing=True)
    else:
        series.adopt_current_run()
    if job.weight_from is not WeightFrom.USER:
        try:
            job.configure(penalty_weight=sumt.first_weight(run))
        except FunctionError as error:
            raise UserError(str(error)) from None
        session.say(f"SUMT starts at R = {number(job.settings.penalty_weight)}.", Tone.HINT)
    job.weight_from = WeightFrom.SUMT


def _minima(runs: list[Run]) -> list[sumt.PenalizedMinimum]:
    usable = [run for run in runs if run.penalty.uses_weight and not sumt.has_run_off(run)]
    return list({(minimum := sumt.minimum_of(run)).r: minimum for run in usable}.values())


def _follow_the_path(session: Context, series: Series, factor: float) -> None:
    job = session.job
    while True:
        run = job.run()
        # Some methods converge for ever, and the next R needs only a fair start.
        left = 500 + 50 * run.problem.size - run.state.iteration
        if left > 0:
            series.advance(run, left)
        if series.is_cut_short:
            return
        has_run_off = sumt.has_run_off(run) and sum(map(sumt.has_run_off, series.runs)) < _MOST_RUN_OFFS
        if len(series.runs) >= _MOST_RUNS or (sumt.is_finished(run) and not has_run_off) or not series.may_begin():
            return
        minima, weight = _minima(series.runs), sumt.next_weight(run.weight, factor)
        settings: dict[str, Any] = fields_of(job.settings) | {"penalty_weight": weight}
        run = series.begin(run.start.x if has_run_off else None, continuing=True, **settings)
        sumt.move_to_next_minimum(run, minima)


def _trajectory(series: Series) -> Grid:
    rows = [["RUN", "R", "FUNC VALUE", "PENALIZED", "GAP", "F AT R = 0"]]
    for count, run in enumerate(series.runs, 1):
        penalty, minima, row = run.penalty, _minima(series.runs[max(count - 6, 0) : count]), run.row
        if penalty.uses_weight:
            limit = sumt.extrapolated(minima, 0.0, penalty.path_exponent)[1] if len(minima) > 1 else None
            cells = [
                str(series.number_of(run)),
                number(run.weight, 3),
                number(row.f),
                number(row.penalized, 7),
            ]
            rows.append(
                [
                    *cells,
                    number(penalty.gap(run.state.point), 2),
                    "" if limit is None else number(run.problem.sign * limit),
                ]
            )
    return Grid("TRAJECTORY", rows)
