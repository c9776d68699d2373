"""Seeded everyday fits without START, against the same fits started at the values that made the data.

    python tests/benchmarks/starts.py [--seeds N] [--first-seed N] [--further] [FAMILY ...]

A fit passes if its f is as low as that from the truth, to 1 part in 10,000, with no frequency beyond the Nyquist limit.
Times are CPU seconds for the whole script. `--further` takes a second list of families.
"""

# Parameters read best as keywords.
# ruff: noqa: C408

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import interopt
from interopt.problems.data.reader import read_table
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import parse_fit


class Draw:
    """Random numbers, and a unit of x that differs from seed to seed."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.u, self.unit = self.random.uniform, 10.0 ** self.random.integers(-6, 7)

    def log(self, low, high):
        return low * (high / low) ** self.u()

    def even(self, count, low=0.0, high=1.0):
        return np.linspace(low, high, count) * self.unit

    def x(self, low, high):
        return self.u(low, high) * self.unit

    def per_x(self, low, high):
        return self.log(low, high) / self.unit

    def peaks(self, count, low=0.0, widths=(0.01, 0.04)):
        places = low + 0.1 + 0.8 * (np.arange(count) + self.u(0.2, 0.8, count)) / count
        return {
            name: value
            for k, place in enumerate(self.random.permutation(places), 1)
            for name, value in ((f"a{k}", self.u(1, 4)), (f"m{k}", place * self.unit), (f"s{k}", self.x(*widths)))
        }


def terms(text, count):
    return " + ".join(text.replace("#", str(k)) for k in range(1, count + 1))


PEAK, LINE = "a#*exp(-(x - m#)^2/(2*s#^2))", "a#/(1 + ((x - m#)/s#)^2)"

# Each gives the model, x, the true parameters, and the noise as a share of the range of y.
# fmt: off
FAMILIES = {
    "ringing": lambda d: ("a*exp(-x/tau)*cos(2*pi*f*x + ph) + c", d.even(1000),
        dict(a=2, tau=d.x(0.05, 1), f=d.per_x(5, 300), ph=d.u(-3, 3), c=d.u(-9, 9)), 0.03),
    "two-tones": lambda d: ("a1*sin(2*pi*f1*x + p1) + a2*sin(2*pi*f2*x + p2) + c", d.even(600),
        dict(a1=1, f1=d.per_x(3, 200), p1=d.u(-3, 3), a2=d.u(0.15, 1), f2=d.per_x(3, 200), p2=d.u(-3, 3), c=1), 0.05),
    "uneven-tone": lambda d: ("a*sin(2*pi*x/P + ph) + c", np.sort(d.u(0, 1, 150)) * d.unit,
        dict(a=1, P=d.log(0.008, 0.3) * d.unit, ph=d.u(-3, 3), c=12), 0.1),
    "thin-line": lambda d: ("a*exp(-(x - m)^2/(2*s^2)) + b + c*x", d.even(8000, 50, 51),
        dict(a=d.random.choice([-1, 1]), m=d.x(50.05, 50.95), s=d.x(2e-4, 6e-4), b=3, c=d.per_x(0.1, 1)), 0.04),
    "two-peaks": lambda d: (terms(PEAK, 2) + " + b + c*x", d.even(300, 4, 5),
        d.peaks(2, 4, (0.02, 0.12)) | dict(b=1, c=d.per_x(0.1, 2)), 0.02),
    "three-peaks": lambda d: (terms(PEAK, 3) + " + b", d.even(500), d.peaks(3, 0, (0.01, 0.07)) | dict(b=1), 0.02),
    "five-lines": lambda d: (terms(LINE, 5) + " + b", d.even(2000, 1, 2),
        d.peaks(5, 1, (0.002, 0.02)) | dict(b=1), 0.01),
    "two-decays": lambda d: ("a1*exp(-x/t1) + a2*exp(-x/t2) + c", d.even(400),
        dict(a1=d.u(1, 5), t1=d.x(0.01, 0.05), a2=1, t2=d.x(0.15, 0.5), c=0.2), 0.003),
    "dose-response": lambda d: ("lo + (hi - lo)/(1 + (K/x)^n)", np.repeat(np.logspace(-3, 2, 11), 3) * d.unit,
        dict(lo=5, hi=100, K=d.log(0.02, 5) * d.unit, n=d.u(0.6, 3)), 0.03),
    "edge": lambda d: ("a*erf((x - m)/w) + b + c*x", d.even(800, 7, 8),
        dict(a=1, m=d.x(7.1, 7.9), w=d.log(0.003, 0.1) * d.unit, b=2, c=d.per_x(0.1, 1)), 0.03),
    "fermi-edge": lambda d: ("a/(exp((x - E)/(1.380649e-23*T)) + 1) + b", np.linspace(7.8e-19, 8.2e-19, 300),
        dict(a=1e4, E=d.u(7.9e-19, 8.1e-19), T=d.log(20, 300), b=300), 0.02),
    "arrhenius": lambda d: ("A*exp(-E/(1.380649e-23*x))", np.linspace(280, 380, 20),
        dict(A=d.log(1e3, 1e13), E=d.u(3e-20, 1.5e-19)), 0.005),
    "planck": lambda d: ("a/x^5/(exp(6.62607e-34*2.99792e8/(x*1.380649e-23*T)) - 1)", np.linspace(3e-7, 5e-6, 120),
        dict(a=d.log(1e-20, 1e-12), T=d.u(1500, 7000)), 0.01),
    "diode": lambda d: ("I0*(exp(1.602177e-19*x/(n*1.380649e-23*300)) - 1)", np.linspace(0.1, 0.7, 40),
        dict(I0=d.log(1e-14, 1e-8), n=d.u(1, 2)), 0.002),
    "resonance": lambda d: ("a/sqrt((w^2 - x^2)^2 + (g*x)^2)", d.even(400, 0.1, 2),
        dict(a=d.unit**2, w=d.x(0.4, 1.7), g=d.log(0.01, 0.3) * d.unit), 0.01),
    "voigt": lambda d: ("a*voigt(x, m, s, g) + b", d.even(400, 20, 21),
        dict(a=d.unit, m=d.x(20.2, 20.8), s=d.x(0.01, 0.03), g=d.x(0.01, 0.03), b=1), 0.01),
    "counts": lambda d: ("n*gauss(x, m, s) + b*exp(-x/tau) POISSON", d.even(200),
        dict(n=d.x(1, 3), m=d.x(0.2, 0.8), s=d.x(0.008, 0.03), b=20, tau=d.x(0.15, 0.6)), None),
}
FURTHER = {
    "beats": lambda d: ("a*cos(w1*x + p1)*cos(w2*x + p2) + c", d.even(800),
        dict(a=1, w1=d.per_x(150, 600), p1=d.u(-3, 3), w2=d.per_x(8, 40), p2=d.u(-3, 3), c=1), 0.03),
    "sinc": lambda d: ("a*(sin(k*(x - m))/(k*(x - m)))^2 + b", d.even(500, -1, 1),
        dict(a=5, k=d.per_x(8, 60), m=d.x(-0.4, 0.4), b=0.2), 0.01),
    "wave-packet": lambda d: ("a*exp(-((x - m)/s)^2)*cos(w*x + p)", d.even(1500),
        dict(a=1, m=d.x(0.2, 0.8), s=d.x(0.02, 0.1), w=d.per_x(200, 1500), p=d.u(-3, 3)), 0.02),
    "chirp": lambda d: ("a*sin(w*x + k*x^2 + p)", d.even(600),
        dict(a=1, w=d.per_x(20, 100), k=d.per_x(5, 60) / d.unit, p=d.u(-3, 3)), 0.05),
    "fano": lambda d: ("a*(q + (x - m)/g)^2/(1 + ((x - m)/g)^2) + b", d.even(600, 10, 11),
        dict(a=1, q=d.u(-3, 3), m=d.x(10.2, 10.8), g=d.x(0.005, 0.05), b=1), 0.02),
    "bateman": lambda d: ("D*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))", d.even(25),
        dict(D=30, ka=d.per_x(10, 40), ke=d.per_x(1, 5)), 0.02),
    "stretched": lambda d: ("a*exp(-(x/tau)^b) + c", np.logspace(-4, 1, 80) * d.unit,
        dict(a=1, tau=d.log(0.003, 1) * d.unit, b=d.u(0.4, 1.5), c=0.1), 0.01),
    "gompertz": lambda d: ("A*exp(-exp(r*2.718/A*(lag - x) + 1))", d.even(50),
        dict(A=3, r=d.per_x(6, 30), lag=d.x(0.1, 0.4)), 0.02),
    "hinge": lambda d: ("a + b*x + c*max(x - m, 0)", d.even(100, 19, 20),
        dict(a=1, b=d.per_x(0.5, 2), c=-d.per_x(2, 6), m=d.x(19.2, 19.8)), 0.03),
    "dips": lambda d: ("B*(1 - " + terms(LINE, 3).replace(" + a", " - a").replace("a", "0.1*a") + ")",
        d.even(700, 28, 29), d.peaks(3, 28, (0.004, 0.02)) | dict(B=1e5), 0.03),
    "two-steps": lambda d: (terms("a#*tanh((x - m#)/s#)", 2) + " + b", d.even(300), d.peaks(2) | dict(b=0), 0.02),
    "morse": lambda d: ("D*(1 - exp(-a*(x - r)))^2 + E", d.even(40, 0.6, 4),
        dict(D=d.log(1e-19, 5), a=d.per_x(1, 2.5), r=d.x(0.9, 1.5), E=0), 0.002),
}
# fmt: on


def solved(folder, *lines):
    script = folder / "fit.opt"
    script.write_text("\n".join(["DATA d.csv", *lines, "SOLVE"]))
    return interopt.replay(script)[-1]


def trial(family, seed, folder):
    """Whether the fit without START passes, and its seconds."""
    draw = Draw(seed)
    model, x, truth, noise = family(draw)

    def save(y):
        np.savetxt(folder / "d.csv", np.column_stack([x, y]), "%.15g", ",", header="x,y", comments="")

    save(np.ones(len(x)))
    fit = Fit(parse_fit(f"y = {model}"), {}, read_table(folder / "d.csv"))
    y = fit.model(np.array([float(truth[name]) for name in fit.names]))
    save(draw.random.poisson(y) if noise is None else y + noise * np.ptp(y) * draw.random.normal(size=len(x)))
    start = ", ".join(f"{name}={float(value)!r}" for name, value in truth.items())
    reference, began = solved(folder, f"FIT y = {model}", f"START {start}"), time.process_time()
    result = solved(folder, f"FIT y = {model}")
    seconds, nyquist = time.process_time() - began, 0.5 / np.diff(x).max() if np.diff(x).max() else np.inf
    is_aliased = any(name[0] == "f" and abs(value) > nyquist for name, value in zip(fit.names, result.x, strict=True))
    return result.fun <= reference.fun * (1 + 1e-4) and not is_aliased, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", metavar="FAMILY")
    parser.add_argument("--seeds", type=int, default=10, metavar="N", help="fits of each family")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N")
    parser.add_argument("--further", action="store_true")
    options, passes, times = parser.parse_args(), [], []
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with tempfile.TemporaryDirectory() as folder:
        for name in options.families or (FURTHER if options.further else FAMILIES):
            passed, seconds = zip(*(trial((FAMILIES | FURTHER)[name], s, Path(folder)) for s in seeds), strict=True)
            failed = [f"seed {seed}" for seed, is_passed in zip(seeds, passed, strict=True) if not is_passed]
            print(f"{name:14} {sum(passed)} of {len(seeds)}, at most {max(seconds):.2f} s", *failed, flush=True)
            passes, times = [*passes, *passed], [*times, *seconds]
    print(f"{sum(passes)} of {len(passes)}; median {np.median(times):.2f} s, at most {max(times):.2f} s")


if __name__ == "__main__":
    main()
