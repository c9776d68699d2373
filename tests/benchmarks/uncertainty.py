"""ERRORS and PROFILE beside iminuit and lmfit: their figures, their speed, and how often their intervals are right.

    python tests/benchmarks/uncertainty.py [agreement] [speed] [coverage] [--trials N]

Agreement: values and errors must be within 0.2% of the peer's, and a profile's ends within 1%. A value is compared in
units of its error, and an end by its distance from the value.
Speed: the processor time of FIT, SOLVE and PROFILE on 100,000 rows, against MIGRAD and MINOS. Neither reads a file.
Coverage: the share of simulated data sets whose 95% interval holds the truth must be 93 to 97%.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import lmfit
import numpy as np
from iminuit import Minuit
from scipy.special import erfc, xlogy

from interopt.engine.uncertainty.covariance import ONE_SIGMA
from interopt.session.dialogue.port import SilentPort
from interopt.session.session import Session


class Case(NamedTuple):
    """`model` gives each row's expected y, or for a likelihood its log-likelihood."""

    kind: str
    line: str
    model: object
    truth: dict
    columns: dict


def decay(random, kind="squares"):
    def model(c, a, b, tau):
        return a * np.exp(-c["t"] / tau) + b

    truth, c = {"a": 10.0, "b": 1.0, "tau": 2.5}, {"t": np.linspace(0, 10, 15)}
    c["dy"] = 0.2 + 0.03 * c["t"] * (kind == "sigma")
    c["y"] = model(c, **truth) + c["dy"] * random.standard_normal(15)
    return Case(kind, "y = a*exp(-t/tau) + b" + " SIGMA dy" * (kind == "sigma"), model, truth, c)


def weighted_decay(random):
    return decay(random, "sigma")


def saturation(random):
    def model(c, k, v):
        return v * c["s"] / (k + c["s"])

    truth, c = {"k": 4.0, "v": 12.0}, {"s": np.geomspace(0.3, 10, 9)}
    return Case("squares", "y = v*s/(k + s)", model, truth, c | {"y": model(c, **truth) + random.normal(0, 0.4, 9)})


def peak_of_counts(random):
    def model(c, a, b, mu, w):
        return a * np.exp(-(((c["x"] - mu) / w) ** 2) / 2) + b

    truth, c = {"a": 14.0, "b": 1.5, "mu": 5.0, "w": 0.8}, {"x": np.linspace(0, 10, 50)}
    line = "y = a*exp(-((x - mu)/w)^2/2) + b POISSON"
    return Case("poisson", line, model, truth, c | {"y": random.poisson(model(c, **truth)).astype(float)})


def decay_with_outliers(random):
    case, t = decay(random), np.linspace(0, 10, 80)
    noise = 0.2 * random.standard_normal(80) * np.where(random.random(80) < 0.1, 10, 1)
    columns = {"t": t, "y": case.model({"t": t}, **case.truth) + noise}
    return case._replace(kind="robust", line=f"{case.line} ROBUST 0.2", columns=columns)


def censored_lifetimes(random, rows=60):
    def model(c, k, scale):
        return c["failed"] * (np.log(k / scale) + (k - 1) * np.log(c["t"] / scale)) - (c["t"] / scale) ** k

    lives = 100 * random.weibull(1.7, rows)
    line = "LIKELIHOOD failed*(log(k/scale) + (k - 1)*log(t/scale)) - (t/scale)^k"
    columns = {"t": np.minimum(lives, 120), "failed": 1.0 * (lives < 120)}
    return Case("likelihood", line, model, {"k": 1.7, "scale": 100.0}, columns)


