"""The line search by repeated quadratic interpolation."""

import math

from interopt.methods.linesearch.base import LineSearch
from interopt.methods.linesearch.bracket import Bracket
from interopt.methods.linesearch.line import LineFunction
from interopt.methods.tools import Tools

_GOLDEN_SHARE = (3 - math.sqrt(5)) / 2
# Enough for golden-section steps alone to shrink a bracket to rounding.
_MOST_FITS = 100


class QuadraticFit(LineSearch):
    """Fits a parabola through the three best points and evaluates its minimum, until two such minima lie
    within 10^-LS$PAR. Guirguis 1976, A2.1, where the minimum lacks its minus sign. Our safeguard: where the
    parabola leaves the interval or gains too little, a golden-section step is taken.
    """

    name = "QUADFT"
    summary = "repeated quadratic fits"

    def refine(self, line: LineFunction, bracket: Bracket, tolerance: float, tools: Tools) -> float:
        low, _, high = bracket
        steps = sorted(bracket, key=line)
        last_fit: float | None = None
        moves = [math.inf, math.inf]
        for _ in range(_MOST_FITS):
            best, fit = steps[0], line.vertex(*steps)
            wider = high - best if high - best >= best - low else low - best
            # As in Brent 1973, a parabolic step must be under half the step before last.
            if fit is None or not low < fit < high or abs(fit - best) > moves[-2] / 2:
                trial, fit = best + _GOLDEN_SHARE * wider, None
            elif last_fit is not None and abs(fit - last_fit) <= tolerance:
                return min(best, fit, key=line) if abs(fit - best) > 1e-4 * tolerance else best
            elif abs(fit - best) < tolerance / 10:
                # A point that close tells the next parabola nothing new.
                trial = best + math.copysign(min(tolerance, abs(wider) / 2), wider)
            else:
                trial = fit
            last_fit = fit
            moves.append(abs(trial - best))
            if line(trial) < line(best):
                low, high = (best, high) if trial > best else (low, best)
            else:
                low, high = (low, trial) if trial > best else (trial, high)
            steps = sorted([*steps, trial], key=line)[:3]
            if high - low <= tolerance or line(steps[2]) - line(steps[0]) <= line.rounding:
                break
        return steps[0]
