"""Makes a run's calls of code that is not ours, in such a way that no finished call is lost."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from interopt.engine.evaluation.answers import OBJECTIVE, OUTPUTS, Answer, Failure, Outputs, answer_of
from interopt.engine.evaluation.cache import COSTLY_SECONDS, Evaluation, key_of
from interopt.engine.evaluation.resources import Resources
from interopt.errors import FunctionError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Code, Measurement, PythonCode, Runnable, Simulator, is_process
from interopt.problems.constraint import UserFunction

if TYPE_CHECKING:
    from concurrent.futures import Future

# After so many failures in a row, and after twice as many, and so on, a program is tried at a point where it worked.
# A line search that backs out of a bad region seldom needs more.
_SUSPECT_FAILURES = 8
# The calls that count as evaluations.
_COUNTED = (OBJECTIVE, OUTPUTS)

# A function under its name.
Named = tuple[str, UserFunction]


class Caller:
    """`calls` counts those of f. An answer is uncharged if its call was counted, but not against the run: it was
    made for a picture, or in an iteration that was dropped or undone. Such a one serves once more, for free.
    """

    def __init__(self, code: Code | None, resources: Resources) -> None:
        self.calls = 0
        self.uncharged: set[bytes] = set()
        self.timeout = math.inf
        self._code, self._resources, self._cache = code, resources, resources.cache
        self._interrupts = resources.interrupts
        self._workers = resources.workers if isinstance(code, Runnable) else None
        # How many calls of f have been timed, and their seconds.
        self.timing = (0, 0.0)
        # The keys of costly answers that are charged, each with the run's count of evaluations at the time.
        self._charged: list[tuple[int, bytes]] = []
        self._started: dict[bytes, Future[Answer]] = {}
        self._times_taken_back = 0
        self._counting = threading.Lock()
        # Where a program last gave a value, and how many times it has failed since.
        self.working_point: Vector | None = None
        self._failures_in_a_row = 0
        # Takes the call at the working point from the budget, or says that there is none to spare.
        self.pay_for_control: Callable[[], bool] = lambda: True
        # Whether the user has set a budget, and so said that calls are costly.
        self.is_rationed = False
        # What the code is given at x, and so what its answers are kept by.
        self.inputs_at: Callable[[Vector], Vector] = lambda x: x

    @property
    def seconds_per_call(self) -> float:
        return self.timing[1] / max(self.timing[0], 1)

    @property
    def is_costly(self) -> bool:
        return (
            self.is_rationed or not isinstance(self._code, PythonCode | None) or self.seconds_per_call > COSTLY_SECONDS
        )

    def uncharged_after(self, charged: int) -> set[bytes]:
        """The keys that would be uncharged if the run were taken back to so many evaluations."""
        return self.uncharged | {key for count, key in self._charged[-10_000:] if count > charged}

    def take_back(self, charged: int) -> None:
        self._times_taken_back += 1
        while self._charged and self._charged[-1][0] > charged:
            self.uncharged.add(self._charged.pop()[1])

    def call(self, name: str, function: UserFunction | None, x: Vector, charged: int = 0) -> Answer:
        """The function's answer at x. For f, `charged` is the run's count of evaluations with this one."""
        code = self._code
        if code is None:
            assert function is not None
            self.calls += name in _COUNTED
            return self._interrupts.call(answer_of, name, function, x)
        if isinstance(code, Measurement):
            value = self._resources.measure(code, x)
            self.calls += 1
            return value
        self._interrupts.wait_until_idle()
        answer = self._known(name, x, charged) if self.uncharged or self._cache.reusable else None
        if answer is None and self._workers:
            answer = self._from_workers(name, function, x, charged)
        elif answer is None:
            self.calls += name in _COUNTED
            arguments = (name, function, x, charged, self._times_taken_back)
            is_program = is_process(code)
            answer = self._evaluate(*arguments) if is_program else self._interrupts.call(self._evaluate, *arguments)
        if is_process(code):
            self._monitor(x, answer)
        return answer

    def start_all(self, name: str, function: UserFunction | None, xs: Sequence[Vector]) -> None:
        """Set the workers going on points that `call` is about to be given, one by one."""
        for x in xs if self._workers else ():
            if not self._is_at_hand(key := self._key(name, x)):
                self._start(key, name, function, x)

    def start_together(self, functions: Sequence[Named], x: Vector) -> None:
        """The same for functions at one point, which one worker takes in a row. f, if last, needs the others finite."""
        keys = [self._key(name, x) for name, _ in functions]
        if self._workers and not any(self._is_at_hand(key) or key in self._started for key in keys):
            from concurrent.futures import Future

            futures = [self._started.setdefault(key, Future()) for key in keys]
            self._workers.threads.submit(self._evaluate_together, functions, x, futures)

    def _evaluate_together(self, functions: Sequence[Named], x: Vector, futures: list[Future[Answer]]) -> None:
        assert self._workers is not None
        is_defined, is_broken = True, False
        with self._workers.reserving(x):
            for (name, function), future in zip(functions, futures, strict=True):
                if is_broken or (name == OBJECTIVE and not is_defined):
                    future.cancel()
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(answer := self._evaluate_in_thread(name, function, x))
                        is_defined = is_defined and _is_finite(answer)
                    except BaseException as error:
                        future.set_exception(error)
                        is_broken = True

    def _is_at_hand(self, key: bytes) -> bool:
        return key in self.uncharged or key in self._cache.reusable

    def stop_unwanted(self) -> None:
        """Cancel the waiting calls after a pause or an error. Those that have begun finish, and are counted."""
        for key, future in list(self._started.items()):
            if future.cancel():
                del self._started[key]
        if is_process(self._code) and self._interrupts.requested:
            from concurrent.futures import wait

            wait(self._started.values(), 5)

    def _monitor(self, x: Vector, answer: Answer) -> None:
        """Warn of a program's failure, and end the run if the program has stopped working altogether."""
        if not isinstance(answer, Failure):
            self.working_point, self._failures_in_a_row = x, 0
            return
        self._resources.warn(x, answer)
        self._failures_in_a_row = count = self._failures_in_a_row + 1
        if (
            self.working_point is None
            or count < _SUSPECT_FAILURES
            or count.bit_count() > 1
            or not self.pay_for_control()
        ):
            return
        with self._counting:
            self.calls += 1
        if isinstance(control := self._run(OBJECTIVE, None, self.working_point), Failure):
            self._failures_in_a_row = 0
            self._cache.forget_unconfirmed()
            raise FunctionError(
                f"{control.cause}. The last {count + 1} calls all failed, even at a point that had a value before."
                f"{control.quotation}"
            )

    def _key(self, name: str, x: Vector) -> bytes:
        assert self._code is not None
        return key_of(self._code.fingerprint, name, self.inputs_at(x))

    def _known(self, name: str, x: Vector, charged: int) -> Answer | None:
        key = self._key(name, x)
        answer = self._cache.answers.get(key)
        if isinstance(self._code, Simulator) and (key in self._started or self._may_be_mended(key, answer)):
            return None
        if isinstance(answer, Failure) and answer.timeout not in (None, self.timeout):
            # With another time limit, the program may well finish.
            return None
        # A step that the user picked is charged with its picture, so an uncharged answer may have been paid for.
        is_uncharged = key in self.uncharged and self.calls >= charged
        if answer is None or not (is_uncharged or key in self._cache.reusable):
            return None
        self.uncharged.discard(key)
        with self._counting:
            self.calls += name in _COUNTED and not is_uncharged
        self._charged.append((charged or self._last_charge, key))
        return answer

    def _may_be_mended(self, key: bytes, answer: Answer | None) -> bool:
        """Whether a failure at the start is worth another try, as when a licence or a disk was at fault."""
        return isinstance(answer, Failure) and self.working_point is None and self._cache.is_unconfirmed(key)

    @property
    def _last_charge(self) -> int:
        """Derivatives and constraints are taken back along with the call of f that follows them."""
        return self._charged[-1][0] + 1 if self._charged else 1

    def _start(self, key: bytes, name: str, function: UserFunction | None, x: Vector) -> None:
        assert self._workers is not None
        earlier = self._started.get(key)
        if earlier is None or (earlier.done() and _was_paused(earlier)):
            self._started[key] = self._workers.threads.submit(self._evaluate_in_thread, name, function, x)

    def _evaluate_in_thread(self, name: str, function: UserFunction | None, x: Vector) -> Answer:
        with self._counting:
            self.calls += name in _COUNTED
        if not isinstance(self._code, Simulator):
            return self._evaluate(name, function, x, None, 0)
        # Runs that are made side by side may come to the same point.
        with self._cache.making(key := self._key(name, x)) as has_waited:
            answer = self._cache.answers.get(key)
            if isinstance(answer, Outputs) or (has_waited and answer is not None):
                return answer
            return self._evaluate(name, function, x, None, 0)

    def _from_workers(self, name: str, function: UserFunction | None, x: Vector, charged: int) -> Answer:
        key = self._key(name, x)
        self._start(key, name, function, x)
        from concurrent.futures import wait

        while not wait([self._started[key]], 0.03).done:
            if self._interrupts.requested:
                self.stop_unwanted()
                self._interrupts.check()
        future = self._started.pop(key)
        if future.cancelled():
            # It was to follow other calls at its point, and is wanted in spite of them.
            return self._from_workers(name, function, x, charged)
        answer = future.result()
        if key in self._cache.answers:
            self._charged.append((charged or self._last_charge, key))
        return answer

    def _run(self, name: str, function: UserFunction | None, x: Vector) -> Answer:
        code, interrupts = self._code, self._interrupts
        assert isinstance(code, Runnable)
        arguments = (code, name, self.inputs_at(x), self.timeout, lambda: interrupts.requested)
        if self._workers:
            answer = self._workers.evaluate(*arguments)
        elif isinstance(code, PythonCode):
            assert function is not None
            with np.errstate(all="ignore"):
                return answer_of(name, function, x)
        else:
            from interopt.engine.evaluation.external.workers import evaluate_here

            answer = evaluate_here(*arguments)
        self._cache.folders.add(answer)
        return answer

    def _evaluate(
        self, name: str, function: UserFunction | None, x: Vector, charged: int | None, times_taken_back: int
    ) -> Answer:
        """Make one call, and time and record it. It may finish in another thread, after the run has been paused."""
        code, interrupts, began = self._code, self._interrupts, time.perf_counter()
        assert isinstance(code, Runnable)
        answer = self._run(name, function, x)
        # From here on, a signal must not cut the record short.
        interrupts.inside_user_code = False
        now, evaluation = time.perf_counter(), Evaluation(code.fingerprint, name, self.inputs_at(x), answer)
        if name in _COUNTED:
            # The first call often loads what the others need, so the second one starts the average anew.
            count, seconds = self.timing
            self.timing = (count + 1, 2 * (now - began) if count == 1 else seconds + now - began)
        prefetched = self._resources.prefetched
        if now - began <= COSTLY_SECONDS and isinstance(code, PythonCode) and prefetched is None:
            self._cache.add_cheap(evaluation, now)
            return answer
        if _is_transient(answer, interrupts.is_final):
            return answer
        # A simulator that has just worked is taken to have failed at this point alone.
        has_just_worked = isinstance(code, Simulator) and self.working_point is not None and not self._failures_in_a_row
        if isinstance(answer, Failure) and is_process(code) and not has_just_worked:
            key = self._cache.add_unconfirmed(evaluation)
        else:
            self._cache.confirm(code.fingerprint)
            key = self._cache.add_costly(evaluation)
        if isinstance(code, Simulator):
            self._cache.reusable.add(key)
        if prefetched is not None:
            prefetched.add(key)
        elif charged is not None and times_taken_back != self._times_taken_back:
            self.uncharged.add(key)
        elif charged is not None:
            self._charged.append((charged or self._last_charge, key))
        return answer


def _is_transient(answer: Answer, is_ending: bool) -> bool:
    """Whether the answer must not be reused. The signal that ends us may have ended a program that f relies on."""
    if isinstance(answer, Failure):
        return answer.is_transient or is_ending
    return is_ending and not _is_finite(answer)


def _is_finite(answer: Answer) -> bool:
    if isinstance(answer, Outputs):
        return all(map(math.isfinite, answer.values.values()))
    return not isinstance(answer, Failure) and bool(np.isfinite(answer).all())


def _was_paused(future: Future[Answer]) -> bool:
    return future.cancelled() or not isinstance(future.exception(), Exception | None)