def detection_limit(random, rows=80):
    def model(c, a, b, s):
        z = (c["y"] - a - b * c["x"]) / s
        return np.where(c["seen"] > 0, -z * z / 2 - np.log(s), np.log(erfc(-z / np.sqrt(2)) / 2))

    x = random.uniform(0, 4, rows)
    y, z = 1 + 0.5 * x + random.normal(0, 0.8, rows), "((y - a - b*x)/s)"
    line = f"LIKELIHOOD seen*(-{z}^2/2 - log(s)) + (1 - seen)*log(erfc(-{z}/sqrt(2))/2)"
    columns = {"x": x, "y": np.maximum(y, 1.5), "seen": 1.0 * (y > 1.5)}
    return Case("likelihood", line, model, {"a": 1.0, "b": 0.5, "s": 0.8}, columns)


def signal_on_background(random, rows):
    def model(c, mu, p, tau, w):
        signal = np.exp(-(((c["x"] - mu) / w) ** 2) / 2) / (w * np.sqrt(2 * np.pi))
        return np.log(p * signal + (1 - p) * np.exp(-c["x"] / tau) / tau)

    x = np.where(random.random(rows) < 0.2, random.normal(5, 0.4, rows), random.exponential(3, rows))
    line = "LIKELIHOOD log(p*exp(-((x - mu)/w)^2/2)/(w*sqrt(2*pi)) + (1 - p)*exp(-x/tau)/tau)"
    return Case("likelihood", line, model, {"mu": 5.0, "p": 0.2, "tau": 3.0, "w": 0.4}, {"x": x})


def start_of(case):
    return {name: 1.05 * value for name, value in case.truth.items()}


def with_data(case):
    session = Session(SilentPort(), is_strict=True)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "data.csv")
        np.savetxt(
            path, np.transpose([*case.columns.values()]), "%.17g", ",", header=",".join(case.columns), comments=""
        )
        session.execute(f"DATA {path}")
    return session


def ours(case, level, session=None):
    """A row for each parameter: its value, its error and its profile's ends. Then the quantile of ERRORS."""
    session = session or with_data(case)
    start = ", ".join(f"{name}={value}" for name, value in start_of(case).items())
    for line in (f"FIT {case.line}", f"START {start}", "SOLVE", f"PROFILE {100 * level}%"):
        session.execute(line)
    run = session.job.current
    assert run.problem.names == tuple(case.truth)
    ends = [run.estimates.intervals.get(name, (np.inf, np.inf)) for name in case.truth]
    return np.column_stack([run.state.point.x, run.uncertainty.errors, ends]), run.uncertainty.quantile(level)


def by_minuit(case, level, is_precise=True):
    c = case.columns

    def cost(x):
        values = case.model(c, *x)
        if case.kind == "poisson":
            return 2 * np.sum(values - c["y"] + xlogy(c["y"], c["y"] / values))
        return -2 * values.sum() if case.kind == "likelihood" else np.sum(((values - c["y"]) / c["dy"]) ** 2)

    minuit = Minuit(cost, list(start_of(case).values()), name=list(case.truth))
    if is_precise:
        # By default MIGRAD stops a hundredth of an error from the minimum.
        minuit.tol, minuit.strategy = 1e-5, 2
    minuit.migrad()
    if is_precise:
        minuit.hesse()
    minuit.minos(cl=None if level == ONE_SIGMA else level)
    found = zip(minuit.values, minuit.errors, minuit.merrors.values(), strict=True)
    return np.array([(value, error, value + ends.lower, value + ends.upper) for value, error, ends in found])


def by_lmfit(case, level):
    c, weights = case.columns, 1 / case.columns["dy"] if case.kind == "sigma" else 1
    minimizer = lmfit.Minimizer(
        lambda p: (case.model(c, **p.valuesdict()) - c["y"]) * weights,
        lmfit.create_params(**start_of(case)),
        scale_covar=case.kind == "squares",
    )
    result = minimizer.leastsq()
    found = np.array([(each.value, each.stderr, np.nan, np.nan) for each in result.params.values()])
    if case.kind == "squares":
        intervals = lmfit.conf_interval(minimizer, result, sigmas=[level])
        found[:, 2:] = [(intervals[name][0][1], intervals[name][-1][1]) for name in case.truth]
    return found


