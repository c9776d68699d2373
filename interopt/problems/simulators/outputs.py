"""`READ`: finding a simulator's outputs in what it wrote."""

import math
import re
from collections.abc import Iterator

from interopt.errors import UserError, shorten
from interopt.problems.code import Reading
from interopt.problems.formula.parser import NAME, is_reserved
from interopt.problems.numbers import UNSIGNED, to_float
from interopt.problems.simulators.templates import name_in_folder
from interopt.problems.source import unquote
from interopt.problems.textfile import tidy

_QUOTED = r"\"[^\"]*\"|'[^']*'|“[^”]*”"
_NAMES = re.compile(rf"{NAME}(?:\s*,\s*{NAME})*")
_CLAUSE = re.compile(rf"\s+(?:AFTER\s*({_QUOTED})|FROM\s+({_QUOTED}|.+?(?=\s+AFTER\b|$)))", re.IGNORECASE)
_USAGE = 'Write READ, names, and perhaps AFTER "text" and FROM file, as in READ sag AFTER "deflection" FROM beam.out.'
# Fortran drops the E before three digits of exponent, and fills a field with stars if the value does not fit.
_VALUE = re.compile(
    r"(?<![\w.])(?:(?P<mantissa>[-+]?[0-9]*\.[0-9]+)(?P<exponent>[-+][0-9]{3})(?![0-9.])"
    r"|(?<!,)(?P<comma>[-+]?(?:[0-9]+,[0-9]+(?![0-9.]|,[0-9])|[0-9]{1,3}(?:,[0-9]{3})+\.[0-9]+))"
    rf"|(?P<plain>[-+]?{UNSIGNED})|(?P<word>[-+]?(?:nan|inf|infinity))\b)|(?P<stars>\*{{3,}})",
    re.IGNORECASE,
)
# As in "WEIGHT.......12.5".
_LEADER = re.compile(r"\.{2,}")
# A longer row of stars is a rule across the page.
_WIDEST_FIELD = 24


class MissingOutput(Exception):
    """A text lacks a usable number. The message goes on from the name of the text's source."""


def parse_reading(text: str) -> Reading:
    names = _NAMES.match(text)
    if not names:
        raise UserError(_USAGE)
    clauses: dict[str, str] = {}
    end = names.end()
    while end < len(text):
        clause = _CLAUSE.match(text, end)
        if not clause or (keyword := "AFTER" if clause[1] else "FROM") in clauses:
            raise UserError(f"READ cannot use '{shorten(text[end:].strip(), 30)}'. {_USAGE}")
        clauses[keyword], end = unquote(clause[1] or clause[2]), clause.end()
    found = tuple(re.findall(NAME, names[0]))
    for name in found:
        if is_reserved(name):
            raise UserError(f'{name} has a meaning already. Choose another name, and add AFTER "{name}".')
        if found.count(name) > 1:
            raise UserError(f"READ was given {name} twice.")
    if "AFTER" in clauses and not clauses["AFTER"].strip():
        raise UserError("The text after AFTER is empty.")
    return Reading(found, clauses.get("AFTER", ""), name_in_folder(clauses["FROM"]) if "FROM" in clauses else "")


def read_outputs(reading: Reading, text: str) -> dict[str, float]:
    """The reading's outputs. Names that share an AFTER take the numbers after it in turn."""
    text = tidy(text)
    if reading.after:
        label = " +".join(map(re.escape, tidy(reading.after).split()))
        values = _values_after(label, f'"{shorten(reading.after)}"', text)
        return {name: next(values) for name in reading.names}
    return {name: next(_values_after(rf"(?<!\w){re.escape(name)}(?!\w)", name, text)) for name in reading.names}


def _values_after(label: str, shown: str, text: str) -> Iterator[float]:
    """The numbers after the label's last occurrence. Asking for more than there are raises `MissingOutput`."""
    last = re.match(rf"(?s:.*){label}", text, re.IGNORECASE)
    if last is None:
        raise MissingOutput(f"has no {shown}")
    opening = text[text.rfind("\n", 0, last.end()) + 1 : last.end()]
    rest, count = _LEADER.sub(" ", text[last.end() :]), 0
    for match in _VALUE.finditer(rest):
        if match["comma"]:
            raise MissingOutput(f"has {shorten(match[0], 30)} after {shown}, which may be one number or two")
        if match["stars"] and _is_ornament(match, opening):
            continue
        if match["stars"]:
            raise MissingOutput(f"has {match[0]} after {shown}: the value overflowed its field")
        count += 1
        if match["word"]:
            yield math.nan if "a" in match[0].lower() else float(match[0])
        else:
            yield to_float(match["plain"] or f"{match['mantissa']}e{match['exponent']}")
    raise MissingOutput(f"has {'too few numbers' if count else 'no number'} after {shown}")


def _is_ornament(stars: re.Match[str], opening: str) -> bool:
    """Whether stars belong to a rule or a banner. `opening` is the part of the first line before the text searched."""
    text, first = stars.string, stars.string.rfind("\n", 0, stars.start()) + 1
    before = (opening if not first else "") + text[first : stars.start()]
    line = before + text[stars.start() :].partition("\n")[0]
    is_banner = line.lstrip().startswith("*") and any(map(str.isalpha, line))
    return len(stars[0]) > _WIDEST_FIELD or (is_banner and not before.rstrip().endswith(("=", ":")))
