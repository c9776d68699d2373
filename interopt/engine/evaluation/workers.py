"""Evaluating on other processes: what all kinds share, and local ones through loky.

Each call is waited for by a thread of ours, so that all kinds of worker look alike to the caller.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np

from interopt.engine.evaluation.answers import Answer, answer_of, functions_of
from interopt.engine.evaluation.interrupts import Paused
from interopt.engine.evaluation.processes import ProcessTree
from interopt.engine.evaluation.programs import run_program
from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Program, PythonCode
from interopt.problems.constraint import UserFunction
from interopt.problems.python_file import load_python

TRIES = 3
DIED = f"A worker died each of {TRIES} times that it evaluated this point."
_loading = threading.Lock()


@lru_cache(maxsize=4)
def _functions(code: PythonCode) -> dict[str, UserFunction | None]:
    return functions_of(load_python(code).problem)


def evaluate_python(code: PythonCode, name: str, x: Vector) -> Answer:
    """What a worker runs."""
    try:
        with _loading:
            function = _functions(code)[name]
    except UserError as error:
        raise FunctionError(f"On a worker: {error}") from None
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

    def evaluate(
        self, code: PythonCode | Program, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        raise NotImplementedError

    def close(self) -> None:
        self._is_closed = True
        self.threads.shutdown(wait=False, cancel_futures=True)


class LocalWorkers(Workers):
    """Each thread has a pool of one process, so that a death costs no call but the one that it was making."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._pools: dict[int, tuple[Any, ProcessTree]] = {}

    def evaluate(
        self, code: PythonCode | Program, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        if isinstance(code, Program):
            # It is a process of its own already.
            return run_program(code, x, timeout, lambda: is_cancelled() or self._is_closed)
        from loky import BrokenProcessPool, ProcessPoolExecutor

        thread = threading.get_ident()
        for _ in range(TRIES):
            if self._is_closed:
                raise Paused
            if thread not in self._pools:
                # loky replaces a worker that has grown, so they are known by their environment and not by their ids.
                tree = ProcessTree()
                self._pools[thread] = ProcessPoolExecutor(1, initializer=_leave_the_group, env=tree.environment), tree
            try:
                answer: Answer = self._pools[thread][0].submit(evaluate_python, code, name, x).result()
            except BrokenProcessPool:
                self._retire(thread)
                if is_cancelled():
                    raise Paused from None
            else:
                return answer
        raise FunctionError(DIED)

    def _retire(self, thread: int) -> None:
        if entry := self._pools.pop(thread, None):
            pool, tree = entry
            pool.shutdown(wait=False)
            tree.kill()
            tree.release()

    def close(self) -> None:
        super().close()
        for thread in list(self._pools):
            self._retire(thread)
