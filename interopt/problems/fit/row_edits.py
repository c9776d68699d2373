"""The lines of FIT that differ only in single rows left out with `ROW != n`."""

import re

from interopt.problems.fit.selection import has_alternatives
from interopt.problems.fit.statement import FitStatement

_LEFT_OUT = re.compile(r"\bROW\s*!=\s*(\d{1,12})\b", re.IGNORECASE)


def with_row(statement: FitStatement, number: int) -> str | None:
    """The text of the same fit with a row taken back, if `ROW != number` is one of the terms that AND joins."""
    if statement.where is None or has_alternatives(statement.where):
        return None
    (first, last), text = statement.where_span, statement.text
    condition, term = text[first:last], rf"ROW\s*!=\s*{number}"
    if re.fullmatch(term, condition, re.IGNORECASE):
        return re.sub(r"(?i)[\s,]*WHERE[\s=]*$", "", text[:first]) + text[last:]
    for match in re.finditer(rf"(?i)^{term}\s+AND\s+|\s+AND\s+{term}(?=\s+AND\b|$)", condition):
        if condition.count("(", 0, match.start()) == condition.count(")", 0, match.start()):
            return text[: first + match.start()] + text[first + match.end() :]
    return None


def differ_by_a_row(before: FitStatement, after: FitStatement) -> bool:
    """Whether the second is the first with one more row left out at the end of its WHERE, or one taken back."""
    old, new = ({int(number) for number in _LEFT_OUT.findall(each.text)} for each in (before, after))
    edited = [*map(before.without_row, new - old), *(with_row(before, number) for number in old - new)]
    return any(text and text.split() == after.text.split() for text in edited)
