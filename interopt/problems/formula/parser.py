"""The formula syntax. Text becomes postfix instructions, so later passes need no recursion."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple, NoReturn

from interopt.errors import UserError, counted, did_you_mean, point_at, shorten
from interopt.problems import limits
from interopt.problems.formula.functions import COMPARISONS, FUNCTIONS, OPERATORS, RESERVED_FUNCTIONS, Builder, Function
from interopt.problems.numbers import UNSIGNED, to_float
from interopt.problems.textfile import plain_dashes, tidy

NAME = r"[^\W\d²³¹⁰⁴-⁹][^\W²³¹⁰⁴-⁹]*"
_TOKEN = re.compile(rf"{UNSIGNED}|{NAME}|\*\*|[<>=!]=|\S")
_is_name = re.compile(NAME).fullmatch
_is_number = re.compile(UNSIGNED).fullmatch
_SPELLINGS = {"**": "^", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "π": "pi"}
_END = ""
# The user's own functions, by name.
Functions = Mapping[str, Function]
NO_FUNCTIONS: Functions = {}
# A name of one or two letters, perhaps numbered, is more likely a variable than a word.
_is_short = re.compile(r"[^\W\d]{1,2}_?\d*").fullmatch
# Words that join clauses in other languages, and that nobody means as a factor.
_OTHER_LANGUAGES = frozenset(("and", "or", "if", "then", "else", "for", "in", "where", "with", "mod", "subject"))


def _is_symbol(name: str) -> bool:
    return _is_short(name) is not None


class Name(NamedTuple):
    name: str
    token: int
    depth: int
    # Whether it stands alone between the brackets of an element.
    is_subscript: bool = False


class Element(NamedTuple):
    """`base[...]`, whose subscripts are on the stack."""

    base: str
    token: int
    depth: int
    subscripts: int = 1


class Call(NamedTuple):
    build: Builder
    arguments: int


class Sum(NamedTuple):
    """A sum, whose first and last index are on the stack."""

    term: list[Instruction]
    counter: str
    token: int


Instruction = float | Name | Element | Call | Sum
_CALLS = {symbol: Call(build, 1 if symbol == "negate" else 2) for symbol, build in OPERATORS.items()}


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    code: list[Instruction]
    depth: int

    @cached_property
    def free_names(self) -> frozenset[str]:
        """The plain names in it, without the counters of its sums."""
        return frozenset(_free_names(self.code))

    def error(self, cause: str, token: int) -> UserError:
        return _error(self.text, cause, token)


def _free_names(code: list[Instruction]) -> set[str]:
    names = {step.name for step in code if isinstance(step, Name)}
    for step in code:
        if isinstance(step, Sum):
            names |= _free_names(step.term) - {step.counter}
    return names


def _error(text: str, cause: str, token: int) -> UserError:
    columns = [match.start() for match in _TOKEN.finditer(text)]
    return UserError(cause, pointer=point_at(text, columns[token] if token < len(columns) else len(text)))


def is_reserved(name: str) -> bool:
    return name in RESERVED_FUNCTIONS or name in ("sum", "π") or name.lower() == "pi"


def parse(text: str, functions: Functions = NO_FUNCTIONS) -> Formula:
    parser = _Parser(text, functions)
    formula = parser.formula()
    parser.finish()
    return formula


class Loop(NamedTuple):
    """`counter = first:last`, after FOR."""

    counter: str
    first: Formula
    last: Formula
    token: int


@dataclass(frozen=True, eq=False)
class Relation:
    """`sides[0] signs[0] sides[1] signs[1] ...`, as in `0 <= x <= 1`."""

    text: str
    sides: list[Formula]
    signs: list[str]
    loops: tuple[Loop, ...] = ()
    # The text of each comparison in it, without FOR.
    links: tuple[str, ...] = ()


def parse_relation(text: str, functions: Functions = NO_FUNCTIONS) -> Relation:
    parser = _Parser(text, functions)
    sides, signs, places = [parser.formula()], [], []
    while (sign := parser.tokens[parser.at]) in COMPARISONS:
        places.append(parser.at)
        if sign == "!=":
            parser.fail("A constraint cannot say !=. Use <=, >= or =.")
        signs.append({"<": "<=", ">": ">=", "==": "="}.get(sign, sign))
        parser.at += 1
        sides.append(parser.formula())
    end = parser.at
    loops = parser.loops()
    parser.finish()
    if not signs:
        parser.fail("A constraint needs <=, >= or =.", end)
    body = parser.text_before(end) if loops else parser.text
    starts = [0, *(len(parser.text_before(place + 1)) for place in places[:-1])]
    ends = [*(len(parser.text_before(place)) for place in places[1:]), len(body)]
    links = tuple(body[first:last].strip() for first, last in zip(starts, ends, strict=True))
    return Relation(parser.text, sides, signs, loops, links)


@dataclass(frozen=True, eq=False)
class Assignment:
    """`base[subscripts] = formula FOR loops`, of a LET or a START. The subscripts and the loops may be absent."""

    text: str
    base: str
    subscripts: tuple[Formula, ...]
    formula: Formula
    loops: tuple[Loop, ...]
    token: int
    # What is assigned to, without blanks. A later line with the same target takes this one's place.
    target: str


def parse_assignments(text: str, functions: Functions = NO_FUNCTIONS) -> list[Assignment]:
    """Assignments with commas between them. A FOR at the end repeats them all."""
    parser = _Parser(text, functions)
    parts: list[tuple[str, tuple[Formula, ...], int, str, Formula]] = []
    while not parts or parser.accept(","):
        first = parser.at
        base, subscripts = parser.target()
        parts.append((base, subscripts, first, "".join(parser.tokens[first : parser.at - 1]), parser.formula()))
    end = parser.at
    loops = parser.loops()
    parser.finish()
    ranges = " " * bool(loops) + "".join(parser.tokens[end + 1 :])
    return [
        Assignment(parser.text, base, subscripts, formula, loops, first, target + ranges)
        for base, subscripts, first, target, formula in parts
    ]


def parse_list(text: str, functions: Functions = NO_FUNCTIONS) -> list[Formula]:
    """Formulas with commas between them."""
    return _parse_parts(text, (",",), functions)[0]


def parse_comparison(text: str, functions: Functions = NO_FUNCTIONS) -> tuple[list[Formula], list[str]]:
    """The sides of a comparison or of a chain of them, and the signs as they were typed."""
    sides, signs = _parse_parts(text, COMPARISONS, functions)
    if not signs:
        raise UserError(f"{shorten(text)} is no comparison. Use <, <=, >, >=, = or !=.")
    return sides, signs


def _parse_parts(text: str, separators: Collection[str], functions: Functions) -> tuple[list[Formula], list[str]]:
    """The formulas between the separators, each with its own text, and the separators."""
    parser, places = _Parser(text, functions), []
    parser.formula()
    while parser.tokens[parser.at] in separators:
        places.append(parser.at)
        parser.at += 1
        parser.formula()
    parser.finish()
    spans = [match.span() for match in _TOKEN.finditer(parser.text)]
    ends = [0, *(end for place in places for end in spans[place]), len(parser.text)]
    parts = [parse(parser.text[first:last], functions) for first, last in zip(ends[::2], ends[1::2], strict=True)]
    return parts, [parser.tokens[place] for place in places]


class _Parser:
    def __init__(self, text: str, functions: Functions = NO_FUNCTIONS) -> None:
        self.functions = functions
        if len(text.encode(errors="replace")) > limits.FORMULA_BYTES:
            raise UserError("The formula is over 1 MB, which is the limit.")
        self.text = plain_dashes(tidy(text)).strip()
        self.tokens = [_SPELLINGS.get(token, token) for token in _TOKEN.findall(self.text)] + [_END]
        if len(self.tokens) > limits.VARIABLES:
            names = set(filter(_is_name, set(self.tokens)))
            limits.check_variable_count(len(names - {*FUNCTIONS, "sum", "pi"}))
        self.at = 0
        self.deepest = 0
        self.code: list[Instruction] = []

    def formula(self) -> Formula:
        self.code = []
        self.expression(0)
        return Formula(self.text, self.code, self.deepest)

    def accept(self, token: str) -> bool:
        is_here = self.tokens[self.at] == token
        self.at += is_here
        return is_here

    def text_before(self, token: int) -> str:
        return self.text[: next(islice(_TOKEN.finditer(self.text), token, None)).start()].rstrip()

    def target(self) -> tuple[str, tuple[Formula, ...]]:
        """Read `name =` or `name[subscripts] =`."""
        name = self.tokens[self.at]
        subscripts: list[Formula] = []
        if not _is_name(name):
            self.fail("A name belongs here, as in x[k] = k/10.")
        if is_reserved(name):
            self.fail(f"{name} has a meaning already. Choose another name.")
        self.at += 1
        opening = self.at
        if self.accept("["):
            while not subscripts or self.accept(","):
                subscripts.append(self.formula())
            self.close("]", opening)
        if not self.accept("="):
            self.fail("An = belongs here, as in x[k] = k/10.")
        return name, tuple(subscripts)

    def loops(self) -> tuple[Loop, ...]:
        """Read `FOR k = 1:N, j = 0:k`, if that comes here, where no variable called FOR could stand."""
        if self.tokens[self.at].upper() != "FOR":
            return ()
        self.at += 1
        loops: list[Loop] = []
        while not loops or self.accept(","):
            counter, token = self.tokens[self.at], self.at
            if not _is_name(counter) or is_reserved(counter):
                self.fail("The name of a counter belongs here, as in FOR k = 1:10.")
            if any(counter == each.counter for each in loops):
                self.fail(f"{counter} is a counter already. Choose another name.")
            self.at += 1
            if not self.accept("="):
                self.fail(f"An = belongs here, as in FOR {counter} = 1:10.")
            first = self.formula()
            if not self.accept(":"):
                self.fail(f"A colon belongs here, as in FOR {counter} = 1:10.")
            loops.append(Loop(counter, first, self.formula(), token))
        if self.tokens[self.at] == ":":
            self.fail("A counter goes up by 1. For every second element, write x[2*k].")
        if self.tokens[self.at].upper() == "FOR":
            self.fail("One FOR takes all the counters, as in FOR i = 1:3, j = 1:3.")
        return tuple(loops)

    def finish(self) -> None:
        if self.tokens[self.at] != _END:
            self.unexpected("an operator")

    def expression(self, depth: int) -> None:
        """Parse a sum of products. Loops read both: one call a level keeps 200 levels within the stack."""
        adding = None
        while True:
            self.factor(depth)
            while (symbol := self.tokens[self.at]) in ("*", "/"):
                self.at += 1
                self.factor(depth)
                self.code.append(_CALLS[symbol])
            if adding:
                self.code.append(_CALLS[adding])
            if symbol not in ("+", "-"):
                return
            adding = symbol
            self.at += 1

    def factor(self, depth: int) -> None:
        if depth > limits.FORMULA_DEPTH:
            self.fail(limits.TOO_DEEP)
        self.deepest = max(self.deepest, depth)
        token = self.tokens[self.at]
        self.at += 1
        if token in ("+", "-"):
            self.factor(depth + 1)
            if token == "-":
                self.code.append(_CALLS["negate"])
            return
        if token == "(":
            opening = self.at - 1
            self.expression(depth + 1)
            self.close(")", opening)
        elif _is_number(token):
            self.code.append(to_float(token))
        elif not _is_name(token):
            self.at -= 1
            self.missing_value()
        elif self.tokens[self.at] == "(":
            self.call(token, depth + 1)
        elif self.tokens[self.at] == "[":
            opening = self.at
            self.at += 1
            subscripts = 0
            while not subscripts or self.accept(","):
                self.expression(depth + 1)
                subscripts += 1
            self.close("]", opening)
            if self.at == opening + 3 and isinstance(index := self.code[-1], Name):
                self.code[-1] = index._replace(is_subscript=True)
            self.code.append(Element(token, opening + 1, depth, subscripts))
        elif token.lower() == "pi":
            self.code.append(math.pi)
        elif is_reserved(token):
            self.fail(f"{token} is a function and needs parentheses: {token}(...).", self.at - 1)
        else:
            self.code.append(Name(token, self.at - 1, depth))
        if self.tokens[self.at] == "^":
            self.at += 1
            self.factor(depth + 1)
            self.code.append(_CALLS["^"])

    def call(self, typed: str, depth: int) -> None:
        name, opening = typed if typed in self.functions else typed.lower(), self.at
        self.at += 1
        if name == "sum":
            outer, self.code = self.code, []
            self.expression(depth)
            term, self.code = self.code, outer
            self.sum_limits(term, opening, depth)
            return
        function = self.functions.get(typed) or FUNCTIONS.get(name)
        if function is None:
            self.fail(f"There is no function {shorten(typed)}.{self.hint_for_call(typed, opening)}", opening - 1)
        self.expression(depth)
        if name == "if":
            comparison = self.tokens[self.at]
            if comparison not in COMPARISONS:
                self.fail("if starts with a comparison, as in if(a < b, u, v).")
            self.at += 1
            self.expression(depth)
            self.code.append(_CALLS[comparison])
        given = 1
        while self.tokens[self.at] == ",":
            self.at += 1
            self.expression(depth)
            given += 1
        self.close(")", opening)
        least, most = function.arguments, function.arguments + function.optional
        if given < least or (given > most and not function.takes_more):
            wanted = f"{least} to " * (least < most) + counted(most, "argument") + " or more" * function.takes_more
            self.fail(f"{name} takes {wanted}, not {given}.", opening - 1)
        self.code.append(Call(function.build, given))

    def hint_for_call(self, typed: str, opening: int) -> str:
        """A product is suggested only if it would be one: of a likely variable and a single value in parentheses."""
        depth, has_comma = 0, False
        for token in self.tokens[opening:]:
            depth += (token == "(") - (token == ")")
            has_comma = has_comma or (token == "," and depth == 1)
            if not depth:
                break
        product = "" if has_comma else f" For a product, write {shorten(typed)}*(...)."
        if product and self.is_used_as_variable(typed):
            return product
        nearest = did_you_mean(typed, [*self.functions, *FUNCTIONS, "sum"]) if len(typed) > 1 else ""
        return nearest or product * _is_symbol(typed) or " HELP FORMULAS lists them."

    def is_used_as_variable(self, name: str) -> bool:
        """Whether the name stands next to an operator somewhere, and is not called there."""
        tokens = self.tokens
        return any(
            token == name and tokens[at + 1] != "(" and (tokens[at - 1] in OPERATORS or tokens[at + 1] in OPERATORS)
            for at, token in enumerate(tokens)
        )

    def sum_limits(self, term: list[Instruction], opening: int, depth: int) -> None:
        self.comma_of_sum()
        counter = self.tokens[self.at]
        if not _is_name(counter) or is_reserved(counter):
            self.fail("The name of the counter belongs here, as in sum(term, k, 1, 10).")
        self.at += 1
        for _ in ("first", "last"):
            self.comma_of_sum()
            self.expression(depth)
        self.close(")", opening)
        self.code.append(Sum(term, counter, opening - 1))

    def comma_of_sum(self) -> None:
        if self.tokens[self.at] in (")", _END):
            self.fail("sum takes 4 arguments, as in sum(term, k, 1, 10).")
        if self.tokens[self.at] != ",":
            self.unexpected("a comma")
        self.at += 1

    def close(self, bracket: str, opening: int) -> None:
        if self.tokens[self.at] == _END:
            self.fail(f"This {self.tokens[opening]} is never closed.", opening)
        if self.tokens[self.at] != bracket:
            self.unexpected(bracket)
        self.at += 1

    def missing_value(self) -> NoReturn:
        token = self.tokens[self.at]
        if token == _END:
            self.fail("The formula ends too soon: a value is missing." if self.at else "The formula is empty.")
        self.fail(f"A number, a name or ( belongs here, not {token}.")

    def unexpected(self, wanted: str) -> NoReturn:
        before, token = shorten(self.tokens[self.at - 1]), shorten(self.tokens[self.at])
        if token.upper() == "FOR" and self.tokens[self.at + 2 : self.at + 3] == ["="]:
            self.fail(
                f"The formula is complete before {token}, which only ends a SUBJECT TO, a START or a LET. "
                "To add up terms, write sum(term, k, 1, 10)."
            )
        if _is_name(token) and self.is_stray_word():
            self.fail(f"The formula is complete before {token}, and that word has no meaning here.")
        if _is_number(token) and _is_number(before):
            self.fail(f"An operator is missing between {before} and {token}.")
        if _is_name(token) or _is_number(token) or token == "(":
            product = f"{'(...)' if before == ')' else before}*{'(...)' if token == '(' else token}"
            self.fail(f"An operator is missing. For a product, write {product}.")
        if token in "²³":
            self.fail(f"Powers are written with ^, as in {before}^{'²³'.index(token) + 2}.")
        if token in ")]" and wanted == "an operator":
            self.fail(f"This {token} closes nothing.")
        if token in COMPARISONS:
            self.fail(f"{token} has no place here: type the expression alone, or use if(a < b, u, v).")
        if token == "[" and before == "]":
            self.fail("Two indices share one pair of brackets, as in u[i, j].")
        if token == "," and self.tokens[self.at + 1].upper() == "FOR":
            self.fail("Leave out this comma.")
        if token == "," and _is_number(before):
            self.fail("A comma has no place here. Decimals are written with a point, as in 1.5.")
        self.fail(f"Expected {wanted} here, not {token}.")

    def is_stray_word(self) -> bool:
        """Whether the name here begins a clause, as in `2 FOR k = 1:9`, and is no factor that lacks its `*`."""
        word, following = self.tokens[self.at : self.at + 2]
        if word.lower() in _OTHER_LANGUAGES and (word, following) != ("if", "("):
            return True
        is_followed_by_value = bool(_is_name(following) or _is_number(following))
        return not _is_symbol(word) and not is_reserved(word) and (is_followed_by_value or word.isupper())

    def fail(self, cause: str, token: int | None = None) -> NoReturn:
        raise _error(self.text, cause, self.at if token is None else token)
