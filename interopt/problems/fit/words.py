"""A line cut into the words that stand outside all brackets, among which its keywords are."""

import re
from typing import NamedTuple

from interopt.problems.formula.parser import NAME
from interopt.problems.numbers import UNSIGNED

_QUOTED = r"""  "[^"]*" | '[^']*' | [“„][^“”]*[“”]  """
_WORD = re.compile(rf"(?P<quoted>(?x:{_QUOTED}))|(?P<value>{UNSIGNED}|{NAME})|[<>=!]=|\S")


class Word(NamedTuple):
    """A name, a number, a sign, a quoted text, or a pair of brackets with all that they hold."""

    text: str
    first: int
    last: int
    ends_value: bool
    is_quoted: bool = False

    @property
    def key(self) -> str:
        return self.text.upper()


def outer_words(text: str) -> list[Word]:
    words, depth, first = [], 0, 0
    for match in _WORD.finditer(text):
        first = first if depth else match.start()
        is_closing = depth > 0 and match[0] in (")", "]")
        depth += (match[0] in ("(", "[")) - is_closing
        if not depth:
            ends_value = is_closing or match.lastgroup is not None
            words.append(Word(text[first : match.end()], first, match.end(), ends_value, match.lastgroup == "quoted"))
    # The formula's parser reports a bracket that is never closed.
    return words + [Word(text[first:], first, len(text), False)] * (depth > 0)
