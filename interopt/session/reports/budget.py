"""Calls spent and left, and the time that they take."""

from interopt.engine.run import Run
from interopt.errors import counted


def duration(seconds: float) -> str:
    if seconds > 7200:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds > 120 else f"{max(seconds, 1):.0f} s"


def spent_and_left(run: Run) -> str:
    """Empty without a budget. The time is that of all the calls left, which a run may not need."""
    if not run.settings.call_limit:
        return ""
    spent = run.state.counts.calls
    left = max(run.settings.call_limit - spent, 0)
    seconds = left * run.evaluator.caller.seconds_per_call
    has_ended = run.state.termination is not None and run.state.unfinished is None
    to_go = f", {duration(seconds)} to go" if seconds >= 1 and not has_ended else ""
    return f"{counted(spent, 'call')} spent, {left:,} left{to_go}"


def budget_line(budget: int, run: Run | None) -> str:
    if not budget:
        return "There is no BUDGET."
    return f"BUDGET = {counted(budget, 'call')} for each run." + (f" This one: {spent_and_left(run)}." if run else "")
