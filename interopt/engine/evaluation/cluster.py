"""Evaluating on a Dask cluster."""

import logging
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from interopt.engine.evaluation.answers import Answer, Failure
from interopt.engine.evaluation.interrupts import Paused
from interopt.engine.evaluation.programs import run_program
from interopt.engine.evaluation.workers import DIED, TRIES, Workers, evaluate_python
from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Program, PythonCode

_CONNECT_SECONDS = 4
# The scheduler also gives up on calls that only waited on a dying worker. Those are submitted again, so many times.
_SUBMISSIONS = 10


def _count_try(worker: Any, counter: list[str], ticket: str) -> int:
    """The number of this try. It is kept by the scheduler, whose own limit on deaths is not ours to set."""
    from distributed.utils import sync

    async def count() -> int:
        counted, tries = await worker.scheduler.get_metadata(keys=counter, default=("", 0))
        number: int = tries + 1 if counted == ticket else 1
        await worker.scheduler.set_metadata(keys=counter, value=(ticket, number))
        return number

    number: int = sync(worker.loop, count)
    return number


def _evaluate(
    code: PythonCode | Program, name: str, x: Vector, timeout: float, counter: list[str], ticket: str
) -> Answer:
    """What a worker runs."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    if _count_try(worker, counter, ticket) > TRIES:
        raise FunctionError(DIED)
    if isinstance(code, PythonCode):
        return evaluate_python(code, name, x)
    with suppress(Paused):
        # The scheduler cancels a task when its client does, and also when its client is gone.
        return run_program(code, x, timeout, lambda: bool(task.state == "cancelled"))
    return Failure("The call was cancelled", is_transient=True)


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
        self._counters = ["interopt", self._client.id]
        # More than it has now, since workers may join later.
        super().__init__(min(max(2 * sum(self._client.nthreads().values()), 16), 512))

    def evaluate(
        self, code: PythonCode | Program, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        """The scheduler itself gives the call of a dead worker to another."""
        from distributed import KilledWorker

        ticket, counter = uuid.uuid4().hex, [*self._counters, threading.current_thread().name]

        def is_unwanted() -> bool:
            return self._is_closed or (is_cancelled() and (isinstance(code, Program) or not self._client.nthreads()))

        try:
            for submission in range(_SUBMISSIONS):
                key = f"interopt-{ticket}-{submission}"
                with suppress(KilledWorker):
                    future = self._client.submit(_evaluate, code, name, x, timeout, counter, ticket, key=key)
                    return _result(future, is_unwanted)
        except FunctionError:
            raise
        except Exception as error:
            raise FunctionError(f"The cluster at {self._address} failed: {type(error).__name__}: {error}") from None
        raise FunctionError("The cluster's workers keep dying.")

    def close(self) -> None:
        super().close()
        self.threads.shutdown()
        with suppress(Exception):
            self._client.sync(self._client.scheduler.set_metadata, keys=self._counters, value={}, callback_timeout=1)
        with suppress(Exception):
            self._client.close(timeout=2)


def _result(future: Any, is_unwanted: Callable[[], bool]) -> Answer:
    is_done = threading.Event()
    future.add_done_callback(lambda _: is_done.set())
    while not is_done.wait(0.05):
        if is_unwanted():
            future.cancel()
            raise Paused
    answer: Answer = future.result()
    return answer
