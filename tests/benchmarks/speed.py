"""Speed and memory, as ratios to a peer that is measured in the same run.

pip install ".[benchmark]"
python tests/benchmarks/speed.py [screen] [keys] [cheap] [long] [minimize] [methods] [map] [fit] [jobs]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import asyncio
import select
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.optimize

import interopt
import interopt.optimize
from interopt.engine.evaluation.external.workers import LocalWorkers
from interopt.engine.evaluation.resources import Resources
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.problems.python_file import load_python, read_python_file
from interopt.session.drawings.sampled import MapDrawing

sys.path.insert(0, str(Path(__file__).parents[1]))
from processes import COMMAND, Terminal
from screen import on_screen

TIGHT = {"tol": 1e-10, "options": {"maxiter": 5000}}
BARE_APP = """
import numpy
from textual.app import App
from textual.widgets import Input
class Bare(App):
    def compose(self):
        yield Input(placeholder="> READY")
    def on_mount(self):
        self.query_one(Input).cursor_blink = False
Bare().run()
"""
PAIRS = """
import sys, time, numpy as np
def both(x):
    a, b = x[::2], x[1::2]
    gradient = np.empty_like(x)
    gradient[::2], gradient[1::2] = -400 * a * (b - a * a) - 2 * (1 - a), 200 * (b - a * a)
    return float(np.sum(100 * (b - a * a) ** 2 + (1 - a) ** 2)), gradient
if sys.argv[1] == "L-BFGS":
    from interopt import minimize
else:
    from scipy.optimize import minimize
times = []
for _ in range(5):
    began = time.perf_counter()
    result = minimize(both, np.tile([-1.2, 1], int(sys.argv[2]) // 2), jac=True, method=sys.argv[1])
    times.append(time.perf_counter() - began)
assert result.fun < 1e-4
print(min(times))
"""


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_of(count, *works):
    """They take turns, so that a busy moment falls on all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(count)], axis=0)


def report(what, ours, theirs, peer, target=None):
    verdict = "" if target is None else f"  (target {target:g}: {'met' if ours <= target * theirs else 'MISSED'})"
    print(f"{what}: {ours * 1e3:.4g} ms, {ours / theirs:.2f} of {peer}{verdict}", flush=True)


def process(*words):
    """Its seconds and what it printed."""
    began = time.perf_counter()
    output = subprocess.run(words, capture_output=True, check=True).stdout
    return time.perf_counter() - began, output


def megabytes(*words):
    """Its peak memory, asked from a small parent, since a child starts out as large as its parent."""
    asking = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(process(sys.executable, "-c", asking, *words)[1]) / 1024


def key_seconds(terminal, keys, repeats=15):
    """From a key to the last byte of its answer."""
    times = []
    for key in keys * repeats:
        while select.select([terminal.end], [], [], 0.08)[0]:
            os.read(terminal.end, 65536)
        began = time.perf_counter()
        terminal.type(key)
        select.select([terminal.end], [], [], 5)
        while select.select([terminal.end], [], [], 0.04)[0]:
            os.read(terminal.end, 65536)
            ended = time.perf_counter()
        times.append(ended - began)
    return statistics.median(times)


def screen():
    Path("bare.py").write_text(BARE_APP)

    def start(words, text):
        with Terminal(*words[1:], command=words[0]) as terminal:
            terminal.wait_for(text)

    bare = [sys.executable, "bare.py"]
    ours, theirs = best_of(9, lambda: start([COMMAND, "wood"], "PRIMING GUESS?"), lambda: start(bare, "READY"))
    report("first prompt", ours, theirs, "a bare Textual app", 1.4)
    with Terminal(*bare[1:], command=bare[0]) as terminal:
        terminal.wait_for("READY")
        echo = key_seconds(terminal, "ab")
    arrows = {}
    for command, title in (("GO 1,1", "Line search"), ("CONTOUR", "(across)")):
        with Terminal("rosenbrock") as terminal:
            terminal.wait_for("PRIMING GUESS?")
            terminal.type(f"{command}\r")
            terminal.wait_for(title)
            arrows[command] = key_seconds(terminal, ["\x1b[C", "\x1b[D"])
    report("cursor key on a line search", arrows["GO 1,1"], echo, "that app's echo", 2)
    report("cursor key on a map", arrows["CONTOUR"], arrows["GO 1,1"], "one on a line search", 1)


def wide_terminal(*arguments, command=COMMAND):
    """With the variables beside the view, where there is most to draw."""
    return Terminal("COLUMNS=140", "LINES=40", command, *arguments, command="env")


