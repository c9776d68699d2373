"""The line `FIT y = formula` or `FIT LIKELIHOOD formula`, with its clauses."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

from interopt.errors import UserError, shorten
from interopt.problems.formula.parser import NO_FUNCTIONS, Formula, Functions, Name, parse

if TYPE_CHECKING:
    from interopt.problems.fit.selection import Condition
    from interopt.problems.fit.words import Word

_CLAUSES = ("SIGMA", "WHERE", "POISSON", "ROBUST", "AGAINST")
_NEEDS = {
    "SIGMA": "the column that holds the standard deviations",
    "WHERE": "a comparison, as in WHERE 470 < x < 600",
    "AGAINST": "the column to put across the plot",
}
_CONFLICTS = {
    ("POISSON", "SIGMA"): "the scatter of counts follows from the model",
    ("POISSON", "ROBUST"): "each says how the residuals are weighed",
    ("LIKELIHOOD", "SIGMA"): "the formula itself says how the rows scatter",
    ("LIKELIHOOD", "POISSON"): "the formula itself says how the rows scatter",
    ("LIKELIHOOD", "ROBUST"): "the formula itself says how the rows scatter",
}


class LossKind(Enum):
    SQUARES = "SQUARES"
    POISSON = "POISSON"
    ROBUST = "ROBUST"
    LIKELIHOOD = "LIKELIHOOD"


@dataclass(frozen=True, eq=False)
class FitStatement:
    text: str
    # The left side. A likelihood has none, and its `model` is a row's log-likelihood.
    measured: Formula | None
    model: Formula
    kind: LossKind = LossKind.SQUARES
    sigma: Formula | None = None
    scale: Formula | None = None
    against: Formula | None = None
    where: Condition | None = None
    # Where in the text the condition stands.
    where_span: tuple[int, int] = (0, 0)

    @property
    def left_text(self) -> str:
        return self.measured.text if self.measured else "log-likelihood"

    def without_row(self, number: int) -> str:
        """The text of the same fit with one more row left out. Rows count from 1."""
        if self.where is None:
            return f"{self.text} WHERE ROW != {number}"
        first, last = self.where_span
        from interopt.problems.fit.selection import has_alternatives

        condition = f"({self.text[first:last]})" if has_alternatives(self.where) else self.text[first:last]
        return f"{self.text[:first]}{condition} AND ROW != {number}{self.text[last:]}"


def parse_fit(text: str, functions: Functions = NO_FUNCTIONS) -> FitStatement:
    from interopt.problems.fit.selection import parse_condition
    from interopt.problems.fit.words import outer_words

    words = outer_words(text)
    # A column may be called likelihood, but then an = follows.
    is_likelihood = bool(words) and words[0].key == "LIKELIHOOD" and not _equals_sign(_split(words[1:])[0])
    head, clauses = _split(words[1:] if is_likelihood else words)
    given = {*clauses, *["LIKELIHOOD"] * is_likelihood}
    for (one, other), reason in _CONFLICTS.items():
        if {one, other} <= given:
            raise UserError(f"{one} and {other} do not go together: {reason}.")

    def formula(part: list[Word]) -> Formula:
        return parse(text[part[0].first : part[-1].last] if part else "", functions)

    if is_likelihood:
        if not head:
            raise UserError("FIT LIKELIHOOD needs a row's log-likelihood, as in FIT LIKELIHOOD log(gauss(x, mu, s)).")
        measured, model = None, formula(head)
    else:
        place = head.index(sign) if (sign := _equals_sign(head)) else 0
        if not place:
            raise UserError("FIT takes a column, = and a formula, as in FIT counts = a*exp(-t/tau) + b.")
        if place > 1 and head[0].key == "LIKELIHOOD" and head[1].ends_value:
            raise UserError("FIT LIKELIHOOD takes a formula without =, as in FIT LIKELIHOOD log(gauss(x, mu, s)).")
        measured, model = formula(head[:place]), formula(head[place + 1 :])
    sigma, scale, against = (
        formula(clauses[key]) if clauses.get(key) else None for key in ("SIGMA", "ROBUST", "AGAINST")
    )
    if against and not (len(against.code) == 1 and isinstance(against.code[0], Name)):
        raise UserError(f"AGAINST takes the name of one column, not {shorten(against.text)}.")
    span = (clauses["WHERE"][0].first, clauses["WHERE"][-1].last) if "WHERE" in clauses else (0, 0)
    where = parse_condition(text[slice(*span)], functions) if "WHERE" in clauses else None
    kind = next((each for each in LossKind if each.value in given), LossKind.SQUARES)
    return FitStatement(text, measured, model, kind, sigma, scale, against, where, span)


def _equals_sign(words: list[Word]) -> Word | None:
    return next((word for word in words if word.key == "="), None)


def _split(words: list[Word]) -> tuple[list[Word], dict[str, list[Word]]]:
    """The words before the clauses, and those of each clause. Where a value belongs, a keyword is a mere name."""
    head: list[Word] = []
    clauses: dict[str, list[Word]] = {}
    part, key, is_complete = head, "", False
    for word in words:
        if is_complete and word.key in _CLAUSES:
            if word.key in clauses:
                raise UserError(f"{word.key} is given twice." + " Join conditions with AND." * (word.key == "WHERE"))
            if part and part[-1].key == ",":
                part.pop()
            key, part, is_complete = word.key, clauses.setdefault(word.key, []), word.key not in _NEEDS
        elif part or not key or word.key != "=":
            part.append(word)
            joins = key == "WHERE" and is_complete and word.key in ("AND", "OR")
            is_complete = is_complete if word.key == "," else word.ends_value and not joins
    for key, part in clauses.items():
        if key in _NEEDS and not part:
            raise UserError(f"{key} needs {_NEEDS[key]}.")
        if key == "POISSON" and part:
            raise UserError(f"POISSON takes nothing after it, so {shorten(part[0].text)} has no meaning here.")
    return head, clauses
