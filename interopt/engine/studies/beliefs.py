"""Asking a run's method what it believes, and why it took its last step. Nothing is evaluated."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from interopt.engine.run import Run
from interopt.engine.tools.toolbox import Toolbox
from interopt.methods.beliefs import Shape, Trials
from interopt.methods.point import Point


class Explanation(NamedTuple):
    # Of the method that took the step, which for AUTO is the inner one.
    method_name: str
    sentences: list[str]


def geometry(run: Run) -> list[Shape]:
    """The method's shapes, in the free variables. There are none if it is about to start afresh."""
    if (memory := run.current_method_state) is None:
        return []
    method, memory = run.settings.method.acting(memory)
    if method.uses_gradient and memory.point.gradient is None:
        return []
    with np.errstate(all="ignore"):
        return method.geometry(memory, _tools(run))


def explanation(earlier: Run, run: Run) -> Explanation | None:
    """The method's own account of the iteration between two views of a run; None if its states are not stored."""
    if (trace := run.state.trace) is None:
        return None
    before, after = trace.before or earlier.state.method_state, trace.after or run.state.method_state
    if before is None or after is None or earlier.objective().setup != run.state.setup:
        return None
    (method, inner), (_, after) = map(earlier.settings.method.acting, (before, after))
    # A gradient that was taken anew, after a switch to central differences, is in the outer state alone.
    before = replace(inner, point=before.point)
    points = tuple(Point(x, value, value) for x, value in zip(trace.tried, trace.values.tolist(), strict=True))
    trials = Trials(trace.trial_count, points, run.problem.sign)
    with np.errstate(all="ignore"):
        return Explanation(method.name, method.explain(before, after, trials, _tools(earlier)))


def _tools(run: Run) -> Toolbox:
    tools = Toolbox(run.objective(), run.settings)
    tools.begin(run.state)
    return tools
