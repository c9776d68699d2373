"""Prefetching evaluations, by making several runs ahead of time on the workers.

Such a run is thrown away. It leaves its answers in the evaluation cache, where the real run, made in its turn, finds
them. So the iterates and the counts are those of a serial job.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace

from interopt.engine.evaluation.interrupts import Interrupts, Paused
from interopt.engine.evaluation.resources import Resources
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.errors import UserError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Runnable
from interopt.problems.problem import Problem


@contextmanager
def prefetching(
    problem: Problem, starts: Sequence[Vector], settings: Settings, resources: Resources
) -> Iterator[Callable[[int], None]]:
    """Yields a function that waits for the run from one of the starts, and can be paused.

    Under a budget nothing is made ahead, since no run knows what those before it will leave.
    """
    workers, stop = resources.workers, Interrupts()
    if workers is None or settings.budget or not isinstance(problem.code, Runnable):
        yield lambda index: None
        return

    def prefetch_run(start: Vector) -> None:
        keys: set[bytes] = set()
        try:
            with suppress(Paused, UserError):
                # It keeps what a real run keeps, since AUTO builds on that.
                own = replace(resources, interrupts=stop, warn=lambda x, cause: None, prefetched=keys)
                Run(problem, start, settings, own).advance()
        finally:
            resources.cache.reusable |= keys

    def wait_for(index: int) -> None:
        while not wait([futures[index]], 0.03).done:
            resources.interrupts.check()

    threads = ThreadPoolExecutor(workers.count, "prefetch")
    futures: list[Future[None]] = [threads.submit(prefetch_run, start) for start in starts]
    try:
        yield wait_for
    finally:
        stop.requested = True
        threads.shutdown(cancel_futures=True)
