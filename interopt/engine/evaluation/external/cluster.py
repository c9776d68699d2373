"""Evaluating on a Dask cluster."""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from interopt.engine.evaluation.answers import Answer, Failure
from interopt.engine.evaluation.external.workers import DIED, TRIES, Workers, evaluate_here
from interopt.engine.evaluation.folders import remove_folder
from interopt.engine.evaluation.interrupts import Paused
from interopt.errors import FunctionError, UserError
from interopt.numerics.arrays import Vector
from interopt.problems.code import PythonCode, Runnable, is_process

_CONNECT_SECONDS = 4
# The scheduler also gives up on calls that only waited on a dying worker. Those are submitted again, so many times.
_SUBMISSIONS = 10
# A call that is bound to one worker would wait for it for ever, so we look this often whether it is still there.
_PRESENCE_SECONDS = 0.5


class _WorkerLeft(Exception):
    """The worker that a call is bound to has left the cluster."""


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
    code: Runnable, name: str, x: Vector, timeout: float, counter: list[str], ticket: str
) -> tuple[Answer, str]:
    """What a worker runs: the answer, and the worker's own address."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    if _count_try(worker, counter, ticket) > TRIES:
        raise FunctionError(DIED)
    with suppress(Paused):
        # The scheduler cancels a task when its client does, and also when its client is gone.
        return evaluate_here(code, name, x, timeout, lambda: bool(task.state == "cancelled")), worker.address
    return Failure("The call was cancelled", is_transient=True), worker.address


def _remove(folders: list[str]) -> None:
    for folder in folders:
        remove_folder(folder)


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
        self, code: Runnable, name: str, x: Vector, timeout: float, is_cancelled: Callable[[], bool]
    ) -> Answer:
        """The scheduler itself gives the call of a dead worker to another."""
        from distributed import KilledWorker

        ticket, counter = uuid.uuid4().hex, [*self._counters, threading.current_thread().name]

        def is_unwanted() -> bool:
            return self._is_closed or (is_cancelled() and (is_process(code) or not self._client.nthreads()))

        worker = self._earlier_worker(x) if isinstance(code, PythonCode) else None
        try:
            for submission in range(_SUBMISSIONS):
                key = f"interopt-{ticket}-{submission}"
                arguments = (code, name, x, timeout, counter, ticket)
                with suppress(KilledWorker, _WorkerLeft):
                    future = self._client.submit(_evaluate, *arguments, key=key, workers=worker)
                    answer, address = self._result(future, is_unwanted, worker)
                    self._remember(x, address)
                    return answer
                worker = None
        except FunctionError:
            raise
        except Exception as error:
            raise FunctionError(f"The cluster at {self._address} failed: {type(error).__name__}: {error}") from None
        raise FunctionError("The cluster's workers keep dying.")

    def _result(self, future: Any, is_unwanted: Callable[[], bool], worker: str | None) -> tuple[Answer, str]:
        is_done = threading.Event()
        future.add_done_callback(lambda _: is_done.set())
        next_look = time.monotonic() + _PRESENCE_SECONDS
        while not is_done.wait(0.05):
            if is_unwanted():
                future.cancel()
                raise Paused
            if worker and time.monotonic() > next_look:
                next_look = time.monotonic() + _PRESENCE_SECONDS
                if worker not in self._client.nthreads():
                    future.cancel()
                    raise _WorkerLeft
        result: tuple[Answer, str] = future.result()
        return result

    def remove_folders(self, folders: list[str]) -> None:
        with suppress(Exception):
            self._client.run(_remove, folders, on_error="ignore")

    def close(self) -> None:
        super().close()
        self.threads.shutdown()
        with suppress(Exception):
            self._client.sync(self._client.scheduler.set_metadata, keys=self._counters, value={}, callback_timeout=1)
        with suppress(Exception):
            self._client.close(timeout=2)
