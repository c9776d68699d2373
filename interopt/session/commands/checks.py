"""EXPECT: a script's way of checking its own results."""

import operator
import re

from interopt.engine.run import Run
from interopt.engine.stops import StopCode
from interopt.errors import UserError, did_you_mean, shorten
from interopt.methods.verdict import Outcome
from interopt.problems.numbers import INADMISSIBLE, parse_number
from interopt.session.context import Context
from interopt.session.dialogue.syntax import Group, command, warn_of_unused
from interopt.session.displays import Tone
from interopt.store.text import number

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_WORDS: dict[str, list[str]] = {"OUTCOME": list(Outcome), "STOP": list(StopCode), "TCODE": list(StopCode)}
_FORM = re.compile(r"(.+?)\s*(<=|>=|==|!=|<|>|=)\s*(.+?)(?:\s*(?:\+/?-|±)\s*(.+))?")


def _quantities(run: Run) -> dict[str, float]:
    row, counts = run.row, run.state.counts
    return {
        "F": row.f,
        "EVALUATIONS": counts.values,
        "ITERATIONS": row.iteration,
        "VIOLATION": row.violation,
        "PENALIZED": row.penalized,
    }


def _measure(run: Run, name: str, variable: str) -> float:
    """A variable wins over a word that it spells, except that F is always the function."""
    quantities, names = _quantities(run), run.problem.names
    if name != "F" and variable in names:
        return float(run.state.point.x[names.index(variable)])
    if name.upper() in quantities:
        return quantities[name.upper()]
    if alike := [index for index, each in enumerate(names) if each.casefold() == variable.casefold()]:
        return float(run.state.point.x[alike[0]])
    hint = (
        did_you_mean(name, [*quantities, *_WORDS, *names])
        or f" It knows {', '.join(quantities)}, OUTCOME, STOP and the variables."
    )
    raise UserError(f"EXPECT cannot measure {shorten(name, 30)}.{hint}", code=INADMISSIBLE)


def _check_word(run: Run, name: str, sign: str, wanted: str) -> tuple[bool, str]:
    words = _WORDS[name]
    if sign not in ("=", "==", "!=") or wanted.upper() not in [word.upper() for word in words]:
        raise UserError(
            f"Write {name} = and one of {', '.join(words)}.{did_you_mean(wanted, words)}", code=INADMISSIBLE
        )
    actual = str(run.termination.verdict.outcome if name == "OUTCOME" else run.termination.stop.code or "none")
    return (actual.upper() == wanted.upper()) == (sign != "!="), actual


@command(
    "EXPECT",
    Group.CHECKS,
    "quantity < value",
    "check a result",
    words=lambda: ("EVALUATIONS", "ITERATIONS", "OUTCOME", "VIOLATION"),
    examples=["EXPECT F < 1e-10", "EXPECT x1 = 1 +- 1e-5", "EXPECT EVALUATIONS <= 300", "EXPECT OUTCOME = minimum"],
)
def expect(session: Context, text: str) -> None:
    """Checks F, a variable, EVALUATIONS, ITERATIONS, VIOLATION, PENALIZED, OUTCOME or STOP in the current run,
    with <, <=, >, >=, = or !=. An = is exact unless +- gives a tolerance. After a failed check the script goes
    on, and the exit status is 1.
    """
    match = _FORM.fullmatch(text)
    if not match:
        raise UserError("Write a quantity, a comparison and a value, as in EXPECT F < 1e-10.", code=INADMISSIBLE)
    name, sign, wanted, tolerance = match.groups()
    run = session.run()
    if name.upper() in _WORDS and name not in run.problem.names:
        holds, actual = _check_word(run, name.upper(), sign, wanted)
        if tolerance:
            warn_of_unused(session, f"EXPECT {name.upper()}", f"+- {tolerance}")
    else:
        if tolerance and sign in _COMPARISONS:
            raise UserError(f"A tolerance goes with =, not with {sign}.", code=INADMISSIBLE)
        value, target = _measure(run, name, session.job.draft.with_element_names(name)), parse_number(wanted)
        is_near = abs(value - target) <= parse_number(tolerance or "0")
        holds = _COMPARISONS[sign](value, target) if sign in _COMPARISONS else is_near == (sign != "!=")
        actual = number(value, 15)
    if holds:
        session.say(f"As expected: {name} is {actual}.", Tone.GOOD)
        session.journal.add(f"EXPECT {text}")
    else:
        failure = ": ".join(filter(None, (session.dialogue.line.place, f"EXPECT {text} failed: {name} is {actual}.")))
        session.say(failure, Tone.ERROR)
        session.failed_checks.append(failure)
