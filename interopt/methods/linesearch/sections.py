"""Searches that cut the interval down by comparing two points inside it."""

import itertools
import math
from collections.abc import Iterable

from interopt.methods.linesearch.base import LineSearch
from interopt.methods.linesearch.bracket import Bracket
from interopt.methods.linesearch.line import LineFunction
from interopt.methods.tools import Tools

# So many cuts leave 2e-15 of the interval, which is the precision of a step.
_MOST_CUTS = 70
# Values that agree to this share differ by rounding, and do not tell which side holds the minimum.
_EQUAL_VALUES = 1e-15


def _reduce_interval(line: LineFunction, bracket: Bracket, shares: Iterable[float]) -> float:
    """The best step after keeping each of `shares` of the interval in turn, and then fitting one parabola."""
    low, middle, high = bracket
    left = right = None
    for share in shares:
        left = high - share * (high - low) if left is None else left
        right = low + share * (high - low) if right is None else right
        if line(left) == line(right) == math.inf:
            # f is undefined at both, so keep the side on which a value is known.
            keep_left = middle < right
        elif abs(line(left) - line(right)) <= _EQUAL_VALUES * abs(line(left)) < math.inf:
            break
        else:
            keep_left = line(left) < line(right)
        low, left, right, high = (low, None, left, right) if keep_left else (left, right, None, high)
    inside = right if left is None else left
    fit = line.vertex(low, (low + high) / 2 if inside is None else inside, high)
    if fit is not None and low < fit < high:
        line(fit)
    return line.lowest(bracket.low, bracket.high)


class FibonacciSearch(LineSearch):
    """Cuts the interval down to 10^-LS$PAR in the ratios of Fibonacci numbers, at most 70 times, and ends
    with one quadratic fit. Guirguis 1976, A2.2. Unlike there, the fit uses the inner point that is already
    known rather than the midpoint, which saves a call.
    """

    name = "FBNACI"
    summary = "Fibonacci search"

    def refine(self, line: LineFunction, bracket: Bracket, tolerance: float, tools: Tools) -> float:
        numbers = [2, 3]
        while 2 * (bracket.high - bracket.low) / numbers[-1] > tolerance and len(numbers) <= _MOST_CUTS:
            numbers.append(numbers[-1] + numbers[-2])
        shares = [smaller / larger for smaller, larger in itertools.pairwise(numbers)]
        return _reduce_interval(line, bracket, reversed(shares))


class GoldenSection(LineSearch):
    """Cuts the interval down to 10^-LS$PAR by the golden ratio, and ends with one quadratic fit, as
    FBNACI does. Guirguis 1976, A2.3.
    """

    name = "GOLDEN"
    summary = "golden-section search"

    def refine(self, line: LineFunction, bracket: Bracket, tolerance: float, tools: Tools) -> float:
        share = (math.sqrt(5) - 1) / 2
        cuts = math.ceil(math.log(tolerance / (bracket.high - bracket.low), share))
        return _reduce_interval(line, bracket, [share] * min(max(cuts, 1), _MOST_CUTS))
