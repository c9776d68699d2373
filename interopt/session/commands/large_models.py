"""What a large model needs before its first iteration."""

from typing import cast

from interopt.engine.derivatives.lagrangian import MANY, SMALL
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.termination import is_large_with_kinks
from interopt.engine.tools.services import SERVICES
from interopt.methods.advice import Advice, Remedy
from interopt.methods.tools import Lagrangian
from interopt.problems.problem import Problem
from interopt.session.context import Context
from interopt.session.dialogue.conditions import CHOOSING_AUTO
from interopt.session.displays import Tone
from interopt.session.job_state import JobState, WeightFrom, is_kept
from interopt.session.reports.family_views import uses_for
from interopt.store.wording import advice_text


def _is_open_to_interior(job: JobState) -> bool:
    """The default method is for a few variables. Models without FOR keep it, as their saved scripts expect."""
    is_default = job.settings.method_name == Settings.method_name and not job.settings.is_method_chosen
    is_indexed = bool(uses_for(job.draft) or job.draft.start_formulas)
    return is_default and job.weight_from is WeightFrom.DEFAULT and is_indexed


def needs_no_penalty(job: JobState, problem: Problem) -> bool:
    """Whether it is known before any call that the model will get INTERIOR."""
    is_large = problem.size > (SMALL if problem.constraints else MANY)
    return is_large and _is_open_to_interior(job) and problem.is_smooth_formula


def prefer_interior(session: Context, run: Run) -> None:
    job, default = session.job, Settings.method_name
    if run.state.iteration or not _is_open_to_interior(job):
        return
    objective = run.objective()
    lagrangian = cast("Lagrangian", SERVICES[Lagrangian](objective))
    if lagrangian.is_sparse_model(objective.free_variables.for_method(run.state.point)):
        job.configure(**CHOOSING_AUTO)
        session.journal.add("CONDITION AUTO")
        text = f"This large model gets AUTO, which picks INTERIOR, in place of {default}. CONDITION chooses another."
        session.say(text, Tone.HINT)


def warn_of_kinks(session: Context, run: Run) -> None:
    if run.state.iteration or not is_large_with_kinks(run.evaluator):
        return
    if not any(is_kept(each) and each.problem.statement == run.problem.statement for each in session.job.runs):
        warning = "WARNING: abs, min, max and if can make kinks, at which a model this large may never settle."
        session.say(f"{warning} {advice_text(Advice(Remedy.RESTATE_KINKS))}", Tone.WARNING)
