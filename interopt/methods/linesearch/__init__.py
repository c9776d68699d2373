"""The line searches. Listing one in `LINE_SEARCHES` offers it to every method."""

from interopt.methods.linesearch.base import LineSearch
from interopt.methods.linesearch.plugin import YourSearch
from interopt.methods.linesearch.quadratic import QuadraticFit
from interopt.methods.linesearch.sections import FibonacciSearch, GoldenSection
from interopt.methods.linesearch.wolfe import WolfeSearch

_ALL: tuple[LineSearch, ...] = (QuadraticFit(), FibonacciSearch(), GoldenSection(), WolfeSearch(), YourSearch())
LINE_SEARCHES = {search.name: search for search in _ALL}
