"""`WHERE`: the condition, and the rows that meet it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING

import numpy as np

from interopt.errors import UserError, did_you_mean, listing, shorten
from interopt.numerics.arrays import Mask
from interopt.problems import limits
from interopt.problems.fit.words import Word, outer_words
from interopt.problems.formula.graph import Value
from interopt.problems.formula.parser import Formula, Functions, parse

if TYPE_CHECKING:
    from interopt.problems.data.table import Column
    from interopt.problems.fit.columns import ColumnExpansion

_SIGNS: dict[str, Callable[[Value, Value], Value]] = {
    "<": operator.lt,
    "<=": operator.le,
    "≤": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "≥": operator.ge,
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "≠": operator.ne,
}


@dataclass(frozen=True, eq=False)
class _Comparison:
    # A side is a formula, or a text that was typed in quotes.
    left: Formula | str
    sign: str
    right: Formula | str


@dataclass(frozen=True, eq=False)
class _Junction:
    needs_all: bool
    parts: list[Condition]


Condition = _Comparison | _Junction


def has_alternatives(condition: Condition) -> bool:
    return isinstance(condition, _Junction) and not condition.needs_all


def parse_condition(text: str, functions: Functions, depth: int = 0) -> Condition:
    """Comparisons and chains of them, joined by AND and OR. AND binds more tightly, and parentheses group."""
    if depth > limits.FORMULA_DEPTH // 4:
        raise UserError("The condition of WHERE is nested too deeply.")

    def side(words: list[Word]) -> Formula | str:
        if len(words) == 1 and words[0].is_quoted:
            return words[0].text[1:-1]
        if not words:
            raise UserError(f"A value is missing beside a comparison in WHERE {shorten(text)}.")
        return parse(text[words[0].first : words[-1].last], functions)

    def chain(words: list[Word]) -> Condition:
        if len(words) == 1 and words[0].text.startswith("(") and words[0].ends_value:
            return parse_condition(words[0].text[1:-1], functions, depth + 1)
        places = [place for place, word in enumerate(words) if word.text in _SIGNS]
        if not places:
            found = f"{shorten(text[words[0].first : words[-1].last])} is none" if words else "one is missing"
            raise UserError(f"WHERE takes comparisons, as in WHERE 470 < x < 600 AND ROW != 106, and {found}.")
        sides = [side(words[first + 1 : last]) for first, last in zip([-1, *places], [*places, None], strict=True)]
        return _Junction(True, [_Comparison(sides[k], words[at].text, sides[k + 1]) for k, at in enumerate(places)])

    alternatives: list[list[list[Word]]] = [[[]]]
    for word in outer_words(text):
        latest = alternatives[-1][-1]
        if word.key not in ("AND", "OR") or not (latest and latest[-1].ends_value):
            latest.append(word)
        elif word.key == "AND":
            alternatives[-1].append([])
        else:
            alternatives.append([[]])
    parts: list[Condition] = [_Junction(True, list(map(chain, each))) for each in alternatives]
    return parts[0] if len(parts) == 1 else _Junction(False, parts)


def rows_where(condition: Condition, expansion: ColumnExpansion) -> Mask:
    """Which rows meet the condition. A missing number meets no comparison."""
    if isinstance(condition, _Junction):
        masks = [rows_where(part, expansion) for part in condition.parts]
        return np.asarray(np.all(masks, axis=0) if condition.needs_all else np.any(masks, axis=0))
    holds, sides = _SIGNS[condition.sign], (condition.left, condition.right)
    texts = [side for side in sides if isinstance(side, str)]
    columns = [column for side in sides if not isinstance(side, str) and (column := expansion.lone_column(side))]
    if texts and not columns:
        for side in sides:
            if not isinstance(side, str):
                expansion.of_columns(side, "WHERE")
        raise UserError(f'In WHERE, "{shorten(texts[0])}" must be compared with a column, as in sample = "A".')
    if texts and not columns[0].is_date:
        if holds not in (operator.eq, operator.ne):
            raise UserError(f"In WHERE, a text is compared by = or !=, not by {condition.sign}.")
        return np.asarray(holds(_has_text(columns[0], texts[0], expansion), True))
    if not texts and (column := next((each for each in columns if each.values is None and not each.flaw), None)):
        example = f'{column.name} = "{shorten(next(filter(None, column.labels), ""))}"'
        raise UserError(f"The column {column.name} holds text, so what it is compared with needs quotes: {example}.")
    left, right = (
        _days(side) if isinstance(side, str) else expansion.of_columns(side, "WHERE").value for side in sides
    )
    return np.broadcast_to(holds(left, right) & ~np.isnan(left) & ~np.isnan(right), len(expansion.table.lines))


def _has_text(column: Column, text: str, expansion: ColumnExpansion) -> Mask:
    column = column if column.codes is not None else column.with_texts(column.texts())
    labels, is_file = column.labels, expansion.is_file_column(column.name)
    matches = [code for code, label in enumerate(labels) if label == text]
    if is_file and not matches:
        names = expansion.table.stacked_names
        matches = [code for code, name in enumerate(names) if text in (name, name.removesuffix(PurePath(name).suffix))]
    if not matches:
        hint = did_you_mean(text, labels[:1000]) or f" It has {listing(filter(None, labels))}."
        raise UserError(f'No row has {column.name} = "{shorten(text)}".{hint}')
    assert column.codes is not None
    return np.isin(column.codes, matches)


def _days(text: str) -> float:
    with suppress(ValueError):
        if text[:4].isdigit():
            return float((np.datetime64(text, "us") - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))
    raise UserError(f'"{shorten(text)}" is no date. In WHERE, write one as "2024-03-31" or "2024-03-31 14:30".')