def keys_on_a_long_run():
    Path("bare.py").write_text(BARE_APP)
    Path("keys.opt").write_text("LOAD powell\nCONDITION GRAD\nSTEP 100000\nEXPECT ITERATIONS = 100000")
    process(COMMAND, "replay", "keys.opt", "--job", "keys.job")
    time_keys("keys.job")


def time_keys(job):
    up, down, right, left = (f"\x1b[{letter}" for letter in "ABCD")
    # Each with the key that leads to it.
    pairs = {
        "a key on the timeline": ("{", "[]"),
        "one in the pane": ("\t", [down, up]),
        "a nudge": (right, [right, left]),
    }
    with wide_terminal("bare.py", command=sys.executable) as bare, wide_terminal("resume", job) as ours:
        bare.wait_for("READY")
        ours.wait_for("iteration 100000")
        for what, (first, pair) in pairs.items():
            ours.type(first)
            rounds = [(key_seconds(ours, pair, 3), key_seconds(bare, "ab", 3)) for _ in range(5)]
            report(f"{what}, at 100,000 iterations", *np.median(rounds, axis=0), "a bare app's echo", 2)


def cheap_run(rounds=5):
    def running(*flags):
        with wide_terminal(*flags, "powell") as terminal:
            terminal.wait_for("PRIMING GUESS?")
            terminal.type("CONDITION GRAD\rSTEP\r")
            terminal.wait_for("ITERATIONS = 1 ")
            return seconds(lambda: (terminal.type("STEP 9999\r"), terminal.wait_for("ITERATIONS = 10000")))

    times = np.min([(running(), running("--plain")) for _ in range(rounds)], axis=0)
    report("10,000 cheap iterations on the screen", *times, "the same with --plain", 1.3)


def long():
    for count in (10_000, 100_000):
        Path("long.opt").write_text(
            f"LOAD powell\nCONDITION GRAD\nSTEP {count}\nEXPECT ITERATIONS = {count}\nTABLE\nPLOT"
        )
        elapsed, memory = process(COMMAND, "replay", "long.opt")[0], megabytes(COMMAND, "replay", "long.opt")
        print(f"{count:,} iterations with their table and plot: {elapsed:.1f} s, {memory:.0f} MB")


