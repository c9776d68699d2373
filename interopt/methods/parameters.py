"""The values that `SET` can change."""

import math
from dataclasses import dataclass

from interopt.errors import UserError, did_you_mean, shorten
from interopt.problems.numbers import INADMISSIBLE, exact, parse_integer, parse_number

ParameterValue = float | int | str


@dataclass(frozen=True)
class Parameter:
    """The type of `default` is the parameter's type. A word is one of `choices`."""

    name: str
    default: ParameterValue
    meaning: str
    lowest: float = -math.inf
    highest: float = math.inf
    choices: tuple[str, ...] = ()
    # Whether it also takes a number for each variable. Such a list is kept as text.
    is_per_variable: bool = False

    def parse(self, text: str) -> ParameterValue:
        word = text.strip().upper()
        if word in self.choices or word == self.default:
            return word
        if self.choices:
            cause = f"{self.name} is one of {', '.join(self.choices)}, not {shorten(text)}."
            raise UserError(cause + did_you_mean(word, self.choices), code=INADMISSIBLE)
        if isinstance(self.default, int):
            return parse_integer(text, self.name, self.lowest, self.highest)
        if self.is_per_variable and len(parts := text.strip("[]() ").replace(",", " ").split()) > 1:
            return ",".join(exact(self._number(part)) for part in parts)
        return self._number(text.strip("[]() ,"))

    def _number(self, text: str) -> float:
        value = parse_number(text)
        if not self.lowest < value < self.highest:
            raise UserError(f"{self.name} must be {self._range()}, not {text.strip()}.", code=INADMISSIBLE)
        return value

    def _range(self) -> str:
        ends = (("above", self.lowest), ("below", self.highest))
        return " and ".join(f"{side} {end:g}" for side, end in ends if math.isfinite(end))


# For a method that plans how to spend its calls. The run keeps to it as to a budget, until it changes method.
CALLS = Parameter("CALLS", 0, "the most calls of the run, with the verdict; 0 leaves that to the budget", 0, 2**53)


def switch(name: str, meaning: str, *, is_on: bool = False) -> Parameter:
    return Parameter(name, "YES" if is_on else "NO", meaning, choices=("YES", "NO"))


def as_text(value: ParameterValue) -> str:
    return exact(value) if isinstance(value, float) else str(value)
