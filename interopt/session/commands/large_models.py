"""What a large model needs before its first iteration."""

from typing import cast

from interopt.engine.derivatives.lagrangian import is_large
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.tools.services import SERVICES
from interopt.methods.tools import Lagrangian
from interopt.session.context import Context
from interopt.session.dialogue.conditions import CHOOSING_AUTO
from interopt.session.displays import Tone
from interopt.session.job_state import WeightFrom, is_kept
from interopt.session.reports.family_views import uses_for


def prefer_interior(session: Context, run: Run) -> None:
    """The default method is for a few variables. Models without FOR keep it, as their saved scripts expect."""
    job, default = session.job, Settings.method_name
    is_default = job.settings.method_name == default and not job.settings.is_method_chosen
    if not is_default or job.weight_from is not WeightFrom.DEFAULT or run.state.iteration:
        return
    if not (uses_for(job.draft) or job.draft.start_formulas):
        return
    objective = run.objective()
    lagrangian = cast("Lagrangian", SERVICES[Lagrangian](objective))
    if lagrangian.is_sparse_model(objective.free_variables.for_method(run.state.point)):
        job.configure(**CHOOSING_AUTO)
        session.journal.add("CONDITION AUTO")
        text = f"This large model gets AUTO, which picks INTERIOR, in place of {default}. CONDITION chooses another."
        session.say(text, Tone.HINT)


def warn_of_kinks(session: Context, run: Run) -> None:
    problem = run.problem
    if run.state.iteration or not problem.sparse or not is_large(run.evaluator) or problem.is_smooth_formula:
        return
    if not any(is_kept(each) and each.problem.statement == problem.statement for each in session.job.runs):
        session.say(
            "WARNING: abs, min, max or if can put kinks into a model, and one this large may then never settle. To "
            "restate it, put a new variable t[k] in place of abs(r[k]), with SUBJECT TO -t[k] <= r[k] <= t[k]; or in "
            "place of max(a[k], b[k]), with t[k] >= a[k] and t[k] >= b[k].",
            Tone.WARNING,
        )
