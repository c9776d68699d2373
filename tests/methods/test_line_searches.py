import math

import numpy as np
import pytest

from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.linesearch.bracket import find_bracket, orient_downhill
from interopt.methods.linesearch.line import InitialStep, LineFunction
from interopt.methods.point import Point

EXACT = ["QUADFT", "FBNACI", "GOLDEN"]
# The function, its derivative and its minimizer. The last two are functions 1 and 2 of Moré and Thuente 1994.
CURVES = {
    "parabola": (lambda t: (t - 3) ** 2, lambda t: 2 * (t - 3), 3),
    "exponential": (lambda t: math.exp(min(t, 700)) - 5 * t, lambda t: math.exp(t) - 5, math.log(5)),
    "barrier": (lambda t: -4 * t - math.log(1 - t) if t < 1 else math.inf, lambda t: 1 / (1 - t) - 4, 0.75),
    "rational": (lambda t: -t / (t * t + 2), lambda t: (t * t - 2) / (t * t + 2) ** 2, math.sqrt(2)),
    "quintic": (
        lambda t: (t + 0.004) ** 5 - 2 * (t + 0.004) ** 4,
        lambda t: 5 * (t + 0.004) ** 4 - 8 * (t + 0.004) ** 3,
        1.596,
    ),
}


def line_of(f, derivative=None, first_step=1.0, limit=math.inf):
    """A line from 0 along the one variable, and the list of the places at which it calls f."""
    calls = []

    def evaluate(xs):
        calls.extend(float(x[0]) for x in xs)
        return [Point(x, f(float(x[0])), f(float(x[0]))) for x in xs]

    slope = derivative(0.0) if derivative else None
    line = LineFunction(Point(np.zeros(1), f(0.0), f(0.0)), np.ones(1), evaluate, slope, 2 * first_step, limit)
    if derivative:
        line.differentiate = lambda point: point._replace(gradient=np.array([derivative(float(point.x[0]))]))
    else:
        orient_downhill(line)
    return line, calls


def end_of_search(name, line, digits=6):
    step = LINE_SEARCHES[name].search(line, digits, None)
    return float(line.x(step)[0])


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("name", EXACT)
def test_known_minima_are_found_from_short_and_long_first_steps_without_repeating_a_call(name, curve):
    f, derivative, minimizer = CURVES[curve]
    for first_step in (1e-3, 0.1, 10.0, 1e3):
        line, calls = line_of(f, derivative, first_step)
        assert end_of_search(name, line) == pytest.approx(minimizer, abs=1e-5)
        assert len(calls) == len(set(calls))


@pytest.mark.parametrize("minimizer", [-40.0, -0.01, 0.01, 40.0])
@pytest.mark.parametrize("name", [*EXACT, "WOLFE"])
def test_without_a_slope_the_minimum_is_found_on_either_side(name, minimizer):
    line, _ = line_of(lambda t: math.hypot(1, t - minimizer))
    assert end_of_search(name, line) == pytest.approx(minimizer, abs=1e-5)


@pytest.mark.parametrize("name", EXACT)
def test_a_search_within_an_interval_finds_the_minimum_there(name):
    line, calls = line_of(math.cos, lambda t: -math.sin(t))
    assert LINE_SEARCHES[name].search_within(line, 7.0, 11.0, 6, None) == pytest.approx(3 * math.pi, abs=1e-5)
    assert min(calls) >= 7 and max(calls) <= 11


@pytest.mark.parametrize("name", [*EXACT, "WOLFE"])
def test_no_search_passes_the_limit_or_leaves_a_minimum(name):
    line, calls = line_of(lambda t: -t, lambda t: -1.0, limit=2.5)
    assert end_of_search(name, line) == max(calls) == 2.5
    assert end_of_search(name, line_of(lambda t: 1 + t * t)[0]) == 0
    assert end_of_search(name, line_of(lambda t: 1.0)[0]) == 0


def test_a_bracket_holds_the_minimum_and_is_lowest_in_its_middle():
    random = np.random.default_rng(0)
    for minimizer, first_step in 10.0 ** random.uniform(-4, 4, (100, 2)):
        line, _ = line_of(lambda t, m=minimizer: (t / m - 1) ** 4, lambda t, m=minimizer: -4 / m, first_step)
        low, middle, high = find_bracket(line)
        assert low < minimizer < high and low < middle < high
        assert line(middle) <= min(line(low), line(high))


def wolfe_steps(curve):
    """The step found, its kind of first trial and the c2 for that kind, from short and long first steps."""
    for trial, c2 in ((InitialStep.NATURAL, 0.9), (InitialStep.ROUGH, 0.5), (InitialStep.LAST_STEP, 0.1)):
        for first_step in (1e-3, 0.1, 1.0, 10.0, 1e3):
            line, _ = line_of(*CURVES[curve][:2], first_step)
            line.initial_step = trial
            yield end_of_search("WOLFE", line, digits=2), trial, c2


@pytest.mark.parametrize("curve", CURVES)
def test_wolfe_gives_sufficient_decrease(curve):
    f, derivative, _ = CURVES[curve]
    for step, _, _ in wolfe_steps(curve):
        assert step > 0 and f(step) <= f(0) + 1e-4 * step * derivative(0)


@pytest.mark.parametrize("curve", CURVES)
def test_wolfe_meets_the_curvature_condition(curve):
    derivative = CURVES[curve][1]
    for step, trial, c2 in wolfe_steps(curve):
        assert derivative(step) >= c2 * derivative(0)
        # A step from the method's own model need meet only the weak condition.
        assert trial is InitialStep.NATURAL or derivative(step) <= -c2 * derivative(0)


def test_a_good_newton_step_costs_one_call():
    line, calls = line_of(*CURVES["parabola"][:2], first_step=2.5)
    line.initial_step = InitialStep.NATURAL
    assert end_of_search("WOLFE", line) == 2.5 and calls == [2.5]


def test_wolfe_takes_no_step_uphill():
    line, calls = line_of(lambda t: t, lambda t: 1.0)
    assert end_of_search("WOLFE", line) == 0 and not calls
