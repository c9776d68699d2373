"""Commands that choose how a run proceeds."""

import re
from dataclasses import replace

from interopt.engine.compatibility import check_compatible
from interopt.engine.penalties import PENALTIES
from interopt.errors import UserError, did_you_mean, shorten
from interopt.methods import METHODS
from interopt.methods.advice import Note
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.parameters import as_text
from interopt.problems.numbers import INADMISSIBLE, parse_integer
from interopt.session.context import Context
from interopt.session.dialogue.conditions import (
    GENERAL_PARAMETERS,
    STOPPING_NAMES,
    Changes,
    penalty_named,
    read_conditions,
    read_settings,
    read_stopping,
)
from interopt.session.dialogue.port import Prompt
from interopt.session.dialogue.syntax import Group, command
from interopt.session.displays import Definitions, Message, Tone
from interopt.session.job_state import WeightFrom
from interopt.session.reports.budget import budget_line
from interopt.store import text as words

_OUTPUT_LEVELS = ("NO OUTPUT", "ITER#; FUNC & ARG VALUES, # OF EVAL", "SAME AS 1 PLUS GRAD & LINEAR SEARCH INFO.")
_ABOUT_THE_METHOD = {"method_name", "gradient", "line_search", "search_digits", "parameters", "penalty_kind"}


def _apply(session: Context, changes: Changes, line: str) -> None:
    job = session.job
    if job.problem and changes.fields.keys() & {"method_name", "line_search", "parameters"}:
        check_compatible(replace(job.settings, **changes.fields), job.problem)
    for warning in changes.warnings:
        session.say(warning, Tone.WARNING)
    is_chosen = job.settings.is_method_chosen or not _ABOUT_THE_METHOD.isdisjoint(changes.fields)
    job.configure(**changes.fields, is_method_chosen=is_chosen)
    if "penalty_weight" in changes.fields:
        job.weight_from = WeightFrom.USER
    session.journal.add(line)
    if job.current and job.current.state.iteration:
        job.current.remark(Note(line))


def _show_conditions(session: Context) -> None:
    session.show(Message("RUN CONDITIONS", Tone.HEADING, words.conditions(session.job.settings, session.job.problem)))


def _change_conditions(session: Context, text: str) -> None:
    if text:
        _apply(session, read_conditions(text, session.job.settings, session.job.problem), f"CONDITION {text}")
        _show_conditions(session)


def ask_conditions(session: Context) -> None:
    if not session.dialogue.would_skip():
        _show_conditions(session)
    hint = "Enter keeps these. Or type a method, such as BFGS, POWELL or F-R,GOLDEN/4."
    session.dialogue.ask(
        Prompt("CHANGE?", hint, choices=(*METHODS, *LINE_SEARCHES)), lambda text: _change_conditions(session, text)
    )


@command(
    "CONDITION",
    Group.SETTINGS,
    "[m1/a1,m2/a2]",
    "choose the method and the line search",
    aliases=["CONDITIONS"],
    words=lambda: (*METHODS, *LINE_SEARCHES),
    examples=["CONDITION F-R,/4", "CONDITION GRAD/9", "CONDITION GOLDEN", "CONDITION LSPAR=8"],
)
def condition(session: Context, text: str) -> None:
    """Sets MINTEC/G$PAR,LN$SRH/LS$PAR, any of which may be left out. MINTEC is the method and LN$SRH the line
    search (HELP METHODS). G$PAR is AG for the exact gradient, AUTO for scaled differences, or a for forward
    differences with the step 10^-a. LS$PAR m makes line searches accurate to 10^-m. The defaults are
    D-F-P/AG,QUADFT/2; without an exact gradient G$PAR is 9. Until you choose them, today's methods use AUTO
    and WOLFE, and a large model with FOR gets the method AUTO. A change applies from the next iteration, and a changed
    method starts afresh.
    """
    if text:
        _change_conditions(session, text.removeprefix(",") if re.match(r",\s*[A-Za-z]", text) else text)
    else:
        ask_conditions(session)


def _show_stopping(session: Context) -> None:
    meanings = (
        "restart the method every so many iterations",
        "after a failed iteration, restart (INIT) or STOP",
        "most iterations",
        "most evaluations",
        "digits asked of the stopping test",
    )
    entries = list(zip(words.stopping_parameters(session.job.settings), meanings, strict=True))
    session.show(Definitions("INITIALIZATION & STOPPING PARAMETERS", entries))


def _change_stopping(session: Context, text: str) -> bool:
    if text:
        _apply(session, read_stopping(text, session.job.settings), f"INITIAL {text}")
    return bool(text)


@command(
    "INITIAL",
    Group.SETTINGS,
    "[j,value | name=value ...]",
    "set restarts, limits and the stopping test",
    aliases=["INITIALIZATION"],
    words=lambda: STOPPING_NAMES,
    examples=["INITIAL 3,20", "INITIAL MXITER=20 RESTRT=5", "INITIAL FAIL=STOP"],
)
def initial(session: Context, text: str) -> None:
    """1 RESTRT restarts the method every so many iterations. 2 FAIL says whether an iteration without progress
    restarts it (INIT) or ends the run (STOP). 3 MXITER and 4 MXFE limit iterations and evaluations. 0 means
    none. 5 E$PAR p, from 1 to 14, ends a run when the gradient norm is below 0.01·10^-p or, without a gradient,
    the relative change of f is below 10^-p. Each new run starts with the defaults.
    """
    if not _change_stopping(session, text.removeprefix(",").strip()):
        _show_stopping(session)
        prompt = Prompt(
            "CHANGE?", "A number and a value, such as 3,20, or MXITER=20. Enter ends.", choices=STOPPING_NAMES
        )
        if not session.dialogue.ask(prompt, lambda reply: _change_stopping(session, reply)):
            return
        while session.dialogue.ask(prompt, lambda reply: _change_stopping(session, reply)):
            pass
    _show_stopping(session)


