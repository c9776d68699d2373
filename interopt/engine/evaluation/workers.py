"""Evaluating on other processes: local ones through loky, or a Dask cluster.

Each call is waited for by a thread of ours, so that all kinds of worker look alike to the caller.
"""

import logging
import os
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from interopt.engine.evaluation import processes
from interopt.engine.evaluation.answers import Answer, Failure, answer_of, functions_of
from interopt.engine.evaluation.interrupts import Paused
from interopt.engine.evaluation.programs import run_program
from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Program, PythonCode
from interopt.problems.constraint import UserFunction
from interopt.problems.python_file import load_python

_TRIES = 3
_CONNECT_SECONDS = 4
_DIED = f"A worker died each of {_TRIES} times that it evaluated this point."
# On a worker: the calls that have been called off.
_cancelled: set[str] = set()
_loading = threading.Lock()


@lru_cache(maxsize=4)
def _functions(code: PythonCode) -> dict[str, UserFunction | None]:
    return functions_of(load_python(code).problem)


def _evaluate(code: PythonCode | Program, name: str, x: Vector, timeout: float, ticket: str) -> Answer:
    """What a worker runs."""
    if isinstance(code, Program):
        with suppress(Paused):
            return run_program(code, x, timeout, lambda: ticket in _cancelled)
        return Failure("The call was cancelled")
    try:
        with _loading:
            function = _functions(code)[name]
    except UserError as error:
        raise FunctionError(f"On a worker: {error}") from None
    assert function is not None
    with np.errstate(all="ignore"):
        return answer_of(name, function, x)


def _cancel(ticket: str) -> None:
    _cancelled.add(ticket)


def _leave_the_group() -> int:
    """So that Ctrl+C does not reach a worker, and the watchdog can end it with all that it has started."""
    if os.name == "posix":
        os.setpgid(0, 0)
    return os.getpid()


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
        self._pools: dict[int, tuple[Any, int]] = {}

    def evaluate(
        self, code: PythonCode | Program, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        if isinstance(code, Program):
            # It is a process of its own already.
            return run_program(code, x, timeout, lambda: is_cancelled() or self._is_closed)
        from loky import BrokenProcessPool, ProcessPoolExecutor

        thread = threading.get_ident()
        for _ in range(_TRIES):
            if self._is_closed:
                raise Paused
            try:
                if thread not in self._pools:
                    pool = ProcessPoolExecutor(1)
                    self._pools[thread] = (pool, pool.submit(_leave_the_group).result())
                    processes.watch(self._pools[thread][1])
                answer: Answer = self._pools[thread][0].submit(_evaluate, code, name, x, timeout, "").result()
            except BrokenProcessPool:
                self._retire(thread)
            else:
                return answer
        raise FunctionError(_DIED)

    def _retire(self, thread: int) -> None:
        if entry := self._pools.pop(thread, None):
            entry[0].shutdown(wait=False)
            processes.end(entry[1])

    def close(self) -> None:
        super().close()
        for thread in list(self._pools):
            self._retire(thread)


class Cluster(Workers):
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UserError('--dask needs the extra dask. In the project\'s folder: pip install ".[dask]"') from None
        # It reports on the terminal whatever it also raises.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            self._client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except Exception as error:
            if hasattr(self, "_client"):
                self._client.close()
                raise UserError(
                    f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}"
                ) from None
            raise UserError(f"No Dask scheduler answers at {address}: {error}.") from None
        self._address = address
        # More than it has now, since workers may join later.
        super().__init__(min(max(2 * sum(self._client.nthreads().values()), 16), 512))

    def evaluate(
        self, code: PythonCode | Program, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        """The scheduler itself gives the call of a dead worker to another."""
        from distributed import KilledWorker

        ticket, is_done = uuid.uuid4().hex, threading.Event()
        try:
            future = self._client.submit(_evaluate, code, name, x, timeout, ticket, key=f"interopt-{ticket}")
            future.add_done_callback(lambda _: is_done.set())
            while not is_done.wait(0.05):
                if self._is_closed or (is_cancelled() and (isinstance(code, Program) or not self._client.nthreads())):
                    future.cancel()
                    self._client.run(_cancel, ticket, on_error="ignore")
                    raise Paused
            answer: Answer = future.result()
        except FunctionError:
            raise
        except KilledWorker:
            raise FunctionError(_DIED) from None
        except Exception as error:
            raise FunctionError(f"The cluster at {self._address} failed: {type(error).__name__}: {error}") from None
        return answer

    def close(self) -> None:
        super().close()
        self.threads.shutdown()
        with suppress(Exception):
            self._client.close(timeout=2)
