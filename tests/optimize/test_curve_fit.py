import math

import numpy as np
import pytest

from interopt.optimize import OptimizeWarning, curve_fit

pytestmark = pytest.mark.filterwarnings("error")
RANDOM = np.random.default_rng(1)
X = np.linspace(0, 5, 12)
Y = 2 * X + 1 + 0.3 * RANDOM.normal(size=12)
DESIGN = np.column_stack([X, np.ones(12)])
DEVIATIONS = np.linspace(0.2, 0.5, 12)
COVARIANCE = np.outer(DEVIATIONS, DEVIATIONS) * 0.6 ** np.abs(np.subtract.outer(range(12), range(12)))


def line(x, a, b):
    return a * x + b


def peak(x, a, centre, width):
    return a * np.exp(-((x - centre) ** 2) / (2 * width**2))


@pytest.mark.parametrize("method", ["lm", "trf"])
@pytest.mark.parametrize("is_absolute", [False, True])
@pytest.mark.parametrize("jac", [None, lambda x, a, b: DESIGN])
@pytest.mark.parametrize(
    ("sigma", "covariance"),
    [(None, np.eye(12)), (0.3, 0.09 * np.eye(12)), (DEVIATIONS, np.diag(DEVIATIONS**2)), (COVARIANCE, COVARIANCE)],
)
def test_a_line_meets_generalized_least_squares(method, is_absolute, jac, sigma, covariance):
    weights = np.linalg.inv(covariance)
    inverse = np.linalg.inv(DESIGN.T @ weights @ DESIGN)
    truth = inverse @ DESIGN.T @ weights @ Y
    variance = 1 if is_absolute else (DESIGN @ truth - Y) @ weights @ (DESIGN @ truth - Y) / 10
    values, found = curve_fit(line, X, Y, sigma=sigma, absolute_sigma=is_absolute, method=method, jac=jac)
    assert values == pytest.approx(truth, rel=1e-8) and found == pytest.approx(variance * inverse, rel=1e-7)


def test_nists_boxbod_from_its_far_start():
    x, y = [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]
    values, covariance = curve_fit(lambda x, a, b: a * (1 - np.exp(-b * x)), x, y, [1, 1])
    assert values == pytest.approx([213.80940889, 0.54723748542], rel=1e-7)
    assert np.sqrt(np.diag(covariance)) == pytest.approx([12.354515176, 0.10455993237], rel=1e-6)


def test_a_parameter_in_small_units_keeps_its_error():
    plain = curve_fit(line, X, Y, method="trf")[1]
    scaled = curve_fit(lambda x, a, b: 1e-20 * a * x + b, X, Y, [1e20, 1], method="trf")[1]
    assert scaled[0, 0] == pytest.approx(1e40 * plain[0, 0], rel=1e-6)


def test_a_covariance_that_cannot_be_had_is_infinite_and_warned_of():
    for model, rows in ((lambda x, a, b: a * x, 12), (line, 2)):
        with pytest.warns(OptimizeWarning, match="could not be estimated") as caught:
            assert np.isinf(curve_fit(model, X[:rows], Y[:rows])[1]).all()
        assert caught[0].filename == __file__
    assert curve_fit(lambda x, a, b: a * x, X, Y, method="trf")[1][1].tolist() == [0, 0]


def test_full_output_has_the_factorization_and_a_recount():
    calls = []
    _, _, details, message, code = curve_fit(lambda x, a, b: calls.append(0) or a * x + b, X, Y, full_output=True)
    triangle, order = details["fjac"].T[:2], details["ipvt"]
    assert triangle.T @ triangle == pytest.approx((DESIGN.T @ DESIGN)[np.ix_(order, order)])
    assert details["qtf"] == pytest.approx([0, 0], abs=1e-7) and details["nfev"] == len(calls)
    assert details["outcome"] == "minimum" and "minimum" in message and code in (1, 2, 3, 4)


@pytest.mark.parametrize("sigma", [None, 0.3, DEVIATIONS, COVARIANCE])
def test_omitted_rows_take_their_sigma_along(sigma):
    x, y, kept = X.copy(), Y.copy(), np.delete(np.arange(12), [2, 7])
    x[2] = y[7] = np.nan
    part = sigma[np.ix_(*[kept] * sigma.ndim)] if np.ndim(sigma) else sigma
    found, wanted = curve_fit(line, x, y, sigma=sigma, nan_policy="omit"), curve_fit(line, X[kept], Y[kept], sigma=part)
    assert np.array_equal(found[0], wanted[0]) and np.array_equal(found[1], wanted[1])


def test_minpacks_keywords_are_taken():
    keywords = {"col_deriv": True, "ftol": 1e-10, "factor": 10, "diag": [1, 2], "epsfcn": 1e-10, "maxfev": 0}
    found = curve_fit(line, X, Y, jac=lambda x, a, b: DESIGN.T, **keywords)
    assert found[0] == pytest.approx(np.polyfit(X, Y, 1))


