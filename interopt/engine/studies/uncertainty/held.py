"""Solving a run's problem again with a quantity held, from the answers for nearby values of it.

These solutions are no runs of the job. Their calls count as the extra evaluations of the run that they start from.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from interopt.engine.evaluation.evaluator import Evaluator
from interopt.engine.evaluation.interrupts import Interrupts
from interopt.engine.run import Run
from interopt.engine.run_state import RunState
from interopt.engine.settings import Settings
from interopt.engine.studies.continuation import FEASIBLE, held_minimum
from interopt.engine.uncertainty.estimates import HeldMinimum
from interopt.errors import FunctionError
from interopt.methods.point import Point
from interopt.methods.verdict import Outcome
from interopt.numerics.arrays import Matrix, Vector, all_finite
from interopt.problems.code import Runnable
from interopt.problems.problem import Problem

# From a nearby answer AUTO needs far fewer iterations than this.
_MOST_ITERATIONS = 500
# Newton's steps with a known curvature go on while each cuts the gain that is left by this factor.
_CONTRACTION, _MOST_CORRECTIONS = 0.2, 6
# They end at a gain below this share of the model's rise. It is then subtracted, which leaves a fraction of it.
_SMALL_GAIN = 5e-4
# The step of a central difference, in the model's columns: long enough for a program that prints few digits.
_DIFFERENCE_STEP = 0.1
_COUNTING = threading.Lock()


class QuadraticModel(NamedTuple):
    """What is expected of a held problem: its least f lies within `f_range`, and is higher by rise·|w|² at root·w."""

    root: Matrix
    rise: float
    f_range: tuple[float, float]


class HeldSolver:
    """Solves variants of a run's problem. `on_progress` is called often, and always on the caller's thread."""

    def __init__(self, run: Run, on_progress: Callable[[], None] = lambda: None) -> None:
        self._run, self._on_progress = run, on_progress
        self._resources = replace(run.evaluator.resources, keeps_undo=False)
        self._settings = Settings(
            "AUTO", max_iterations=_MOST_ITERATIONS, seed=run.settings.seed, timeout=run.settings.timeout
        )
        # What the function raised, if it did. Such points count as undefined.
        self.failure = ""

    def solve(
        self, problem: Problem, value: float, starts: Sequence[Vector], model: QuadraticModel | None = None
    ) -> HeldMinimum:
        """The minimum of `problem`, in which the quantity has this value.

        Where f bears out the `model`, a few of Newton's steps find it. Otherwise AUTO does, with its verdict.
        """
        self._on_progress()
        starts = [problem.bounds.clip(start) for start in starts]
        with self._inner_run(problem) as inner, np.errstate(all="ignore"):
            try:
                if found := self._minimum(inner, value, starts, model):
                    return found
            except FunctionError as error:
                self.failure = str(error)
        return HeldMinimum(value, math.inf, starts[-1])

    def do_all(self, tasks: Sequence[Callable[["HeldSolver"], None]]) -> None:
        """Give each task a solver. With workers, the tasks go on side by side."""
        workers, interrupts = self._resources.workers, self._resources.interrupts
        if workers is None or not isinstance(self._run.problem.code, Runnable):
            for task in tasks:
                task(self)
            return
        stop, shared = Interrupts(), HeldSolver(self._run)
        shared._resources = replace(self._resources, interrupts=stop, warn=lambda x, failure: None)
        threads = ThreadPoolExecutor(workers.count, "held")
        try:
            waiting = {threads.submit(task, shared) for task in tasks}
            while waiting:
                done, waiting = wait(waiting, 0.03, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                self._on_progress()
                interrupts.check()
        finally:
            stop.requested = True
            threads.shutdown(cancel_futures=True)
            self.failure = self.failure or shared.failure

    @contextmanager
    def _inner_run(self, problem: Problem) -> Iterator[Run]:
        """A blank run. If it is paused, its costly answers are kept, and serve the next try for free."""
        inner, outer = Run.blank(problem, self._settings, self._resources), self._run.evaluator.caller
        caller = inner.evaluator.caller
        with _COUNTING:
            spare = outer.uncharged.copy()
        caller.uncharged, caller.calls, caller.timing = spare.copy(), len(spare), outer.timing
        try:
            yield inner
        except BaseException:
            caller.take_back(0)
            raise
        finally:
            with _COUNTING:
                outer.calls += caller.calls - len(spare)
                outer.uncharged = (outer.uncharged - (spare - caller.uncharged)) | (caller.uncharged - spare)

    def _minimum(
        self, inner: Run, value: float, starts: list[Vector], model: QuadraticModel | None
    ) -> HeldMinimum | None:
        evaluator, bounds = inner.evaluator, inner.problem.bounds
        point = evaluator.point(starts[0])
        if (bounds.lower == bounds.upper).all():
            return HeldMinimum(value, point.f, point.x) if evaluator.violation(point) <= FEASIBLE else None
        if model and point.f < math.inf:
            point, least = _corrected(evaluator, point, model)
            if least and model.f_range[0] <= least[0] <= model.f_range[1]:
                return HeldMinimum(value, *least)
        for start in starts[1:]:
            # With constraints a lower f is no sign of a better start.
            if point.f == math.inf or not inner.problem.constraints:
                point = min(point, evaluator.point(start), key=lambda each: each.f)
        if point.f == math.inf:
            return None
        inner.start, inner.origin = point, self._run.origin
        inner.state = RunState(point, evaluator.charged, evaluator.best)
        inner.change(self._settings)
        inner.advance(watcher=lambda notes: self._on_progress())
        verdict = inner.termination.verdict
        if verdict.outcome == Outcome.ERROR:
            raise FunctionError(verdict.reason)
        return held_minimum(inner, value)


def _corrected(evaluator: Evaluator, point: Point, model: QuadraticModel) -> tuple[Point, tuple[float, Vector] | None]:
    """The point after Newton's steps with the model's curvature; and if they converge fast, the least f and its x."""
    last_gain = math.inf
    for _ in range(_MOST_CORRECTIONS):
        slopes = _slopes(evaluator, point.x, model.root)
        gain = float(slopes @ slopes) / (4 * model.rise)
        if not all_finite(slopes) or gain > _CONTRACTION * last_gain:
            break
        x = point.x - model.root @ slopes / (2 * model.rise)
        if gain <= _SMALL_GAIN * model.rise and evaluator.admits(x):
            return point, (point.f - gain, x)
        if not (moved := evaluator.point(x)).f < point.f:
            break
        point, last_gain = moved, gain
    return point, None


def _slopes(evaluator: Evaluator, x: Vector, directions: Matrix) -> Vector:
    # A user's gradient may be wrong, and only the verdict would notice.
    if evaluator.problem.from_formula and evaluator.problem.gradient:
        return np.asarray(evaluator.gradient(x) @ directions)
    moves = _DIFFERENCE_STEP * directions.T
    ahead, behind = np.reshape([each.f for each in evaluator.points([*(x + moves), *(x - moves)])], (2, -1))
    return np.asarray((ahead - behind) / (2 * _DIFFERENCE_STEP))
