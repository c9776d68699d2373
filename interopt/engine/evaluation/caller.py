"""Makes a run's calls of code that is not ours, in such a way that no finished call is lost."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait

import numpy as np

from interopt.engine.evaluation.answers import OBJECTIVE, Answer, Failure, answer_of
from interopt.engine.evaluation.cache import COSTLY_SECONDS, Evaluation, key_of
from interopt.engine.evaluation.resources import Resources
from interopt.errors import FunctionError
from interopt.numerics.arrays import Vector
from interopt.problems.code import Code, Measurement, Program, PythonCode
from interopt.problems.constraint import UserFunction

# After so many failures in a row, and after twice as many, and so on, a program is tried at a point where it worked.
# A line search that backs out of a bad region seldom needs more.
_SUSPECT_FAILURES = 8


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
        self._workers = resources.workers if isinstance(code, PythonCode | Program) else None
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

    @property
    def seconds_per_call(self) -> float:
        return self.timing[1] / max(self.timing[0], 1)

    @property
    def is_costly(self) -> bool:
        return (
            self.is_rationed or isinstance(self._code, Program | Measurement) or self.seconds_per_call > COSTLY_SECONDS
        )

    def uncharged_after(self, charged: int) -> set[bytes]:
        """The keys that would be uncharged if the run were taken back to so many evaluations."""
        return self.uncharged | {key for count, key in self._charged[-10_000:] if count > charged}

    def take_back(self, charged: int) -> None:
        self._times_taken_back += 1
        while self._charged and self._charged[-1][0] > charged:
            self.uncharged.add(self._charged.pop()[1])

    def call(self, name: str, function: UserFunction, x: Vector, charged: int = 0) -> Answer:
        """The function's answer at x. For f, `charged` is the run's count of evaluations with this one."""
        code = self._code
        if code is None:
            self.calls += name == OBJECTIVE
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
            self.calls += name == OBJECTIVE
            arguments = (name, function, x, charged, self._times_taken_back)
            is_program = isinstance(code, Program)
            answer = self._evaluate(*arguments) if is_program else self._interrupts.call(self._evaluate, *arguments)
        if isinstance(code, Program):
            self._monitor(x, answer)
        return answer

    def start_all(self, name: str, function: UserFunction, xs: Sequence[Vector]) -> None:
        """Set the workers going on points that `call` is about to be given, one by one."""
        for x in xs if self._workers else ():
            if (key := self._key(name, x)) not in self.uncharged and key not in self._cache.reusable:
                self._start(key, name, function, x)

    def stop_unwanted(self) -> None:
        """Cancel the waiting calls after a pause or an error. Those that have begun finish, and are counted."""
        for key, future in list(self._started.items()):
            if future.cancel():
                del self._started[key]
        if isinstance(self._code, Program) and self._interrupts.requested:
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
        return key_of(self._code.fingerprint, name, x)

    def _known(self, name: str, x: Vector, charged: int) -> Answer | None:
        key = self._key(name, x)
        answer = self._cache.answers.get(key)
        if isinstance(answer, Failure) and answer.timeout not in (None, self.timeout):
            # With another time limit, the program may well finish.
            return None
        # A step that the user picked is charged with its picture, so an uncharged answer may have been paid for.
        is_uncharged = key in self.uncharged and self.calls >= charged
        if answer is None or not (is_uncharged or key in self._cache.reusable):
            return None
        self.uncharged.discard(key)
        with self._counting:
            self.calls += name == OBJECTIVE and not is_uncharged
        self._charged.append((charged or self._last_charge, key))
        return answer

    @property
    def _last_charge(self) -> int:
        """Derivatives and constraints are taken back along with the call of f that follows them."""
        return self._charged[-1][0] + 1 if self._charged else 1

    def _start(self, key: bytes, name: str, function: UserFunction, x: Vector) -> None:
        assert self._workers is not None
        earlier = self._started.get(key)
        if earlier is None or (earlier.done() and _was_paused(earlier)):
            self._started[key] = self._workers.threads.submit(self._evaluate_in_thread, name, function, x)

    def _evaluate_in_thread(self, name: str, function: UserFunction, x: Vector) -> Answer:
        with self._counting:
            self.calls += name == OBJECTIVE
        return self._evaluate(name, function, x, None, 0)

    def _from_workers(self, name: str, function: UserFunction, x: Vector, charged: int) -> Answer:
        key = self._key(name, x)
        self._start(key, name, function, x)
        while not wait([self._started[key]], 0.03).done:
            if self._interrupts.requested:
                self.stop_unwanted()
                self._interrupts.check()
        answer = self._started.pop(key).result()
        if key in self._cache.answers:
            self._charged.append((charged or self._last_charge, key))
        return answer

    def _run(self, name: str, function: UserFunction | None, x: Vector) -> Answer:
        code, interrupts = self._code, self._interrupts
        assert isinstance(code, PythonCode | Program)
        if self._workers:
            return self._workers.evaluate(code, name, x, self.timeout, lambda: interrupts.requested)
        if isinstance(code, Program):
            from interopt.engine.evaluation.programs import run_program

            return run_program(code, x, self.timeout, lambda: interrupts.requested)
        assert function is not None
        with np.errstate(all="ignore"):
            return answer_of(name, function, x)

    def _evaluate(
        self, name: str, function: UserFunction, x: Vector, charged: int | None, times_taken_back: int
    ) -> Answer:
        """Make one call, and time and record it. It may finish in another thread, after the run has been paused."""
        code, interrupts, began = self._code, self._interrupts, time.perf_counter()
        assert isinstance(code, PythonCode | Program)
        answer = self._run(name, function, x)
        # From here on, a signal must not cut the record short.
        interrupts.inside_user_code = False
        now, evaluation = time.perf_counter(), Evaluation(code.fingerprint, name, x, answer)
        if name == OBJECTIVE:
            # The first call often loads what the others need, so the second one starts the average anew.
            count, seconds = self.timing
            self.timing = (count + 1, 2 * (now - began) if count == 1 else seconds + now - began)
        prefetched = self._resources.prefetched
        if now - began <= COSTLY_SECONDS and isinstance(code, PythonCode) and prefetched is None:
            self._cache.add_cheap(evaluation, now)
            return answer
        if _is_transient(answer, interrupts.is_final):
            return answer
        if isinstance(answer, Failure) and isinstance(code, Program):
            key = self._cache.add_unconfirmed(evaluation)
        else:
            self._cache.confirm(code.fingerprint)
            key = self._cache.add_costly(evaluation)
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
    return is_ending and not np.isfinite(answer).all()


def _was_paused(future: Future[Answer]) -> bool:
    return future.cancelled() or not isinstance(future.exception(), Exception | None)
