import math

from interopt.errors import FunctionError
from interopt.methods.linesearch.base import LineSearch
from interopt.methods.linesearch.bracket import Bracket
from interopt.methods.linesearch.line import LineFunction
from interopt.methods.tools import Plugins, Tools
from interopt.problems.coercion import as_number


class YourSearch(LineSearch):
    """Your own line search: yoursl(F, a, b) in the problem's Python file returns the step. F(step) is the
    function along the line, infinite where f is undefined, and a minimum lies between a and b. A step that
    goes uphill is not taken, and the iteration counts as a failure.
    """

    name = "YL"
    summary = "your own search, from yoursl(F, a, b)"
    plugin = "yoursl"

    def search(self, line: LineFunction, digits: int, tools: Tools) -> float:
        step = super().search(line, digits, tools)
        return step if line(step) <= line.origin.f else 0.0

    def refine(self, line: LineFunction, bracket: Bracket, tolerance: float, tools: Tools) -> float:
        def along(step: object) -> float:
            return line(as_number(step, "yoursl, for F's step,"))

        step = as_number(tools.use(Plugins).call("yoursl", along, bracket.low, bracket.high), "yoursl")
        if not math.isfinite(step):
            raise FunctionError(f"yoursl returned {step}, which is no step.")
        return step