@command(
    "SET",
    Group.SETTINGS,
    "[name=value ...]",
    "tune the current method",
    examples=["SET", "SET SEED=7", "SET TARGET=1e-8"],
)
def set_parameters(session: Context, text: str) -> None:
    """Alone, shows the parameters of the current method with their meanings. Each method keeps its own. SEED fixes
    every random choice, TARGET ends a run at a known value, TIMEOUT limits a program, and R weighs the penalty.
    ERRORDEF lets ERRORS and PROFILE work on a plain MINIMIZE: 1 for a χ², and 0.5 for a negative log-likelihood. The
    names of CONDITION and INITIAL work here too.
    """
    job, changes = session.job, Changes()
    for item in filter(None, re.split(r"[\s,]+(?![-+.0-9\s,])", re.sub(r"\s*=\s*", "=", text))):
        word, _, value = item.partition("=")
        settings = replace(job.settings, **changes.fields)
        if not value:
            name, _, rest = word.partition(" ")
            example = shorten(f"{name}={rest.strip() or 1}", 40)
            raise UserError(f"Write a name and a value, as in SET {example}.", code=INADMISSIBLE)
        read = read_settings(word, value, settings, job.problem)
        if read is None:
            names = [parameter.name for parameter in (*settings.method.parameters, *GENERAL_PARAMETERS.values())]
            hint = did_you_mean(word, names) or f" It has {', '.join(names)}."
            raise UserError(f"{settings.method_name} has no parameter {shorten(word, 30)}.{hint}", code=INADMISSIBLE)
        changes = Changes(changes.fields | read.fields, changes.warnings + read.warnings)
    if text:
        _apply(session, changes, f"SET {text}")
    _show_parameters(session)


def _show_parameters(session: Context) -> None:
    settings = session.job.settings
    values = settings.method_parameters
    entries = [(f"{each.name} = {as_text(values[each.name])}", each.meaning) for each in settings.method.parameters]
    entries += [
        (f"{each.name} = {as_text(getattr(settings, key))}", each.meaning) for key, each in GENERAL_PARAMETERS.items()
    ]
    session.show(Definitions(f"PARAMETERS OF {settings.method_name}", entries))


@command("BUDGET", Group.SETTINGS, "[n]", "allow each run at most n calls", examples=["BUDGET 150", "BUDGET 0"])
def budget(session: Context, text: str) -> None:
    """No run makes more calls, whatever its method, with its differences and its verdict. A call is f, the constraints
    or both at one point. The runs of one SUMT or MULTISTART share the budget. Pictures ask first, and are not counted.
    A run that spends it ends on its best feasible point, and says whether more calls are likely to pay; with a larger
    budget it goes on, and repeats none. Without a gradient, a tight budget makes SOLVE use TRUST. 0 lifts it. Alone,
    BUDGET shows what is spent and left.
    """
    if text:
        calls = parse_integer(text.removeprefix(",").removeprefix("=").strip(), "The budget", 0)
        _apply(session, Changes({"budget": calls}), f"BUDGET {calls}")
    session.say(budget_line(session.job.settings.budget, session.job.current), Tone.HINT)


@command("OUTPUT", Group.SETTINGS, "[,0-2]", "choose what the printer report keeps", examples=["OUTPUT,2"])
def output(session: Context, text: str) -> None:
    """For each iteration from now on, 0 keeps nothing; 1 keeps f, x and the evaluations; 2 adds the line
    searches, the gradient and the direction. EXPORT file.txt writes the report. Each new run starts at 0.
    """

    def choose(reply: str, code: str = INADMISSIBLE) -> None:
        if reply:
            try:
                level = parse_integer(reply, "The option", 0, 2)
            except UserError:
                raise UserError(f"The option is 0, 1 or 2, not '{shorten(reply, 30)}'.", code=code) from None
            _apply(session, Changes({"output_level": level}), f"OUTPUT,{level}")
            session.say(f"OUTPUT = {level}. EXPORT report.txt writes the printer report.", Tone.HINT)

    if text:
        choose(text.removeprefix(",").strip() or ",", "ERROR, OUTPUT,?")
        return
    options = [f"{level} {meaning}" for level, meaning in enumerate(_OUTPUT_LEVELS)]
    session.show(Message("PRINTER OUTPUT FOR EACH ITERATION", Tone.HEADING, options))
    hint = f"0, 1 or 2. Enter keeps {session.job.settings.output_level}."
    session.dialogue.ask(Prompt("ENTER THE DESIRED OPTION IDENTIFICATION NUMBER", hint), choose)


@command(
    "PENALTY",
    Group.CONSTRAINTS,
    "[kind]",
    "choose how constraints enter the function",
    words=lambda: tuple(PENALTIES),
    examples=["PENALTY LOG"],
)
def penalty(session: Context, text: str) -> None:
    """A method with no treatment of its own for the problem's constraints runs on f plus a penalty, weighted by R. NEW
    RUN CONTINUE R=0.1 changes R, which starts at 1, and SUMT lowers it for you. HELP PENALTIES describes the kinds.
    """
    if text:
        kind = penalty_named(text.removeprefix(",").strip())
        _apply(session, Changes({"penalty_kind": kind}), f"PENALTY {kind}")
    settings = session.job.settings
    session.say(words.penalty(settings))
