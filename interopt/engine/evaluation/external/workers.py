"""Evaluating on other processes: what all kinds share, and local ones through loky.

Each call is waited for by a thread of ours, so that all kinds of worker look alike to the caller.
"""

import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from interopt.engine.evaluation.answers import Answer, answer_of, functions_of
from interopt.engine.evaluation.external.processes import ProcessTree
from interopt.engine.evaluation.external.programs import run_program
from interopt.engine.evaluation.external.simulators import run_simulator
from interopt.engine.evaluation.interrupts import Paused
from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Program, PythonCode, Runnable, Simulator, is_process
from interopt.problems.constraint import UserFunction
from interopt.problems.python_file import load_python
from interopt.problems.simulators.simulator import function_of

TRIES = 3
DIED = f"A worker died each of {TRIES} times that it evaluated this point."
# More than a batch is likely to hold.
_POINTS_REMEMBERED = 10_000
_loading = threading.Lock()


@lru_cache(maxsize=4)
def _functions(code: PythonCode) -> dict[str, UserFunction | None]:
    return functions_of(load_python(code).problem)


def evaluate_here(
    code: Runnable, name: str, x: Vector, timeout: float = math.inf, is_cancelled: Callable[[], bool] = bool
) -> Answer:
    """What a worker runs."""
    if isinstance(code, Program):
        return run_program(code, x, timeout, is_cancelled)
    try:
        with _loading:
            if isinstance(code, PythonCode):
                function = _functions(code)[name]
            elif code.python:
                function_of(code.python)
    except UserError as error:
        raise FunctionError(f"On a worker: {error}") from None
    if isinstance(code, Simulator):
        return run_simulator(code, x, timeout, is_cancelled)
    assert function is not None
    with np.errstate(all="ignore"):
        return answer_of(name, function, x)


def _leave_the_group() -> None:
    """So that Ctrl+C does not reach a worker."""
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        os.setpgid(0, 0)


class Workers:
    def __init__(self, count: int) -> None:
        self.count = count
        self.threads = ThreadPoolExecutor(count, "evaluation")
        self._is_closed = False
        self._worker_at: dict[int, Any] = {}
        self._remembering = threading.Lock()

    def evaluate(
        self, code: Runnable, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        """Calls of Python at one point go to the same process, whose functions may well share their work."""
        raise NotImplementedError

    def remove_folders(self, folders: list[str]) -> None:
        """Remove folders that a simulator's calls have left on other machines."""

    @contextmanager
    def reserving(self, x: Vector) -> Iterator[None]:
        """Keep other calls from coming between those that this thread makes at x, if that can be done."""
        yield

    def _remember(self, x: Vector, worker: Any) -> None:
        with self._remembering:
            self._worker_at[hash(x.tobytes())] = worker
            if len(self._worker_at) > _POINTS_REMEMBERED:
                del self._worker_at[next(iter(self._worker_at))]

    def _earlier_worker(self, x: Vector) -> Any:
        """The worker that has evaluated something at x, or None."""
        return self._worker_at.get(hash(x.tobytes()))

    def close(self) -> None:
        self._is_closed = True
        self.threads.shutdown(wait=False, cancel_futures=True)


class LocalWorkers(Workers):
    """Each worker is a pool of one process, so that a death costs no call but the one that it was making."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._pools: dict[int, tuple[Any, ProcessTree]] = {}
        # The last is taken first, so that no process is started before it is needed.
        self._idle = list(range(count))
        self._change = threading.Condition()
        self._held = threading.local()

    @contextmanager
    def reserving(self, x: Vector) -> Iterator[None]:
        if hasattr(self._held, "worker"):
            yield
            return
        with self._change:
            earlier = self._earlier_worker(x)
            self._change.wait_for(lambda: self._idle if earlier is None else earlier in self._idle)
            self._held.worker = self._idle[-1] if earlier is None else earlier
            self._idle.remove(self._held.worker)
            self._remember(x, self._held.worker)
        try:
            yield
        finally:
            with self._change:
                self._idle.append(vars(self._held).pop("worker"))
                self._change.notify_all()

    def evaluate(
        self, code: Runnable, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        if is_process(code):
            # It is a process of its own already.
            return evaluate_here(code, name, x, timeout, lambda: is_cancelled() or self._is_closed)
        with self.reserving(x):
            return self._evaluate_on(self._held.worker, code, name, x, is_cancelled)

    def _evaluate_on(
        self, worker: int, code: Runnable, name: str, x: Vector, is_cancelled: Callable[[], bool]
    ) -> Answer:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        for _ in range(TRIES):
            if self._is_closed:
                raise Paused
            if worker not in self._pools:
                # loky replaces a worker that has grown, so they are known by their environment and not by their ids.
                tree = ProcessTree()
                self._pools[worker] = ProcessPoolExecutor(1, initializer=_leave_the_group, env=tree.environment), tree
            try:
                answer: Answer = self._pools[worker][0].submit(evaluate_here, code, name, x).result()
            except BrokenProcessPool:
                self._retire(worker)
                if is_cancelled():
                    raise Paused from None
            else:
                return answer
        raise FunctionError(DIED)

    def _retire(self, worker: int) -> None:
        if entry := self._pools.pop(worker, None):
            pool, tree = entry
            pool.shutdown(wait=False)
            tree.kill()
            tree.release()

    def close(self) -> None:
        super().close()
        for worker in list(self._pools):
            self._retire(worker)
