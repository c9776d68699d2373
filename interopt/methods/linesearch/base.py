"""The base class of the line searches."""

from typing import ClassVar

from interopt.methods.linesearch.bracket import Bracket, find_bracket
from interopt.methods.linesearch.line import LineFunction
from interopt.methods.tools import Tools
from interopt.numerics.arrays import EPSILON


class LineSearch:
    """A search for a step along a line: by default it brackets a minimum, and `refine` locates it.

    A subclass's docstring is its entry in `HELP` and in the manual. `digits` is LS$PAR.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    plugin: ClassVar[str | None] = None

    def search(self, line: LineFunction, digits: int, tools: Tools) -> float:
        """The step to take, or 0 if none lowers f. Without a slope the search may reverse the line."""
        bracket = find_bracket(line)
        if bracket is None:
            return line.lowest()
        return self.refine(line, bracket, _tolerance(line, bracket, digits), tools)

    def search_within(self, line: LineFunction, low: float, high: float, digits: int, tools: Tools) -> float:
        """The best step in an interval that the user chose."""
        bracket = Bracket(low, (low + high) / 2, high)
        return self.refine(line, bracket, _tolerance(line, bracket, digits), tools)

    def refine(self, line: LineFunction, bracket: Bracket, tolerance: float, tools: Tools) -> float:
        """The minimizing step inside the bracket, to within `tolerance`."""
        raise NotImplementedError


def _tolerance(line: LineFunction, bracket: Bracket, digits: int) -> float:
    """The accuracy wanted of the step: 10^-digits, as in Guirguis 1976.

    It is relative to a bracket shorter than 1, or searches near a minimum would do nothing.
    """
    wanted = 10.0**-digits * min(1.0, bracket.high - bracket.low)
    return max(wanted, line.resolution, 16 * EPSILON * bracket.high)
