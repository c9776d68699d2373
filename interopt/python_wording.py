"""Advice in the terms of a call of `minimize`."""

from interopt.engine.run import Run
from interopt.methods.advice import Remedy
from interopt.store.wording import IN_DIALOGUE, Wording, run_message

# A remedy that names no command reads the same in both.
IN_PYTHON: Wording = {
    **IN_DIALOGUE,
    Remedy.CONTINUE: "The method AUTO goes on from here.",
    Remedy.CONTINUE_OR_SWITCH: "The method AUTO goes on from here, or choose another method.",
    Remedy.CONTINUE_FROM_PROBE: "The method AUTO goes on from there.",
    Remedy.LEAVE_SADDLE: "The method AUTO leaves this point and goes on; so does a start beside it.",
    Remedy.FOLLOW_KINK: "The methods AUTO and SIMPLEX can follow a kink.",
    Remedy.ALLOW_FOR_NOISE: "The method AUTO allows for the noise; so does SIMPLEX.",
    Remedy.INSPECT: "interopt.explore shows what is in the way, and another start may do better.",
    Remedy.FINISH_RUN: "A call that starts at x goes on from here.",
    Remedy.CHECK_SIGNS: "Check the signs in the formula, or add bounds.",
    Remedy.AVOID_POLE: "Check the formula, or keep the variables away from the pole.",
    Remedy.STATE_DOMAIN: "State that edge as a bound or a constraint.",
    Remedy.CORRECT_GRADIENT: "Correct the gradient, or leave it out: without jac, differences are used.",
    Remedy.CORRECT_FUNCTION: "The best point so far is kept. Mend the function and start there.",
    Remedy.RESTATE_CONSTRAINTS: (
        "State them so that none nearly repeats the others, or give equal bounds to the variables that they pin down."
    ),
    Remedy.AVOID_BARRIER: "Use the method AUTO, or the option penalty='EXTERIOR'.",
    Remedy.REDUCE_WEIGHT: "The penalty holds it off, with R = {:g}: the method AUTO needs none.",
    Remedy.LIFT_ITERATION_LIMIT: "Raise the option maxiter.",
    Remedy.LIFT_EVALUATION_LIMIT: "Raise the option MXFE.",
    Remedy.RAISE_BUDGET: "To go on, raise the option maxfev.",
    Remedy.LIFT_TARGET: "Leave out the option target.",
    Remedy.SET_PARAMETER: "The option {}={!r} prevents that.",
}
# In place of the reasons that name a setting of the dialogue.
_REASONS = {
    Remedy.LIFT_ITERATION_LIMIT: "The limit on iterations ended the run before a minimum was shown.",
    Remedy.LIFT_EVALUATION_LIMIT: "The limit on evaluations ended the run before a minimum was shown.",
    Remedy.LIFT_TARGET: "f reached its target before a minimum was shown.",
}


def message_of(run: Run, wording: Wording = IN_PYTHON) -> str:
    verdict, message = run.termination.verdict, run_message(run, wording)
    reason = _REASONS.get(verdict.advice.remedy) if verdict.advice else None
    return message if reason is None else reason + message.removeprefix(verdict.reason)
