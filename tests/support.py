"""Ways of driving interopt as a user does."""

import io
import json
import sys
import textwrap
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from interopt.cli import main
from interopt.methods import METHODS

ROOT = Path(__file__).parents[1]
KNOWN = json.loads((ROOT / "tests/known_minima.json").read_text())
BUILT_IN = [name for name, method in METHODS.items() if not (method.plugin or method.needs_fit)]

ROSENBROCK = """
calls = []
x0 = [-1.2, 1]
def f(x):
    calls.append(1)
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
"""
GRADIENT = """
def grad(x):
    return [-400 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 200 * (x[1] - x[0] ** 2)]
"""
PLUGINS = """
def yoursa(x, g):
    return g * [1, 3]
def yoursb(x, scan):
    for direction in ([1, 0], [0, 1], [1, 2]):
        x, step = scan(x, direction)
    return x
def yoursl(F, a, b):
    return min((a + (b - a) * k / 8 for k in range(9)), key=F)
"""


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def runs(self):
        assert self.status < 2, self.err
        return json.loads(self.out, parse_constant=lambda name: 1 / 0)["runs"]


def interopt(*arguments, typed=""):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), mock.patch("sys.stdin", io.StringIO(typed)):
        try:
            status = main(arguments)
        except SystemExit as exit:
            status = exit.code
    return Finished(status, out.getvalue(), err.getvalue())


def write(name, text):
    Path(name).write_text(textwrap.dedent(text), encoding="utf-8")
    return name


def lines(script):
    """A script may be written on one line, with semicolons."""
    return script.replace("; ", "\n") + "\n"


def replay(script, *flags):
    return interopt("replay", write("script.opt", lines(script)), *flags)


def runs(script):
    return replay(script, "--json").runs


def last_run(script):
    return runs(script)[-1]


def converse(typed, *arguments):
    return interopt("--plain", *arguments, typed=lines(typed))


def exported(typed, *arguments):
    finished = converse(f"{typed}; EXPORT out.json", *arguments)
    assert finished.status == 0, finished.err
    return json.loads(Path("out.json").read_text())["runs"]


def solve(problem, *flags):
    return interopt("solve", problem, "--json", *flags).runs[-1]


def loaded_model(stem="model"):
    """The module that the latest LOAD of this file made."""
    return sys.modules[f"interopt_model_{stem}"]


def without_extras(results):
    return [{key: value for key, value in run.items() if key != "extra_evaluations"} for run in results]
