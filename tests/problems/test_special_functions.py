"""The special functions of formulas, against SciPy, closed forms and differences."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import last_run, replay

from interopt.problems.draft import Draft
from interopt.problems.formula.parser import parse


def problem(text):
    return Draft().with_objective(parse(text)).problem


def derivatives(text, *x):
    compiled, x = problem(text), np.array(x, float)
    return compiled.objective(x), compiled.gradient(x), compiled.hessian(x)


CASES = {
    "erfc(a)": (special.erfc, [[-2], [0.3], [5]]),
    "erfcx(a)": (special.erfcx, [[-2], [0.3], [6.9], [7.1], [40]]),
    "log(erfc(a))": (lambda a: special.log_ndtr(-a * 2**0.5) + math.log(2), [[-1], [0.4], [0.6], [7.1], [60]]),
    "gamma(a)": (math.gamma, [[0.4], [7.3], [-2.5]]),
    "lgamma(a)": (math.lgamma, [[0.4], [300], [-2.5]]),
    "expm1(a)": (math.expm1, [[-1], [2]]),
    "log1p(a)": (math.log1p, [[-0.5], [2]]),
    "log2(a)": (math.log2, [[0.3], [20]]),
    "asinh(a)": (math.asinh, [[-3], [0.2]]),
    "acosh(a)": (math.acosh, [[1.2], [30]]),
    "atanh(a)": (math.atanh, [[-0.7], [0.2]]),
    "hypot(a, b, c)": (math.hypot, [[3, -4, 1]]),
    "besselj(0, a) + besselj(2.5, b)": (lambda a, b: special.j0(a) + special.jv(2.5, b), [[-3, 0.7], [11, 9]]),
    "gauss(a, b, c)": (lambda a, b, c: stats.norm.pdf(a, b, c), [[1, 0.3, 2], [-1, 0.3, 0.5]]),
    "log(3*gauss(a, b, c)/2)": (lambda a, b, c: stats.norm.logpdf(a, b, c) + math.log(1.5), [[90, 0.3, 0.5]]),
    "lorentz(a, b, c)": (lambda a, b, c: stats.cauchy.pdf(a, b, c), [[1, 0.3, 2], [-1, 0.3, 0.5]]),
    "voigt(a, b, c, d)": (
        lambda a, b, c, d: special.voigt_profile(a - b, abs(c), d),
        [[1, 0.3, 2, 0.5], [9.8, 0.1, 1, 0.2], [10.1, 0.1, 1, 0.2], [500, 3, -1, 2], [1, 0.5, 0.1, 3]],
    ),
}


@pytest.mark.parametrize("text", CASES)
def test_values_agree_with_scipy_and_derivatives_with_differences(text):
    truth, points = CASES[text]
    compiled = problem(text)
    for x in np.array(points, float):
        steps = 1e-5 * np.diag(np.maximum(np.abs(x), 1) ** 0.5)
        slopes = [(truth(*x + step) - truth(*x - step)) / (2 * step.sum()) for step in steps]
        bends = [(compiled.gradient(x + step) - compiled.gradient(x - step)) / (2 * step.sum()) for step in steps]
        assert compiled.objective(x) == pytest.approx(truth(*x), rel=1e-12, abs=0)
        assert compiled.values_at(np.column_stack([x, x])) == pytest.approx([truth(*x)] * 2, rel=1e-12, abs=0)
        assert compiled.gradient(x) == pytest.approx(slopes, rel=1e-5, abs=1e-8 * np.abs(slopes).max())
        assert compiled.hessian(x) == pytest.approx(np.array(bends), rel=1e-5, abs=1e-8 * np.abs(bends).max())


def test_tails_keep_their_digits():
    u = 1e6
    value, slope, bend = derivatives("log(erfc(u)/2)", u)
    assert [value, slope[0], bend[0, 0]] == pytest.approx(
        [special.log_ndtr(-u * 2**0.5), -2 * u - 1 / u, -2 + 1 / u**2], rel=1e-14
    )
    value, slope, bend = derivatives("erfcx(u)", u)
    assert np.array([value * u, slope[0] * u**2, bend[0, 0] * u**3]) * math.pi**0.5 == pytest.approx(
        [1, -1, 2], rel=1e-10
    )
    value, slope, bend = derivatives("log(erfc(u))", -40)
    assert [value, slope[0], bend[0, 0]] == pytest.approx([math.log(2), 0, 0])
    assert derivatives("log(if(u > 0, erfc(u), 1))", 100)[0] == pytest.approx(
        special.log_ndtr(-(2e4**0.5)) + math.log(2)
    )


def test_voigt_is_lorentz_and_gauss_at_its_limits():
    for limit, plain in (("voigt(a, 1, 0, b)", "lorentz(a, 1, b)"), ("voigt(a, 1, b, 0)", "gauss(a, 1, b)")):
        for got, wanted in zip(derivatives(limit, 2.2, 0.7), derivatives(plain, 2.2, 0.7), strict=True):
            assert got == pytest.approx(wanted, rel=1e-11)


@pytest.mark.parametrize("text", ["gauss(x, 1, 2)", "lorentz(x, 1, 2)", "voigt(x, 1, 2, 0.5)"])
def test_line_shapes_have_unit_area(text):
    shape = problem(text).objective
    assert integrate.quad(lambda x: shape(np.array([x])), -np.inf, np.inf)[0] == pytest.approx(1)


def test_a_negative_width_is_undefined():
    for text in ("gauss(1, 0, s)", "log(gauss(1, 0, s))", "lorentz(1, 0, s)", "voigt(1, 0, 1, s)"):
        assert math.isnan(derivatives(text, -1)[0])


def test_steps_and_sums():
    rounded = problem("round(x)").objective
    assert [rounded(np.array([x])) for x in (2.5, -2.5, 0.49999999999999994, 1.4)] == [3, -3, 0, 1]
    value, slope, _ = derivatives("x*floor(x) + sign(x)", -1.5)
    assert (value, slope[0]) == (2, -2)
    assert derivatives("floor(x)", 1.5)[1] == [0]
    value, slope, _ = derivatives("sum(voigt(1, 0, k*x, 1), k, 1, 2)", 0.5)
    assert value == pytest.approx(special.voigt_profile(1, [0.5, 1], 1).sum())
    assert slope == pytest.approx(derivatives("voigt(1, 0, x, 1) + voigt(1, 0, 2*x, 1)", 0.5)[1])


def test_a_new_name_is_a_function_only_before_a_parenthesis():
    run = last_run("LET sign = 2; MINIMIZE (gamma - gamma(4))^2 + (floor - sign)^2; SOLVE")
    assert run["x"] == pytest.approx([2, 6])
    assert "order n of besselj" in replay("MINIMIZE besselj(n, x)").err


def test_voigt_has_no_kink_where_gamma_is_zero():
    value, slope, _ = derivatives("voigt(1, 0, 1, g)", -0.1)
    assert value == pytest.approx(special.wofz((1 - 0.1j) / 2**0.5).real / (2 * math.pi) ** 0.5)
    assert derivatives("voigt(1, 0, 1, g)", -0.1 + 1e-7)[0] - value == pytest.approx(1e-7 * slope[0], rel=1e-5)
