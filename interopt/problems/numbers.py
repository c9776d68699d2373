"""Numbers as users type them, in Fortran's forms too."""

import math
import re

from interopt.errors import UserError, shorten

UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_SIGNED = re.compile(rf"[-+]?\s*{UNSIGNED}")

INVALID_NUMBER = "INVALID NUMBER, PLEASE RE-ENTER"
INADMISSIBLE = "ERROR, PLEASE RE-ENTER"


def is_number(text: str) -> bool:
    return _SIGNED.fullmatch(text.strip()) is not None


def to_float(text: str) -> float:
    return float("".join(text.split()).lower().replace("d", "e"))


def parse_number(text: str) -> float:
    text = text.strip()
    if not is_number(text):
        cause = f"'{shorten(text)}' is not a number." if text else "A number is missing."
        raise UserError(cause, code=INVALID_NUMBER)
    value = to_float(text)
    if math.isinf(value):
        raise UserError(f"{shorten(text)} is too large for a number.", code=INVALID_NUMBER)
    return value


def parse_integer(text: str, meaning: str, lowest: float = 0, highest: float = math.inf) -> int:
    """A whole number in a range; `meaning` names it in the error."""
    value = parse_number(text)
    if not value.is_integer():
        raise UserError(f"{meaning} must be a whole number, not {text.strip()}.", code=INVALID_NUMBER)
    if not lowest <= value <= highest:
        allowed = f"{lowest} or more" if highest == math.inf else f"from {lowest} to {highest}"
        raise UserError(f"{meaning} must be {allowed}, not {text.strip()}.", code=INADMISSIBLE)
    return int(value)


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
