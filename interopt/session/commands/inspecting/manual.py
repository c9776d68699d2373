"""HELP. Its text comes from the declarations of the commands and the methods."""

import inspect
from collections.abc import Callable, Iterable

from interopt.engine.penalties import PENALTIES
from interopt.errors import UserError, did_you_mean, shorten
from interopt.methods import METHODS
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.parameters import as_text
from interopt.problems import catalogue
from interopt.problems.formula.functions import RESERVED_FUNCTIONS
from interopt.session.context import Context
from interopt.session.dialogue.conditions import CONDITION_NAMES, STOPPING_NAMES, find_name
from interopt.session.dialogue.syntax import COMMANDS, Command, Group, command, warn_of_unused
from interopt.session.displays import Definitions, Display, Message, Tone
from interopt.session.search_display import KEYS

STOP_CODES = (
    ("GR<E", "the gradient norm is below 0.01·10^-E$PAR"),
    ("FC<E", "the relative change of f is below 10^-E$PAR"),
    ("IT=L", "MXITER iterations are done"),
    ("FE=L", "MXFE evaluations are done, or the BUDGET is spent"),
    ("F$NR", "an iteration made no progress, and FAIL is STOP or the method has no memory to restart"),
    ("F$I1", "the first iteration after a restart made no progress"),
    ("STOP", "you started a new run"),
)
OUTCOMES = (
    ("minimum", "a local minimum, shown by slope, curvature and probes"),
    ("saddle", "level ground from which f falls in some direction"),
    ("stalled", "the method stopped short: on a slope, a plateau or a kink, or misled by noise or a wrong gradient"),
    ("unbounded", "f falls without limit"),
    ("infeasible", "no point was found that meets the constraints"),
    ("limit", "MXITER or MXFE ended the run first"),
    ("error", "the function failed"),
    ("stopped", "you left the run, or it is still open"),
)
_FORMULAS = (
    ("+ - * / ^ **", "-x^2 is -(x^2). A product needs its *."),
    ("1  .5  1e-3", "Numbers, also 1.D-3 and pi."),
    ("sqrt(x)", " ".join(name for name in RESERVED_FUNCTIONS if name != "if")),
    ("gamma(x)", "erfc erfcx gamma lgamma expm1 log1p log2 asinh acosh atanh hypot sign floor round besselj(n, x)"),
    ("gauss(x, mu, s)", "Also lorentz(x, mu, g) and voigt(x, mu, s, g). Each has area 1, and g is a half width."),
    ("if(a < b, u, v)", "u where the comparison holds, else v."),
    ("sum(t, k, 1, 9)", "t added up for k from 1 to 9. x[k+1] picks a variable: x[3] is x3."),
    ("u[i, j]", "Two indices: u[2, 3] is u2_3. After DATA file AS C, C[i, j] is a number from that table."),
    ("FOR k = 1:N", "Repeats a SUBJECT TO, a START or a LET. HELP FOR tells more."),
    ("model(t, a, k)", "A function of your own, after USE model.py."),
    ("a[trace]", "In FIT, a parameter for each value of that column: a_1, a_left."),
    ("other names", "Variables, in natural order: x2 before x10. Without a ( after it, gamma is one too."),
)
_INDEXED = (
    ("FOR i = 1:N, j = 0:i", "Repeats the SUBJECT TO, START or LET before it. Both ends are included."),
    ("x[k+1], u[i, j]", "Elements. Their indices are formulas of counters and constants."),
    ("LET x[N] = 1", "That element is no variable. LET d[k] = x[k] - x[k-1] FOR k = 1:N defines a family."),
    ("START x[k] = k/N FOR ...", "A start from a formula of constants."),
    ("DATA file AS C", "A table of constants: C[i, j], or C[i] for a single column, counted from 1."),
    ("LOAD chain", "An example, and LOAD trolley another. PROBLEM shows their lines."),
)
_PYTHON = (
    ("f(x)", "The objective; x is a fresh float array. Loading the file runs it."),
    ("grad(x), hess(x)", "Its derivatives, if you have them."),
    ("x0, names", "The start and the variables' names."),
    ("bounds, constraints", "In SciPy's forms."),
    ("yoursa, yoursb, yoursl", "Your own methods: see HELP YA, HELP YB and HELP YL."),
)


