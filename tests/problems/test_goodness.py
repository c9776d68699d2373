import math
import re

import numpy as np
import pytest
from misfits import assessed, right_fits, wrong_fits
from scipy import stats
from support import exported, interopt, last_run, replay, write

from interopt import replay as replay_in_python

X = np.arange(1.0, 31)
NOISE = np.random.default_rng(5).normal(size=30)
LINE = "DATA d.csv; FIT y = a*x + b"


def data(name="d.csv", **columns):
    write(
        name, "\n".join([",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))])
    )


def figure_after(label, text):
    return float(re.findall(rf"{label} = (\S+)", text)[-1])


@pytest.mark.parametrize(("clause", "sigma"), [("", 1), (" SIGMA 0.8", 0.8)])
def test_the_criteria_of_least_squares_are_lmfits(clause, sigma):
    data(x=X, y=2 * X + NOISE)
    run, misfit = (
        last_run(f"{LINE}{clause}; SOLVE"),
        30 * math.log(np.polyfit(X, NOISE, 1, full=True)[1][0] / sigma**2 / 30),
    )
    assert (run["aic"], run["bic"]) == pytest.approx((misfit + 4, misfit + 2 * math.log(30)))
    assert "WARNING" not in run["message"]
    [result] = replay_in_python("script.opt")
    assert (result.aic, result.bic) == (run["aic"], run["bic"])


def test_a_fixed_or_tied_parameter_is_not_counted():
    data(x=X, y=2 * X + NOISE)
    for line in ("FIX b=0", "SUBJECT TO a + b = 2"):
        run = last_run(f"{LINE}; {line}; SOLVE")
        assert run["bic"] - run["aic"] == pytest.approx(math.log(30) - 2)


def test_the_criteria_of_counts_and_likelihoods_hold_the_whole_likelihood():
    counts = np.random.default_rng(1).poisson(7, 30)
    data(x=X, y=counts)
    run = last_run("DATA d.csv; FIT y = m POISSON; SOLVE")
    assert run["aic"] == pytest.approx(2 - 2 * stats.poisson.logpmf(counts, counts.mean()).sum())
    run = last_run("DATA d.csv; FIT LIKELIHOOD log(gauss(y, m, s)); START m=5, s=2; SOLVE")
    assert run["aic"] == pytest.approx(4 - 2 * stats.norm.logpdf(counts, counts.mean(), counts.std()).sum())


def test_chi_square_has_a_probability_only_with_sigma():
    data(x=X, y=2 * X + NOISE)
    chi_square, out = np.polyfit(X, NOISE, 1, full=True)[1][0], replay(f"{LINE} SIGMA 1; SOLVE").out
    assert figure_after("CHI²", out) == pytest.approx(chi_square, rel=1e-5)
    assert figure_after("PROBABILITY", out) == pytest.approx(stats.chi2.sf(chi_square, 28), rel=5e-3)
    assert "PROBABILITY" not in (plain := replay(f"{LINE}; SOLVE").out) and "AIC" in plain
    assert "times as much as SIGMA says" in last_run(f"{LINE} SIGMA 0.4; SOLVE")["message"]


def test_the_probability_of_the_deviance_is_even_for_a_long_histogram_of_small_counts():
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 5000)
    chances = [assessed("y = a + b*x POISSON", [5, 2], x=x, y=rng.poisson(5 + 2 * x)).probability for _ in range(25)]
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    assert math.isnan(assessed("y = a + b*x POISSON", [1, 1], x=x, y=rng.poisson(1 + x)).probability)


def test_right_models_are_seldom_doubted():
    doubted = [
        judged().is_doubted
        for count in (12, 40, 300)
        for seed in range(12)
        for judged in right_fits(np.random.default_rng([seed, count]), count).values()
    ]
    assert len(doubted) > 350 and np.mean(doubted) < 0.02


@pytest.mark.parametrize("count", [60, 1000])
def test_wrong_models_are_doubted_for_the_right_reason(count):
    for name, judged in wrong_fits(np.random.default_rng(count), count).items():
        found = judged()
        reason = {"one outlier": found.outliers, "sigma halved": found.scatter}.get(name, found.pattern)
        assert reason and bool(found.outliers) == (name == "one outlier"), name
        assert name != "one group bent" or found.pattern.endswith("along x, where g is 1.")


@pytest.mark.parametrize("unit", [1e-120, 1, 1e120])
def test_outliers_do_not_hide_each_other_nor_depend_on_units(unit):
    ys = X + NOISE + np.isin(X, [1, 11, 20]) * [[40, -30, 25][int(x) % 3] for x in X]
    found = assessed("y = a*x + b", [unit, unit], x=X, y=unit * ys)
    assert sorted(found.outlying_rows) == [1, 11, 20] and not found.pattern


@pytest.mark.parametrize("ys", [3 * np.exp(-X / 7), np.round(3 * np.exp(-X / 2), 2), np.round(3 * np.exp(-X / 3), 6)])
def test_exact_and_rounded_data_raise_no_doubt(ys):
    data(x=X, y=ys)
    assert "WARNING" not in last_run("DATA d.csv; FIT y = a*exp(-x/tau); SOLVE")["message"]


def test_a_pattern_is_sought_along_the_column_whatever_the_order_of_the_rows():
    x = np.random.default_rng(3).permutation(X)
    data(x=x, t=x % 7, y=x + (x % 7 - 3) ** 2 + NOISE / 3)
    assert "pattern along t" in last_run(f"{LINE} AGAINST t; SOLVE")["message"]
    data(x=np.repeat([1, 2, 3], 10), y=np.sort(NOISE.reshape(3, 10)).ravel())
    assert "WARNING" not in last_run(f"{LINE}; SOLVE")["message"]


def test_a_wrong_local_fit_is_told_with_the_verdict_everywhere():
    data(x=X, y=np.sin(0.9 * X) + NOISE / 10)
    script = "DATA d.csv; FIT y = a*sin(w*x); START a=0.2, w=0.64"
    run = last_run(f"{script}; SOLVE; EXPORT page.html")
    assert run["outcome"] == "minimum" and "show a pattern along x" in run["message"] and "MULTISTART" in run["message"]
    solved = interopt("solve", write("fit.opt", script.replace("; ", "\n"))).out
    assert re.search(r"OUTCOME = minimum.*WARNING: The residuals show a pattern", solved, re.DOTALL)
    with open("page.html", encoding="utf-8") as page:
        assert re.search(r"AIC = .*Verdict.*show a pattern", page.read(), re.DOTALL)
    assert "WARNING" not in last_run(f"{script}; START w=0.88; SOLVE")["message"]
    assert "WARNING" not in last_run(f"{script}; STEP")["message"]


def test_an_outlier_is_named_by_its_row_in_the_file():
    data(x=X, y=X + NOISE + 20 * (X == 17))
    assert (
        "Row 17 lies far" in (message := last_run(f"{LINE} WHERE x > 4; SOLVE")["message"]) and "ROW != 17" in message
    )
    assert "WARNING" not in last_run(f"{LINE} ROBUST; SOLVE")["message"]


def test_runs_compares_only_fits_of_the_same_rows_and_weights():
    ys = X + 0.05 * X**2 + NOISE
    data(x=X, y=ys)
    curve = "FIT y = a*x + b + c*x^2"
    out = replay(f"{LINE}; SOLVE; {curve}; SOLVE; {curve} WHERE x > 2; SOLVE; {curve} SIGMA x; SOLVE; RUNS").out
    line, bent = (np.polyfit(X, ys, degree, full=True)[1][0] for degree in (1, 2))
    table = out[out.index("FITS OF THE SAME 30 ROWS") :]
    assert re.search(r"\n +2 +3 +0.00 +0.00 .* y = a\*x \+ b \+ c\*x\^2\n", table) and "WHERE" not in table
    assert re.search(rf"\n +1 +2 +{30 * math.log(line / bent) - 2:.2f} .* pattern +y = a\*x \+ b\n", table)
    assert re.search(r"\n +4 +3 +- +- .*SIGMA x", table)
    assert "SAME" not in replay(f"{LINE}; COMPARE LM, BFGS; RUNS").out


def test_criteria_and_doubts_outlive_the_data():
    data(x=X, y=X**2 + NOISE)
    data("other.csv", x=X, y=X + NOISE)
    before = exported(f"{LINE}; SOLVE; DATA other.csv; SOLVE", "--job", "kept")
    data(x=X, y=NOISE)
    after = exported("RUNS", "resume", "kept")
    assert "pattern" in before[0]["message"]
    assert [[run[key] for key in ("aic", "bic", "message")] for run in after] == [
        [run[key] for key in ("aic", "bic", "message")] for run in before
    ]