def differences(found, peer):
    """The largest in the values, the errors and the ends, in per cent. NaN where the peer has nothing to compare."""
    reaches = np.abs(peer[:, 2:] - peer[:, :1])
    shares = (found[:, 0] - peer[:, 0]) / peer[:, 1], found[:, 1] / peer[:, 1] - 1, (found - peer)[:, 2:] / reaches
    return [100 * np.abs(each).max() for each in shares]


def agreement(_):
    print(f"{'AGREEMENT, % apart':20}{'peer':10}{'value':>8}{'error':>8}{'ends':>8}   worst of 5 data sets at 2 levels")
    # With SIGMA, lmfit still uses the F test, and HESSE takes the whole Hessian in place of JᵀJ. Each is left out.
    pairs = [(decay, by_lmfit), (saturation, by_lmfit), (weighted_decay, by_lmfit), (weighted_decay, by_minuit)]
    pairs += [(each, by_minuit) for each in (peak_of_counts, censored_lifetimes, detection_limit)]
    passes = []
    for make, peer in pairs:
        cases = [make(np.random.default_rng(seed)) for seed in range(5)]
        apart = [differences(ours(case, level)[0], peer(case, level)) for case in cases for level in (ONE_SIGMA, 0.95)]
        worst, is_compared = np.max(apart, axis=0), np.ones(3, bool)
        if make is weighted_decay:
            is_compared[2 if peer is by_lmfit else 1] = False
        passes.append((worst <= (0.2, 0.2, 1))[is_compared].all())
        cells = "".join(f"{each:8.3f}" if shown else f"{'':8}" for each, shown in zip(worst, is_compared, strict=True))
        print(f"{make.__name__:20}{peer.__name__[3:]:10}{cells}{'' if passes[-1] else '   MISSED'}")
    return all(passes)


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def speed(_):
    print(f"{'SPEED, 100,000 rows':22}{'ours':>8}{'iminuit':>9}{'ratio':>7}{'ends, % apart':>15}   median of 5")
    ratios = []
    for make in (censored_lifetimes, detection_limit, signal_on_background):
        case, seconds = make(np.random.default_rng(0), 100_000), []
        for _ in range(5):
            (found, _), own = timed(ours, case, ONE_SIGMA, with_data(case))
            peer, theirs = timed(by_minuit, case, ONE_SIGMA, False)
            seconds.append((own, theirs))
        own, theirs = map(statistics.median, zip(*seconds, strict=True))
        ratios.append(own / theirs)
        print(f"{make.__name__:22}{own:7.2f}s{theirs:8.2f}s{ratios[-1]:7.2f}{differences(found, peer)[2]:15.3f}")
    return max(ratios) <= 1


def coverage(trials):
    print(f"{'COVERAGE of 95%':22}{'ERRORS':>8}{'PROFILE':>9}   over all parameters of {trials:,} data sets")
    passes = []
    for make in (decay, weighted_decay, peak_of_counts, decay_with_outliers, censored_lifetimes):
        random, hits = np.random.default_rng(1), []
        for case in (make(random) for _ in range(trials)):
            found, quantile = ours(case, 0.95)
            for truth, (value, error, low, high) in zip(case.truth.values(), found, strict=True):
                # An open end is NaN, and excludes nothing.
                hits.append((abs(value - truth) <= quantile * error, not (truth < low or truth > high)))
        shares = 100 * np.mean(hits, axis=0)
        passes.append(((shares >= 93) & (shares <= 97)).all())
        print(f"{make.__name__:22}{shares[0]:8.1f}{shares[1]:9.1f}{'' if passes[-1] else '   MISSED'}")
    return all(passes)


def main():
    parts = {each.__name__: each for each in (agreement, speed, coverage)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=500)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    with np.errstate(all="ignore"):
        passes = [parts[name](arguments.trials) for name in arguments.parts or parts]
    return not all(passes)


if __name__ == "__main__":
    sys.exit(main())