def prose(documented: object) -> str:
    """A docstring as one paragraph."""
    return " ".join((inspect.getdoc(documented) or "").split())


def _overview() -> list[Display]:
    groups = [(group.value, ", ".join(each.name for each in COMMANDS if each.group is group)) for group in Group]
    more = f"HELP GO explains one command, and HELP BFGS one method. Other topics: {', '.join(TOPICS)}."
    return [Definitions("COMMANDS", groups), Message(more, Tone.HINT)]


def _methods() -> list[Display]:
    return [
        Definitions("METHODS", [(each.name, each.summary) for each in METHODS.values()]),
        Definitions("LINE SEARCHES", [(each.name, each.summary) for each in LINE_SEARCHES.values()]),
    ]


TOPICS: dict[str, Callable[[], list[Display]]] = {
    "COMMANDS": lambda: [Definitions("COMMANDS", [(each.name, each.summary) for each in COMMANDS])],
    "METHODS": _methods,
    "PENALTIES": lambda: [Definitions("PENALTIES", [(name, prose(kind)) for name, kind in PENALTIES.items()])],
    "CATALOGUE": lambda: [Definitions("CATALOGUE", [(name, catalogue.title(name)) for name in catalogue.names()])],
    "FORMULAS": lambda: [Definitions("FORMULAS", _FORMULAS)],
    "FOR": lambda: [Definitions("INDEXED MODELS", _INDEXED)],
    "PYTHON": lambda: [Definitions("PYTHON FILES", _PYTHON)],
    "KEYS": lambda: [Definitions("KEYS OF THE LINE-SEARCH DISPLAY", list(KEYS.items()))],
    "CODES": lambda: [Definitions("STOP CODES", STOP_CODES)],
    "OUTCOMES": lambda: [Definitions("OUTCOMES", OUTCOMES)],
}


def _topic_names() -> list[str]:
    return [*TOPICS, *(each.name for each in COMMANDS), *METHODS, *LINE_SEARCHES, *PENALTIES]


def _about_command(found: Command) -> list[Display]:
    displays: list[Display] = [Message(found.usage, Tone.HEADING), Message(prose(found.run))]
    return displays + [Message("For example:", Tone.HINT, found.examples)] * bool(found.examples)


def help_on(topic: str, on_unused: Callable[[str], None] = lambda words: None) -> Iterable[Display]:
    """`on_unused` gets any words that follow a command's name."""
    if not topic:
        return _overview()
    if name := find_name(topic, TOPICS):
        return TOPICS[name]()
    if name := find_name(topic, METHODS):
        method = METHODS[name]
        entries = [(f"{each.name} = {as_text(each.default)}", each.meaning) for each in method.parameters]
        about: list[Display] = [Message(f"{name}: {method.summary}", Tone.HEADING), Message(prose(method))]
        commands = [display for each in COMMANDS if each.name == name for display in _about_command(each)]
        return commands + about + [Definitions("SET changes these defaults", entries)] * bool(entries)
    if name := find_name(topic, [*LINE_SEARCHES, *PENALTIES]):
        return [Message(name, Tone.HEADING), Message(prose(LINE_SEARCHES.get(name) or PENALTIES[name]))]
    for names, owner in ((CONDITION_NAMES, "CONDITION"), (STOPPING_NAMES, "INITIAL")):
        topic = owner if find_name(topic, names) else topic
    try:
        found, rest = COMMANDS.find(topic)
    except UserError:
        hint = did_you_mean(topic, _topic_names()) or " HELP alone lists the topics."
        raise UserError(f"There is no help on {shorten(topic, 30)}.{hint}") from None
    if rest:
        on_unused(rest)
    return _about_command(found)


@command("HELP", Group.LOOKING, "[topic]", "explain a command or a method", words=_topic_names, examples=["HELP GO"])
def show_help(session: Context, text: str) -> None:
    """Alone, lists the commands and the other topics."""
    for display in help_on(text, lambda words: warn_of_unused(session, "HELP", words)):
        session.show(display)
