"""Reading changes to the run conditions and to the stopping parameters (Guirguis 1976, §2.4 and §2.5)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from interopt.engine.penalties import PENALTIES
from interopt.engine.settings import ANALYTIC, AUTOMATIC, DEFAULT_EXIT_DIGITS, DEFAULT_SEARCH_DIGITS, NONE, Settings
from interopt.errors import UserError, did_you_mean, shorten
from interopt.methods import METHODS
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.parameters import Parameter
from interopt.methods.scipy_methods import NEAREST
from interopt.problems.numbers import INADMISSIBLE, is_number, parse_integer
from interopt.problems.problem import Problem

CONDITION_NAMES = ("MINTEC", "G$PAR", "LN$SRH", "LS$PAR")
STOPPING_NAMES = ("RESTRT", "FAIL", "MXITER", "MXFE", "E$PAR")
_MOST_DIGITS = 300
# AUTO also chooses the line search and the kind of gradient.
CHOOSING_AUTO: dict[str, Any] = {"method_name": "AUTO", "line_search": None, "gradient": None}
# By their fields in `Settings`.
GENERAL_PARAMETERS = {
    "seed": Parameter("SEED", 0, "the seed of every random choice", lowest=0, highest=2**53),
    "target": Parameter("TARGET", NONE, "end a run as soon as f is this good"),
    "timeout": Parameter(
        "TIMEOUT", NONE, "the seconds that a call of a COMMAND or SIMULATOR program may take", lowest=0
    ),
    "errordef": Parameter("ERRORDEF", NONE, "the rise of f that is one standard error, for ERRORS", lowest=0),
    "penalty_weight": Parameter("R", 1.0, "the weight of the penalty, on a constrained problem", lowest=0),
}


@dataclass
class Changes:
    """Fields of `Settings`, and the warnings of Guirguis 1976, §2.15 that reading them gave rise to."""

    fields: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@lru_cache(maxsize=512)
def _bare(word: str) -> str:
    return re.sub(r"[-$_ ]", "", word.upper())


def find_name(word: str, names: Iterable[str]) -> str | None:
    """The name that a word spells, with or without its hyphens and dollar sign."""
    bare = _bare(word)
    return next((name for name in names if _bare(name) == bare), None)


def _ours_for(word: str) -> str:
    theirs = find_name(word, NEAREST)
    return f" The nearest to SciPy's {theirs} is {NEAREST[theirs]}." if theirs else ""


def method_named(word: str) -> str:
    if name := find_name(word, METHODS):
        return name
    if _bare(word) == "SUMT":
        raise UserError("SUMT is a command of its own, which uses the current method.", code=INADMISSIBLE)
    hint = _ours_for(word) or did_you_mean(word, METHODS) or " HELP METHODS lists them."
    raise UserError(f"There is no method {shorten(word, 30)}.{hint}", code=INADMISSIBLE)


def penalty_named(word: str) -> str:
    if name := find_name(word, PENALTIES):
        return name
    raise _unknown(word, "penalty", PENALTIES)


def _line_search_named(word: str) -> str | None:
    return find_name({"QUAD": "QUADFT"}.get(word, word), LINE_SEARCHES)


def read_conditions(text: str, settings: Settings, problem: Problem | None) -> Changes:
    """`m1/a1,m2/a2` with any part left out, or `name=value`."""
    changes = Changes()
    given: dict[str, str] = {}

    def give(name: str, value: str) -> None:
        if name in given:
            changes.warnings.append(f"SECOND CHANGE IS IGNORED: {name} was given twice, and stays {given[name]}.")
        given.setdefault(name, value)

    for slot, part in enumerate(re.sub(r"\s*([-/=])\s*", r"\1", text.upper()).split(",")):
        for item in part.split():
            for name, value in _condition_pairs(item, slot):
                give(name, value)
    if "MINTEC" in given:
        name = method_named(given["MINTEC"])
        changes.fields |= CHOOSING_AUTO if name == "AUTO" else {"method_name": name}
    if "LN$SRH" in given:
        if not (search := _line_search_named(given["LN$SRH"])):
            raise _unknown(given["LN$SRH"], "line search", LINE_SEARCHES)
        changes.fields["line_search"] = search
    if "LS$PAR" in given:
        digits = _digits(given["LS$PAR"], "LS$PAR", changes)
        changes.fields["search_digits"] = DEFAULT_SEARCH_DIGITS if digits is None else digits
    if "G$PAR" in given:
        _read_gradient(given["G$PAR"], replace(settings, **changes.fields), problem, changes)
    return changes


def _condition_pairs(item: str, slot: int) -> list[tuple[str, str]]:
    if "=" in item:
        word, _, value = item.partition("=")
        if name := find_name(word, CONDITION_NAMES):
            return [(name, value)]
        raise _unknown(word, "run condition", CONDITION_NAMES)
    word, _, value = item.partition("/")
    if not value and (is_number(word) or word in ("AG", "AGRAD")):
        word, value = "", word
    if word and not find_name(word, [*METHODS, "SUMT"]) and not _line_search_named(word):
        raise _unknown(word, "method or line search", [*METHODS, *LINE_SEARCHES], _ours_for(word))
    is_search = bool(_line_search_named(word)) if word else slot > 0 and is_number(value)
    names = CONDITION_NAMES[2:] if is_search else CONDITION_NAMES[:2]
    return [(name, part) for name, part in zip(names, (word, value), strict=True) if part]


def _unknown(word: str, kind: str, names: Iterable[str], hint: str = "") -> UserError:
    hint = hint or did_you_mean(word, names) or f" Choose from {', '.join(names)}."
    return UserError(f"There is no {kind} {shorten(word, 30)}.{hint}", code=INADMISSIBLE)


def _digits(text: str, name: str, changes: Changes) -> int | None:
    if is_number(text) and text.startswith("-"):
        changes.warnings.append(f"DEFAULT VALUE OF {name} IS USED: it cannot be negative.")
        return None
    return parse_integer(text, name, 1, _MOST_DIGITS)


def _read_gradient(text: str, settings: Settings, problem: Problem | None, changes: Changes) -> None:
    value = {"AG": ANALYTIC, "AGRAD": ANALYTIC, "AUTO": AUTOMATIC}.get(text) or _digits(text, "G$PAR", changes)
    if not settings.method.uses_gradient:
        changes.warnings.append(f"GRADIENT INFO. IS NOT REQUIRED: {settings.method_name} uses no gradient.")
    elif value == ANALYTIC and problem is not None and problem.gradient is None:
        changes.warnings.append("ANALYTIC GRAD IS NOT AVAILABLE: the Python file defines no grad(x).")
    else:
        changes.fields["gradient"] = value


def read_settings(word: str, value: str, settings: Settings, problem: Problem | None) -> Changes | None:
    """One `name=value` of any kind; None if nothing has that name."""
    for parameter in settings.method.parameters:
        if find_name(word, [parameter.name]):
            chosen = {**settings.stated_parameters, parameter.name: parameter.parse(value)}
            return Changes({"parameters": {**settings.parameters, settings.method_name: chosen}})
    for field_name, parameter in GENERAL_PARAMETERS.items():
        if find_name(word, [parameter.name]):
            is_unused = field_name == "errordef" and problem is not None and problem.fit is not None
            warnings = ["WARNING: a fit knows the scale of its errors, so only a plain MINIMIZE uses ERRORDEF."]
            return Changes({field_name: parameter.parse(value)}, warnings * is_unused)
    if find_name(word, ["PENALTY"]):
        return Changes({"penalty_kind": penalty_named(value)})
    if find_name(word, STOPPING_NAMES):
        return read_stopping(f"{word}={value}", settings)
    return read_conditions(f"{word}={value}", settings, problem) if find_name(word, CONDITION_NAMES) else None


def read_stopping(text: str, settings: Settings) -> Changes:
    """`j,value` as in the thesis, or any number of `name=value`."""
    changes = Changes()
    text = re.sub(r"NO\s*LIMIT|NOT\s*APPL", "0", text.upper())
    if text[:1].isalpha():
        for item in filter(None, re.split(r"[\s,]+", re.sub(r"\s*=\s*|(?<=[A-Z])[\s,]+(?=[-0-9])", "=", text))):
            word, _, value = item.partition("=")
            if not (name := find_name({"MAXITER": "MXITER", "MAXFE": "MXFE"}.get(word, word), STOPPING_NAMES)):
                raise _unknown(word, "parameter", STOPPING_NAMES)
            _read_parameter(name, value, settings, changes)
    else:
        index, *rest = re.split(r"\s*[,=]\s*|\s+", text, maxsplit=1)
        name = STOPPING_NAMES[parse_integer(index, "The parameter's number", 1, len(STOPPING_NAMES)) - 1]
        _read_parameter(name, "".join(rest), settings, changes)
    return changes


def _read_parameter(name: str, text: str, settings: Settings, changes: Changes) -> None:
    """Without a value, FAIL is switched and the others return to their defaults."""
    if name == "FAIL":
        if text not in ("", "INIT", "STOP"):
            raise UserError(f"FAIL is INIT or STOP, not {shorten(text, 30)}.", code=INADMISSIBLE)
        field_name, value = ("restart_on_failure", int(text == "INIT" if text else not settings.restart_on_failure))
    elif name == "E$PAR":
        field_name, value = (
            "exit_digits",
            parse_integer(text or str(DEFAULT_EXIT_DIGITS), name, 1, DEFAULT_EXIT_DIGITS),
        )
    else:
        field_name = {"RESTRT": "restart_period", "MXITER": "max_iterations", "MXFE": "max_evaluations"}[name]
        value = parse_integer(text or "0", name)
    if name in ("RESTRT", "FAIL") and not settings.method.has_memory:
        changes.warnings.append(f"NOT INIT IN CASE OF GRAD/ESQ: {settings.method_name} has no memory to restart.")
    else:
        changes.fields[field_name] = bool(value) if name == "FAIL" else value