@pytest.mark.parametrize(
    ("keywords", "kind", "cause"),
    [
        ({"ydata": Y * np.nan}, ValueError, "ydata"),
        ({"ydata": Y * np.nan, "nan_policy": "raise"}, ValueError, "contains nan"),
        ({"ydata": Y * np.nan, "nan_policy": "omit"}, ValueError, "empty"),
        ({"ydata": Y * np.nan, "check_finite": False}, RuntimeError, "not finite"),
        ({"ydata": Y[:, None]}, ValueError, "flat"),
        ({"sigma": [1, 2]}, ValueError, r"\(12,\)"),
        ({"sigma": -np.eye(12)}, ValueError, "positive definite"),
        ({"f": lambda x, *p: x}, ValueError, "p0"),
        ({"xdata": X[:2], "ydata": Y[:2], "f": peak}, TypeError, "must not exceed"),
        ({"loss": "huber"}, TypeError, "'loss' for method='lm'"),
        ({"epsfcn": 1e-9, "bounds": (0, 9)}, TypeError, "'epsfcn' for method='trf'"),
        ({"p0": [50, 50], "maxfev": 2}, RuntimeError, "Optimal parameters not found: .* Raise maxfev"),
        ({"f": lambda x, a: {}[a]}, KeyError, "1.0"),
    ],
)
def test_failures_raise_what_scipy_raises(keywords, kind, cause):
    with pytest.raises(kind, match=cause):
        curve_fit(**{"f": line, "xdata": X, "ydata": Y} | keywords)


def test_a_fit_whose_best_lies_at_infinity_is_warned_of():
    with pytest.warns(OptimizeWarning) as caught:
        curve_fit(lambda x, a: 1 + np.exp(-a) + 0 * x, X, 0 * X, [1])
    assert "may not be at a minimum" in str(caught[0].message)


def looped_peak(x, a, centre, width):
    return [a * math.exp(-((each - centre) ** 2) / (2 * width**2)) for each in x]


def two_peaks(x, a, first, b, second, width):
    total = peak(x, a, first, width)
    total += peak(x, b, second, width)
    return total


@pytest.mark.parametrize(
    ("model", "truth", "keywords"),
    [
        (peak, [30, 520, 8], {}),
        (peak, [30, 520, 8], {"bounds": (0, np.inf), "sigma": np.full(80, 0.1)}),
        (looped_peak, [30, 520, 18], {}),
        (two_peaks, [30, 520, 10, 450, 6], {}),
        (lambda x, a, rate, phase: a * np.sin(rate * x + phase), [3, 0.21, 1], {}),
        (lambda x, a, edge: a * np.log(edge - x), [3, 700], {}),
    ],
)
def test_without_p0_the_data_suggest_a_start(model, truth, keywords):
    x, noise = np.linspace(400, 600, 80), 0.01 * np.random.default_rng(2).normal(size=80)
    y = np.add(model(x, *truth), noise)
    values = curve_fit(model, x, y, **keywords)[0]
    assert np.sum((model(x, *values) - y) ** 2) <= noise @ noise


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_the_search_is_never_worse_than_ones(seed):
    y = np.random.default_rng(seed).normal(size=12) + np.exp(-X)

    def squares(start):
        residuals = curve_fit(lambda x, a, b: a * np.cos(b * x), X, y, start, full_output=True)[2]["fvec"]
        return residuals @ residuals

    assert squares(None) <= squares([1, 1])


def test_a_good_fit_from_ones_costs_no_search():
    y = peak(X, 2, 1.5, 0.8) + 0.001 * np.random.default_rng(3).normal(size=12)
    given, default = (curve_fit(peak, X, y, start, full_output=True) for start in ([1, 1, 1], None))
    assert np.array_equal(given[0], default[0]) and given[2]["nfev"] == default[2]["nfev"]


def test_the_search_shows_a_model_only_floats_and_counts_its_calls():
    x, seen = np.linspace(400, 600, 80), []

    def wave(x, a, rate, phase):
        seen.append((a, rate, phase))
        return a * np.sin(rate * x + phase)

    values, _, details, message, _ = curve_fit(wave, x, 3 * np.sin(0.21 * x + 1), full_output=True)
    assert np.abs(values[:2]) == pytest.approx([3, 0.21]) and "from the data" in message
    assert details["nfev"] == len(seen) and np.array(seen).dtype == float
    assert all(isinstance(2 * a + phase, float) for a, _, phase in seen)


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_what_a_model_raises_in_the_search_is_not_the_users_concern():
    def fussy(x, a):
        if not 0.5 < a < 1.5:
            raise ValueError("out of range")
        return np.cos(a * x)

    assert curve_fit(fussy, X, np.cos(X) + np.sin(7 * X))[0] == pytest.approx([1], abs=0.3)
