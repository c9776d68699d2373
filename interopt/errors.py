"""Mistakes that a user can make, and the wording that helps to mend them."""

from collections.abc import Iterable

EXCERPT_WIDTH = 60


class UserError(ValueError):
    """Bad input. It is shown as a message and never as a traceback.

    `code` is the thesis's diagnostic, where one applies; `pointer` is the text at fault with a caret
    beneath it; `place` is the file and line.
    """

    def __init__(self, cause: str, *, code: str = "", pointer: tuple[str, ...] = (), place: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.code = code
        self.pointer = pointer
        self.place = place

    @property
    def headline(self) -> str:
        return ": ".join(part for part in (self.place, self.code, self.cause) if part)

    @property
    def has_caret(self) -> bool:
        """Whether `pointer` is the pair that `point_at` gives, and no mere second line."""
        return len(self.pointer) == 2

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"  {line}" for line in self.pointer)])


class FunctionError(Exception):
    """The user's code raised an exception, or returned something unusable."""


class HessianError(FunctionError):
    """That code was the Hessian, which AUTO can do without."""


def point_at(text: str, column: int) -> tuple[str, str]:
    """An excerpt of `text` that fits a narrow screen, and a caret under `column`."""
    first = max(0, min(column - EXCERPT_WIDTH * 2 // 3, len(text) - EXCERPT_WIDTH))
    before = "…" if first else ""
    after = "…" if first + EXCERPT_WIDTH < len(text) else ""
    return before + text[first : first + EXCERPT_WIDTH] + after, " " * (column - first + len(before)) + "^"


def shorten(text: str, width: int = EXCERPT_WIDTH) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names with commas between them, the middle of a long list left out."""
    shown = list(names)
    if len(shown) > most:
        shown = [*shown[: most - 2], "…", shown[-1]]
    return ", ".join(shown)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence, with its leading blank, that names the nearest choice; empty if none is near."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word[:100].casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]}?" if nearest else ""