def minimize():
    f, slope = scipy.optimize.rosen, scipy.optimize.rosen_der
    for size, target in ((2, 1.2), (30, 0.9)):
        x0 = np.tile([-1.2, 1], size // 2)
        ours, stand_in, theirs = best_of(
            30,
            lambda x0=x0: interopt.minimize(f, x0, jac=slope, method="BFGS"),
            lambda x0=x0: interopt.optimize.minimize(f, x0, jac=slope, method="BFGS"),
            lambda x0=x0: scipy.optimize.minimize(f, x0, jac=slope, method="BFGS", **TIGHT),
        )
        report(f"BFGS, n = {size}", ours, theirs, "tight SciPy", target)
        report("the same through interopt.optimize", stand_in, theirs, "tight SciPy", target)
    for size in ("10000", "100000"):
        memory = megabytes(sys.executable, "-c", PAIRS, "L-BFGS", size)
        rounds = [
            [float(process(sys.executable, "-c", PAIRS, name, size)[1]) for name in ("L-BFGS", "L-BFGS-B")]
            for _ in range(5)
        ]
        report(f"L-BFGS, n = {int(size):,}, {memory:.0f} MB", *np.min(rounds, axis=0), "L-BFGS-B", 1)
    script = "from scipy.optimize import *; print(minimize(rosen, [-1.2, 1], jac=rosen_der))"
    times = best_of(9, lambda: process(COMMAND, "solve", "rosenbrock"), lambda: process(sys.executable, "-c", script))
    report("the process interopt solve rosenbrock", *times, "one with SciPy", 0.45)


def methods():
    """Time outside f for each evaluation, on Wood's function."""
    inside = [0.0, 0]

    def wood(x):
        began = time.perf_counter()
        a, b, c, d = x.tolist()
        value = 100 * (b - a * a) ** 2 + (1 - a) ** 2 + 90 * (d - c * c) ** 2 + (1 - c) ** 2
        value += 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
        inside[:] = inside[0] + time.perf_counter() - began, inside[1] + 1
        return value

    def own_time(solver, method):
        inside[:] = 0.0, 0
        elapsed = seconds(lambda: solver(wood, [-3, -1, -3, -1], method=method, options={"maxfev": 2000}))
        return (elapsed - inside[0]) / inside[1]

    for name in ("ROSEN", "SG1", "SF1", "SF2", "RFP", "HOOKE", "TANGENT", "COMPLEX", "SURFACE", "FLOW"):
        rounds = [
            (own_time(interopt.minimize, name), own_time(scipy.optimize.minimize, "Nelder-Mead")) for _ in range(9)
        ]
        report(f"{name}, an evaluation", *np.min(rounds, axis=0), "Nelder-Mead", 1)


def contour():
    async def measure():
        async with on_screen("rosenbrock", (140, 40)) as driver:
            panes, session = driver.workspace.panes, driver.app.session
            await driver.enter("SOLVE", "PLOT")
            [plot] = best_of(15, panes.plot.redraw)
            await driver.enter("CONTOUR")

            def anew():
                drawing = MapDrawing([0, 1], [(-2.0, 2.0), (-1.0, 3.0)])
                panes.home_view.show(drawing.fill(session.job.run(), print), is_new=True)

            return *best_of(15, anew), plot

    report("a map, sampled and drawn", *asyncio.run(measure()), "a line plot", 3)


def fit():
    def theirs():
        t, counts = np.loadtxt("data.csv", delimiter=",", skiprows=1, unpack=True)
        scipy.optimize.curve_fit(lambda t, a, b, tau: a * np.exp(-t / tau) + b, t, counts)

    for count in (100_000, 1_000_000):
        t = np.linspace(0, 10, count)
        rows = np.column_stack([t, 90 * np.exp(-t / 2.5) + 4 + np.random.default_rng(0).normal(size=count)])
        np.savetxt("data.csv", rows, "%.7g", ",", header="t,counts", comments="")
        script = "DATA data.csv\nFIT counts = a*exp(-t/tau) + b\n{}\nSOLVE\nEXPECT tau = 2.5 +- 0.01\n"
        for label, start in (("SciPy's start", "START 1, 1, 1"), ("its own start", "")):
            Path("fit.opt").write_text(script.format(start))
            times = best_of(1 + 1_000_000 // count, lambda: interopt.replay("fit.opt"), theirs)
            report(f"{count:,} rows from {label}", *times, "loadtxt and curve_fit", 1)
        Path("plot.opt").write_text(script.format("") + "PLOT FIT\n" * 11)
        Path("fit.opt").write_text(script.format("") + "PLOT FIT")
        memory = megabytes(COMMAND, "replay", "fit.opt")
        (once, _), (often, _) = (process(COMMAND, "replay", name) for name in ("fit.opt", "plot.opt"))
        print(
            f"{count:,} rows as a process: {once:.2f} s, {memory:.0f} MB; each PLOT FIT {(often - once) * 100:.0f} ms"
        )


def jobs():
    Path("cheap.opt").write_text("LOAD powell\nCONDITION GRAD\nSTEP 20000")

    def replay(script, *flags):
        Path("a.job").unlink(missing_ok=True)
        process(COMMAND, "replay", script, *flags)

    times = best_of(3, lambda: replay("cheap.opt", "--job", "a.job"), lambda: replay("cheap.opt"))
    report("a cheap run with a job file", *times, "one without", 1.2)
    Path("long.opt").write_text("LOAD powell\nCONDITION GRAD\nSTEP 100000")
    running = seconds(lambda: replay("long.opt", "--job", "a.job"))
    resuming = seconds(lambda: subprocess.run([COMMAND, "resume", "a.job"], input=b"", capture_output=True, check=True))
    report("resuming 100,000 iterations", resuming, running, "running them", 1)
    Path("slow.py").write_text("import time\nx0 = [1.0] * 16\ndef f(x):\n    time.sleep(0.1)\n    return x @ x")
    problem, times = load_python(read_python_file(Path("slow.py"))).problem, []
    for workers in (LocalWorkers(8), None):
        tools = Run(problem, np.ones(16), Settings(), Resources(workers=workers)).objective()
        # The first gradient also starts the workers. The points differ, since a repeated one waits for its old worker.
        points = [tools.at(np.full(16, 1.0 + turn)) for turn in range(4)]
        times.append([seconds(partial(tools.with_gradient, point)) for point in points])
        if workers:
            workers.close()
    report(
        "a difference gradient of 16 variables at 100 ms, on 8 workers",
        min(times[0]),
        min(times[1]),
        "a serial one",
        0.167,
    )
    report("the first such gradient", times[0][0], times[1][0], "a serial one")


PARTS = {
    "screen": screen,
    "keys": keys_on_a_long_run,
    "cheap": cheap_run,
    "long": long,
    "minimize": minimize,
    "methods": methods,
    "map": contour,
    "fit": fit,
    "jobs": jobs,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["XDG_DATA_HOME"] = scratch
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
