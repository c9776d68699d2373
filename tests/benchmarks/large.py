"""Large models beside CasADi with IPOPT, a portfolio beside SLSQP, and INTERIOR on Hock and Schittkowski's problems.

    pip install ".[benchmark]"
    python tests/benchmarks/large.py [models] [growth] [portfolio] [hs]

Whole processes are timed by the clock, as the best of five. Linux only.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As for an installed package, whose code is compiled once.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import large_models
import numpy as np
import scipy.optimize

import interopt

REPEATS = 5


def process(*arguments):
    """Seconds, and the JSON that it printed."""
    began = time.perf_counter()
    printed = subprocess.run([sys.executable, *arguments], capture_output=True).stdout
    return time.perf_counter() - began, json.loads(printed)


def megabytes(*arguments):
    """At the peak. A child's count begins with its parent's memory, so a small process starts it."""
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    return process("-c", launcher, sys.executable, *arguments)[1]


def written(text):
    Path("model.opt").write_text(text)
    return "model.opt"


def seconds_of(work):
    times = []
    for _ in range(3):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def seconds_of_last_line(script, line):
    before = script.removesuffix("SOLVE\n")
    whole, results = seconds_of(lambda: interopt.replay(written(f"{before}{line}\n")))
    return whole - seconds_of(lambda: interopt.replay(written(before)))[0], results[-1]


def models():
    print("model       variables  outcome  iterations  IPOPT's  f less IPOPT's  process  solve alone   MB")
    for name, size in large_models.SIZES.items():
        script = large_models.script(name, size)
        commands = ("-m", "interopt", "replay", written(script), "--json"), (large_models.__file__, name, str(size))
        ours, theirs = zip(*([process(*each) for each in commands] for _ in range(REPEATS)), strict=True)
        run, peer = ours[0][1]["runs"][0], theirs[0][1]
        memory = megabytes(*commands[0])
        alone = seconds_of_last_line(script, "SOLVE")[0] / min(each[1]["solve"] for each in theirs)
        difference = run["f"] * (-1 if "MAXIMIZE" in script else 1) - peer["f"]
        print(
            f"{name:12}{len(run['x']):9}  {run['outcome']:8}{run['iterations']:11}{peer['iterations']:9}"
            f"{difference:16.1e}{min(each[0] for each in ours) / min(each[0] for each in theirs):9.2f}"
            f"{alone:13.2f}{memory:5.0f}",
            flush=True,
        )


def growth():
    figures = []
    for links in (2_000, 20_000):
        script = large_models.script("chain", links)
        seconds, result = seconds_of_last_line(script, "SOLVE")
        tracemalloc.start()
        interopt.replay(written(script))
        figures.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]) / result.nit)
        tracemalloc.stop()
        print(f"{links} links: {result.outcome} in {result.nit} iterations")
    print("Ten times the links, for an iteration: time {:.1f}, memory {:.1f}".format(*figures[1] / figures[0]))


def portfolio(assets=500):
    random = np.random.default_rng(0)
    loadings = random.normal(0, 0.1, (assets, 10))
    covariance, returns = (
        loadings @ loadings.T + np.diag(random.uniform(0.01, 0.1, assets)),
        random.normal(0.05, 0.03, assets),
    )
    np.savetxt("covariance.csv", covariance, delimiter=",")
    np.savetxt("returns.csv", returns)
    script = f"""DATA covariance.csv AS C\nDATA returns.csv AS r\nLET n = {assets}
        MINIMIZE sum(sum(C[i, j]*w[i]*w[j], j, 1, n), i, 1, n)
        SUBJECT TO sum(w[i], i, 1, n) = 1\nSUBJECT TO sum(r[i]*w[i], i, 1, n) >= 0.08
        SUBJECT TO w[i] >= 0 FOR i = 1:n\nSOLVE\n"""
    ours, printed = min(
        (process("-m", "interopt", "replay", written(script), "--json") for _ in range(3)), key=lambda each: each[0]
    )
    run, alone = printed["runs"][0], seconds_of_last_line(script, "SOLVE")[0]
    print(f"Portfolio: {run['outcome']}, f = {run['f']:.9g}, {run['iterations']} iterations")
    constraints = (
        scipy.optimize.LinearConstraint([np.ones(assets)], 1, 1),
        scipy.optimize.LinearConstraint([returns], 0.08),
    )
    for label, tolerance in (("default", None), ("tight", 1e-10)):
        began = time.perf_counter()
        peer = scipy.optimize.minimize(
            lambda w: w @ covariance @ w,
            np.full(assets, 1 / assets),
            jac=lambda w: 2 * covariance @ w,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(0, np.inf),
            constraints=constraints,
            tol=tolerance,
            options={"maxiter": 1000},
        )
        ratio = ours / (time.perf_counter() - began)
        ratios = f"our process {ratio:.2f}, our solve {ratio * alone / ours:.2f}"
        print(f"  over SLSQP's solve, {label}: {ratios}; its f = {peer.fun:.9g}")


def hs():
    import cutest

    def solver(fun, x0, **arguments):
        return cutest.ours(fun, x0, method="INTERIOR", **arguments)

    trials = {name: cutest.trial(solver, "constrained", True, name) for name in cutest.BEST["constrained"]}
    missed = [name for name, each in trials.items() if not each.solved]
    false_claims = sum(each.false_claim for each in trials.values())
    print(
        f"INTERIOR, from gradients: {len(trials) - len(missed)} of {len(trials)}, {false_claims} false claims", *missed
    )


if __name__ == "__main__":
    suites = {each.__name__: each for each in (models, growth, portfolio, hs)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for chosen in sys.argv[1:] or suites:
            suites[chosen]()
