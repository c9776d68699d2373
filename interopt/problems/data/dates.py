"""Dates and times as days since 1970-01-01. A time without a date is a share of a day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from interopt.numerics.arrays import Vector

_EPOCH = date(1970, 1, 1).toordinal()
_SECONDS_A_DAY = 86_400
# As in POSIX, a two-digit year from this one on lies in the 1900s.
_FIRST_OLD_YEAR = 69
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_YEAR = r"(?P<year>[0-9]{4}|[0-9]{2})"
_DATES = tuple(
    re.compile(pattern + r"(?:$|T|,? +)", re.IGNORECASE)
    for pattern in (
        r"(?P<year>[0-9]{4})([-/.])(?P<month>[0-9]{1,2})\2(?P<day>[0-9]{1,2})",
        # Points are written only where the day comes first.
        rf"(?P<day>[0-9]{{1,2}})\. ?(?P<month>[0-9]{{1,2}})\. ?{_YEAR}",
        rf"(?P<first>[0-9]{{1,2}})([-/])(?P<second>[0-9]{{1,2}})\2{_YEAR}",
        rf"(?P<day>[0-9]{{1,2}})[-. ] ?(?P<month>[a-z]{{3,9}})[-.,]? ?{_YEAR}",
        rf"(?P<month>[a-z]{{3,9}})\.? (?P<day>[0-9]{{1,2}}),? {_YEAR}",
    )
)
_TIME = re.compile(
    r"([0-9]{1,6}):([0-5][0-9])(?::([0-6][0-9](?:[.,][0-9]+)?))? ?([AP]M)? ?(?:Z|UTC|([-+])([0-9]{2}):?([0-9]{2})?)?",
    re.IGNORECASE,
)
_PLAIN_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?)?")


class Dates(NamedTuple):
    """The value of each text, NaN where it is no date. `ambiguous` is one whose day and month cannot be told apart."""

    days: Vector
    ambiguous: int | None = None


def read_dates(texts: Sequence[str]) -> Dates | None:
    """None unless most of the texts are dates or times. One order of day and month must suit them all."""
    if all(map(_PLAIN_ISO.fullmatch, texts)):
        with suppress(ValueError):
            # NumPy is ten times quicker, which a logger's million rows feel.
            whole, part = np.divmod(np.array(texts, "datetime64[us]").astype(np.int64), _SECONDS_A_DAY * 10**6)
            return Dates(whole + part / 10**6 / _SECONDS_A_DAY)
    sample = texts[:20]
    if 2 * sum(_days(text, True) is not None or _days(text, False) is not None for text in sample) <= len(sample):
        return None
    one, other = (np.array([_days(text, day_first) for text in texts], float) for day_first in (True, False))
    unread, other_unread = np.isnan(one).sum(), np.isnan(other).sum()
    differing = np.flatnonzero(np.abs(one - other) > 0)
    if unread == other_unread and len(differing):
        return Dates(one, int(differing[0]))
    return Dates(one if unread <= other_unread else other)


def _days(text: str, day_first: bool) -> float | None:
    for pattern in _DATES:
        if match := pattern.match(text):
            whole, part = _whole_days(match.groupdict(), day_first), _share_of_day(text[match.end() :] or "0:00")
            return None if whole is None or part is None else whole + part
    return _share_of_day(text)


def _whole_days(parts: dict[str, str], day_first: bool) -> int | None:
    day, month = parts.get("day", ""), parts.get("month", "")
    if "first" in parts:
        day, month = (parts["first"], parts["second"]) if day_first else (parts["second"], parts["first"])
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= _FIRST_OLD_YEAR else 2000
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(month.lower()))
    try:
        return date(year, int(month) if month.isdigit() else next(named, 0), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _share_of_day(text: str) -> float | None:
    """A time with a zone is taken to UTC. Hours may pass 24, as in a duration."""
    if not (match := _TIME.fullmatch(text)):
        return None
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = match.groups()
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return (60 * (60 * hour + int(minutes) - zone) + float((seconds or "0").replace(",", "."))) / _SECONDS_A_DAY
