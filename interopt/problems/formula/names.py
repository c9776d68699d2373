"""The names of variables and of elements, and their natural order."""

import bisect
import math
import re
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Self

import numpy as np

from interopt.numerics.arrays import Indices, Mask
from interopt.problems import limits

_Key = tuple[list[str | int], str]
# What follows the base in an element's name.
SUBSCRIPTS = r"(?:0|[1-9][0-9]{0,14})(?:_(?:0|[1-9][0-9]{0,14}))*"
_NUMBER = re.compile(r"([0-9]{1,18})")
_BRACKETS = re.compile(r"(?<=\w)\[\s*([0-9]+(?:\s*,\s*[0-9]+)*)\s*\]")
# Up to so many new names are put into their places one by one, which beats sorting thousands again.
_FEW = 20


def natural_key(name: str) -> _Key:
    """A sort key that puts x2 before x10."""
    return [int(part) if odd % 2 else part.casefold() for odd, part in enumerate(_NUMBER.split(name))], name


def without_brackets(text: str) -> str:
    """The text with its elements as names: x3 for x[3], and u2_3 for u[2, 3]."""
    return _BRACKETS.sub(lambda match: "_".join(re.findall("[0-9]+", match[1])), text)


def bases_in(lines: Iterable[str]) -> set[str]:
    """The names that stand before a bracket."""
    return {base for line in lines if "[" in line for base in re.findall(r"\b(\w+)\s*\[", line)}


def with_brackets(name: str, bases: Iterable[str]) -> str:
    """The name as an element, if it is one of those bases: x[3] for x3."""
    for base in sorted(bases, key=len, reverse=True):
        if name.startswith(base) and re.fullmatch(SUBSCRIPTS, subscripts := name[len(base) :]):
            return f"{base}[{subscripts.replace('_', ', ')}]"
    return name


def elements_of(base: str, names: Iterable[str]) -> list[str]:
    return list(filter(re.compile(re.escape(base) + SUBSCRIPTS).fullmatch, names))


def element_hint(word: str, names: Iterable[str]) -> str:
    """A sentence, with its leading blank, for a word that is the base of a family; empty for any other."""
    elements = elements_of(word, names) if word and not word[-1].isdigit() else []
    return f" Name one of its elements, such as {with_brackets(elements[0], [word])}." if len(elements) > 1 else ""


def stem(name: str) -> str:
    """What the names of all elements of a family share."""
    return name.rstrip("0123456789_")


def element_names(base: str, subscripts: Sequence[Indices]) -> list[str]:
    names = [f"{base}{index}" for index in subscripts[0].tolist()]
    for further in subscripts[1:]:
        names = [f"{name}_{index}" for name, index in zip(names, further.tolist(), strict=True)]
    return names


def distinct_rows(subscripts: Sequence[Indices]) -> tuple[list[Indices], Indices]:
    """The distinct combinations of the subscripts, in order, and which of them each pass has."""
    shape = [int(each.max()) + 1 for each in subscripts]
    if math.prod(shape) > 4 * limits.MEMBERS:
        rows, which = np.unique(np.column_stack(subscripts), axis=0, return_inverse=True)
        return list(rows.T), which.ravel()
    keys = np.ravel_multi_index(tuple(subscripts), shape)
    is_met = np.zeros(math.prod(shape), bool)
    is_met[keys] = True
    return list(np.unravel_index(np.flatnonzero(is_met), shape)), np.cumsum(is_met)[keys] - 1


class Numbering:
    """The variables, numbered as they are met."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self._keys: list[_Key] = []
        self._names: tuple[str, ...] = ()
        self._unsorted: list[_Key] = []

    def copy(self) -> Self:
        other = type(self)()
        other.numbers, other._unsorted = self.numbers.copy(), self._unsorted.copy()
        other._keys, other._names = self._keys, self._names
        return other

    def number(self, name: str) -> int:
        if name not in self.numbers:
            limits.check_variable_count(len(self.numbers) + 1)
            self.numbers[name] = len(self.numbers)
            self._unsorted.append(natural_key(name))
        return self.numbers[name]

    def elements(self, base: str, subscripts: Sequence[Indices], names: Sequence[str], chosen: Mask) -> Indices:
        """The numbers of the chosen names, which are those of the elements with these subscripts."""
        names = list(compress(names, chosen.tolist()))
        if base[-1].isdigit():
            return np.array([self.number(name) for name in names], np.intp)
        known = self.numbers.get
        numbers = np.array([known(name, -1) for name in names], np.intp)
        new = np.flatnonzero(numbers < 0)
        limits.check_variable_count(len(self.numbers) + len(new))
        numbers[new] = len(self.numbers) + np.arange(len(new))
        names = [names[index] for index in new.tolist()]
        self.numbers.update(zip(names, numbers[new].tolist(), strict=True))
        # The keys of `natural_key`, without taking each name apart again.
        columns = [[part] * len(new) for part in natural_key(base)[0]]
        for count, each in enumerate(subscripts, 1):
            columns += [each[new].tolist(), ["_" * (count < len(subscripts))] * len(new)]
        self._unsorted += zip(map(list, zip(*columns, strict=True)), names, strict=True)
        return numbers

    def names(self) -> tuple[str, ...]:
        """In natural order."""
        if len(self._unsorted) > _FEW:
            self._keys = sorted(self._keys + self._unsorted)
            self._names = tuple(name for _, name in self._keys)
        elif self._unsorted:
            keys, names = self._keys.copy(), list(self._names)
            for key in self._unsorted:
                place = bisect.bisect(keys, key)
                keys.insert(place, key)
                names.insert(place, key[1])
            self._keys, self._names = keys, tuple(names)
        self._unsorted = []
        return self._names

    def places(self) -> Indices:
        """For each number, its variable's place in the natural order."""
        places = np.empty(len(self.numbers), np.intp)
        places[[self.numbers[name] for name in self.names()]] = np.arange(len(places))
        return places
