"""Chosen rows, groups, implicit models and the losses of FIT, against closed forms and SciPy."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from support import converse, exported, last_run, replay

from interopt.problems.data.source import DataSource
from interopt.problems.draft import Draft
from interopt.problems.fit.statement import parse_fit


def table(name="d.csv", **columns):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])


def fit_of(text, name="d.csv"):
    return Draft().with_table(DataSource(Path(name), "").read()).with_objective(parse_fit(text)).problem.fit


def solved(text, more="", data="d.csv"):
    run = last_run(f"DATA {data}; FIT {text}; {more}SOLVE")
    assert run["outcome"] == "minimum"
    return run | {"x": dict(zip(run["variables"], run["x"], strict=True))}


def rows_of(name):
    with open(name, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def mixed():
    table(
        x=[1, 2, 3, 4, 5, 6, 7, 8],
        y=[2, 4, 7, 8, 11, "", 14, 17],
        where=[1, 1, "", 2, 2, 2, 3, 3],
        side=["left", "far right", "left", "=cmd", "left", "far right", "far right", "=cmd"],
        day=[f"2024-03-0{k}" for k in range(1, 9)],
    )


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("2 < x <= 5", [3, 4, 5]),
        ("X > 1 and row != 4 AND x < 6", [2, 3, 5]),
        ("x = 1 OR x > 4 AND x < 8", [1, 5, 7]),
        ("(x = 1 OR x > 4) AND (x + 1)*2 < 17", [1, 5, 7]),
        ('side = "far right"', [2, 7]),
        ("'left' != SIDE", [2, 4, 7, 8]),
        ("where != 1", [4, 5, 7, 8]),
        ('"2024-03-02" < day <= "2024-03-04 12:00"', [3, 4]),
        ("if(x < 3, 1, 0) = 1", [1, 2]),
    ],
)
def test_where_keeps_the_rows_that_meet_it(mixed, condition, rows):
    assert (fit_of(f"y = a*x WHERE {condition}").rows + 1).tolist() == rows


def test_a_row_can_be_left_out_of_any_line(mixed):
    for text, rows in (("y = a*x", [2, 3, 4, 5, 7, 8]), ("y = a*x WHERE x < 3 OR x = 8 ROBUST 2", [2, 8])):
        assert (fit_of(parse_fit(text).without_row(1)).rows + 1).tolist() == rows


def test_clauses_come_in_any_order_and_their_words_stay_names(mixed):
    clauses = ["SIGMA sqrt(X)", "where where < 3", "ROBUST", "AGAINST day"]
    values = {fit_of("y = a*x " + " ".join(clauses[k:] + clauses[:k])).value(np.ones(1)) for k in range(4)}
    assert len(values) == 1
    assert fit_of("y = robust*where + poisson - against*sigma").names == ("against", "poisson", "robust", "sigma")
    table(likelihood=[1, 2, 3], gamma=[2, 4, 6])
    assert solved("likelihood = a*gamma")["x"]["a"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y = a*x WHERE", "WHERE needs"),
        ("y = a*x WHERE x", "x is none"),
        ("y = a*x WHERE x > 1 AND", "one is missing"),
        ("y = a*x WHERE x >", "value is missing"),
        ("y = a*x WHERE x > a", "no column a"),
        ("y = a*x WHERE x > 99", "No row of d.csv meets WHERE x > 99"),
        ("y = a*x WHERE side = left", "needs quotes"),
        ('y = a*x WHERE side = "lefd"', "Did you mean left"),
        ('y = a*x WHERE side < "left"', "= or !="),
        ('y = a*x WHERE day < "soon"', "no date"),
        ("y = a*x WHERE x > 1 WHERE x < 5", "twice"),
        ("y = a*x + b WHERE x = 1", "too few"),
        ("y = a*x POISSON SIGMA x", "do not go together"),
        ("y = a*x POISSON 3", "takes nothing"),
        ("y - 5 = a*x POISSON", "line 2: y - 5 is -3"),
        ("y = a*x ROBUST -1", "above 0"),
        ("y = a*x AGAINST z", "no column z"),
        ("y = a[sid]*x", "Did you mean side"),
        ("y = a[side]*side", "holds text"),
        ("0 = a - 1", "must name a column"),
        ("r = a*x", "no column r"),
        ("LIKELIHOOD", "needs a row's"),
        ("LIKELIHOOD y = a*x", "without ="),
        ("LIKELIHOOD -a^2", "uses no column"),
    ],
)
def test_bad_lines_are_refused_with_their_cause(mixed, text, cause):
    finished = replay(f"DATA d.csv; FIT {text}")
    assert finished.status == 2
    assert cause in " ".join(finished.err.split())


def test_letter_case_counts_only_where_a_parameter_could_stand(mixed):
    assert fit_of("Y = a[SIDE]*x SIGMA X").names == ("a_cmd", "a_far_right", "a_left")
    assert "Did you mean x?" in replay("DATA d.csv; FIT y = a*X + b SIGMA x").out
    assert "WARNING" not in replay("DATA d.csv; FIT y = Y*x/X").out


def test_groups_share_what_has_no_index():
    random = np.random.default_rng(1)
    x, codes = random.random(60), np.arange(60) % 3
    y = np.array([1, 5, -2])[codes] + 3 * x + random.normal(0, 0.1, 60)
    table(x=x, y=y, trace=np.array([10, 2.5, -1])[codes])
    best = np.linalg.lstsq(np.column_stack([np.eye(3)[codes], x]), y)[0]
    assert solved("y = a[trace] + b*x")["x"] == pytest.approx(
        dict(zip(["a_10", "a_2_5", "a_m1", "b"], best, strict=True))
    )
    bounded = solved("y = a[trace] + b*x", "SUBJECT TO 0 <= a[trace] <= 4; START a[trace] = 2; ")["x"]
    assert (bounded["a_m1"], bounded["a_2_5"]) == (0, 4)
    tied = np.linalg.lstsq(np.column_stack([codes == 1, codes == 0, x - (codes == 2)]), y)[0]
    assert list(solved("y = a[trace] + b*x", "LET a_m1 = -b; ")["x"].values()) == pytest.approx(tied)


def test_stacked_files_are_groups_and_answer_without_their_suffix():
    for k in (1, 2):
        table(f"run{k}.csv", x=[1, 2, 3], y=[k, 2 * k, 3 * k])
    assert solved("y = a[file]*x", data="run*.csv")["x"] == pytest.approx({"a_run1": 1, "a_run2": 2})
    for name in ("run2", "run2.csv"):
        assert solved(f'y = a*x WHERE file = "{name}"', data="run*.csv")["x"]["a"] == pytest.approx(2)


@pytest.mark.parametrize(
    "text",
    [
        "y = a[side]*exp(k[where]*x/9) + a_left*c SIGMA x",
        "y = a[side]*exp(k*x/9) POISSON",
        "y = a*x^k[side] ROBUST 0.7",
        "LIKELIHOOD log(gauss(y, a*x, s[side]))",
    ],
)
def test_derivatives_and_batches_agree_with_the_values(mixed, text):
    table(x=np.arange(1, 25) / 4, y=np.arange(24) % 7, side=["left", "b", "c"] * 8, where=[1, 2] * 12)
    fit = fit_of(text)
    x = np.linspace(0.8, 1.7, len(fit.names))
    steps = 1e-6 * np.eye(len(x))
    assert fit.gradient(x) == pytest.approx([(fit.value(x + h) - fit.value(x - h)) / 2e-6 for h in steps], rel=1e-6)
    bends = np.array([(fit.gradient(x + h) - fit.gradient(x - h)) / 2e-6 for h in steps])
    assert fit.hessian(x) == pytest.approx(bends, rel=1e-5, abs=1e-6)
    factor, residuals = fit.linearized(x)
    assert 2 * residuals @ factor == pytest.approx(fit.gradient(x))
    assert fit.values_at_many(np.array([x, 2 * x])) == pytest.approx([fit.value(x), fit.value(2 * x)])
    values, jacobians = fit.at_many(np.vstack([x, x + steps]), with_jacobian=True)
    assert jacobians[0] == pytest.approx((values[1:] - values[0]) / 1e-6, rel=1e-4, abs=1e-5)
    assert fit.on_rows(np.array([1, 4])).model(x) == pytest.approx(fit.model(x)[[1, 4]])
    assert fit.curve(x, fit.against[1][4:5], like=4) == pytest.approx(fit.model(x)[4:5])
    assert fit.curve_jacobian(x, fit.against[1][4:5], like=4) == pytest.approx(fit.model_jacobian(x)[4:5])


def test_an_implicit_circle():
    angles = np.linspace(0, 5, 12)
    table(east=3 + 2 * np.cos(angles), north=-1 + 2 * np.sin(angles))
    assert solved("0 = hypot(east - a, north - b) - r")["x"] == pytest.approx({"a": 3, "b": -1, "r": 2})


def test_poisson_minimizes_the_deviance():
    t = np.arange(40.0)
    counts = np.random.default_rng(2).poisson(30 * np.exp(-t / 6))
    table(t=t, counts=counts)
    # The likelihood equations: the fit has the data's total and their mean time.
    tau = optimize.brentq(lambda tau: np.average(t, weights=np.exp(-t / tau)) - np.average(t, weights=counts), 1, 50)
    mean = np.exp(-t / tau) * counts.sum() / np.exp(-t / tau).sum()
    run = solved("counts = a*exp(-t/tau) POISSON")
    assert run["x"] == pytest.approx({"a": mean[0], "tau": tau})
    assert run["f"] == pytest.approx(
        2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean)).sum()
    )
    found = fit_of("counts = a*exp(-t/tau) POISSON").log_likelihoods(np.array([mean[0], tau]))
    assert found == pytest.approx(stats.poisson.logpmf(counts, mean))


def test_poisson_takes_empty_bins_where_the_model_underflows():
    x = np.arange(-200.0, 200)
    counts = np.random.default_rng(3).poisson(500 * stats.norm.pdf(x, 7, 3))
    table(x=x, counts=counts)
    mu = np.average(x, weights=counts)
    wanted = {"n": counts.sum(), "mu": mu, "s": np.average((x - mu) ** 2, weights=counts) ** 0.5}
    assert solved("counts = n*gauss(x, mu, s) POISSON", "START n=100, mu=0, s=10; ")["x"] == pytest.approx(wanted)


@pytest.fixture
def spiked():
    x = np.linspace(0, 5, 80)
    y = 4 * np.exp(-x / 1.5) + np.random.default_rng(4).normal(0, 0.02, 80)
    y[[9, 40, 41]] += [3, -9999, 1]
    table(x=x, y=y)
    return x, y


def test_robust_is_scipys_soft_l1(spiked):
    x, y = spiked
    peer = optimize.least_squares(
        lambda p: p[0] * np.exp(-x / p[1]) - y,
        [4, 1.5],
        loss="soft_l1",
        f_scale=0.05,
        ftol=None,
        xtol=1e-14,
        gtol=1e-14,
    )
    run = solved("y = a*exp(-x/tau) ROBUST 0.05")
    assert [*run["x"].values(), run["f"]] == pytest.approx([*peer.x, 2 * peer.cost], rel=1e-5)


def test_robust_finds_its_scale_and_lists_the_outliers(spiked):
    assert fit_of("y = a*exp(-x/tau) ROBUST").scale == pytest.approx(0.02, rel=0.3)
    assert solved("y = a*exp(-x/tau) ROBUST")["x"] == pytest.approx({"a": 4, "tau": 1.5}, rel=0.01)
    assert "3 OUTLIERS" in replay("DATA d.csv; FIT y = a*exp(-x/tau) ROBUST; SOLVE; EXPORT FIT out.csv").out
    assert [k for k, row in enumerate(rows_of("out.csv")) if row["outlier"] == "1"] == [9, 40, 41]


def test_robust_takes_rows_that_lie_exactly_on_the_model():
    table(x=range(12), y=[50 if x == 7 else 2 * x + 1 for x in range(12)])
    assert solved("y = a*x + b ROBUST")["x"] == pytest.approx({"a": 2, "b": 1}, abs=1e-3)


def test_a_normal_likelihood_gives_the_mean_and_the_deviation():
    x = np.random.default_rng(5).normal(1000, 0.01, 300)
    table(x=x)
    run = solved("LIKELIHOOD log(gauss(x, mu, s))")
    assert [run["x"]["mu"], run["x"]["s"]] == pytest.approx([x.mean(), x.std()], rel=1e-7)
    assert run["f"] == pytest.approx(-2 * stats.norm.logpdf(x, x.mean(), x.std()).sum())
    factor = fit_of("LIKELIHOOD log(gauss(x, mu, s))").linearized(np.array([x.mean(), x.std()]))[0]
    assert np.diag(np.linalg.inv(factor.T @ factor)) == pytest.approx([x.var() / 300, x.var() / 600])


def test_a_censored_likelihood_agrees_with_scipy():
    x = np.random.default_rng(6).normal(5, 2, 200)
    table(x=np.minimum(x, 6), cut=1 * (x > 6))
    data = stats.CensoredData.right_censored(np.minimum(x, 6), x > 6)
    mu, s = stats.norm.fit(data, optimizer=lambda f, x, args, disp: optimize.fmin(f, x, args, xtol=1e-9, disp=0))
    text = "LIKELIHOOD if(cut = 1, log(erfc((x - mu)/(s*sqrt(2)))/2), log(gauss(x, mu, s)))"
    for start in ("", "START mu=-100, s=0.1; "):
        assert solved(text, start)["x"] == pytest.approx({"mu": mu, "s": s}, rel=1e-6)


def test_a_likelihood_with_a_kink_ends_at_the_median():
    x = np.random.default_rng(7).laplace(3, 2, 41)
    table(x=x)
    wanted = {"m": np.median(x), "b": np.abs(x - np.median(x)).mean()}
    assert solved("LIKELIHOOD -abs(x - m)/b - log(2*b)")["x"] == pytest.approx(wanted, rel=1e-4)


KINDS = [
    'y = a[side]*x^k POISSON WHERE side != "=cmd"',
    "y = a*x^k ROBUST AGAINST day",
    "0 = a*x^k - y",
    "LIKELIHOOD log(gauss(y, a*x, s)) WHERE ROW > 1",
]


@pytest.mark.parametrize("text", KINDS)
def test_every_kind_is_stepped_saved_resumed_and_exported(mixed, text):
    begun = f"DATA d.csv; FIT {text}; START a{'_left' * ('[' in text)}=5; CONDITION LM; STEP; STEP; UNDO"
    [whole] = exported(f"{begun}; SOLVE; SAVE saved.opt; EXPORT FIT out.csv; PLOT FIT; ERRORS")
    assert converse(begun, "--job", "a.job").status == 0
    [resumed] = exported("SOLVE", "resume", "a.job")
    replayed = last_run(Path("saved.opt").read_text())
    assert whole["outcome"] == "minimum"
    assert (whole["x"], whole["f"]) == (resumed["x"], resumed["f"]) == (replayed["x"], replayed["f"])
    assert len(rows_of("out.csv")) == len(fit_of(text).rows)


def test_exported_text_stays_text(mixed):
    replay("DATA d.csv; FIT y = a[side]*x; SOLVE; EXPORT FIT a.csv")
    replay("DATA d.csv; FIT LIKELIHOOD log(gauss(x, m, 1)); SOLVE; EXPORT FIT b.csv")
    assert [row["side"] for row in rows_of("a.csv")[:4]] == ["left", "far right", "left", "'=cmd"]
    assert float(rows_of("b.csv")[0]["log-likelihood"]) == pytest.approx(-(3.5**2 + math.log(2 * math.pi)) / 2)


def test_a_voigt_fit_does_not_crawl_where_its_best_sigma_is_zero():
    t = np.linspace(-10, 10, 200)
    table(t=t, y=9 * stats.cauchy.pdf(t, 1, 0.7) + 1 + np.random.default_rng(3).normal(0, 0.05, 200))
    run = solved("y = a*voigt(t, m, s, w) + b", "SET MXITER=100; ")
    assert run["f"] == pytest.approx(solved("y = a*lorentz(t, m, w) + b")["f"], rel=1e-9)
    assert run["iterations"] < 50


def test_a_job_keeps_the_scale_that_robust_estimated(mixed, monkeypatch):
    begun = "DATA d.csv; FIT y = a*x + b ROBUST; START 5, 5; CONDITION LM; STEP"
    [whole] = exported(f"{begun}; SOLVE")
    converse(begun, "--job", "a.job")
    monkeypatch.setattr("interopt.problems.fit.scatter.estimate_scale", lambda fit: setattr(fit, "scale", 77.0))
    assert exported("SOLVE", "resume", "a.job")[-1]["f"] == whole["f"]


@pytest.mark.parametrize("shape", ["two lines", "a slope"])
def test_a_wrong_voigt_model_is_given_up_soon(shape):
    x = np.linspace(0, 100, 2000)[9::10]
    y = 50 * np.exp(-((x - 40) ** 2) / 8) + 30 * np.exp(-((x - 47) ** 2) / 18) if shape == "two lines" else 0
    table(x=x, y=y + 0.1 * x + np.random.default_rng(0).normal(size=2000)[9::10])
    run = last_run("DATA d.csv; FIT y = a*voigt(x, m, s, g) + b; SOLVE")
    assert run["outcome"] == "stalled"
    assert run["evaluations"] < 2200
