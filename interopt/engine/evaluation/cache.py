"""What costly calls have returned, so that none has to be made twice."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from interopt.engine.evaluation.answers import Answer
from interopt.engine.evaluation.folders import CallFolders
from interopt.numerics.arrays import Vector

COSTLY_SECONDS = 0.005
# Cheaper calls wait this long for a checkpoint to make them needless, before they are kept too.
_BATCH_SECONDS = 0.8


class Evaluation(NamedTuple):
    fingerprint: str
    name: str
    x: Vector
    answer: Answer
    # A job keeps a costly call for good, and a cheap one until a saved state includes its effect.
    is_costly: bool = False


def key_of(fingerprint: str, name: str, x: Vector) -> bytes:
    import hashlib

    return hashlib.blake2b(f"{fingerprint} {name} ".encode(errors="replace") + x.tobytes(), digest_size=16).digest()


class EvaluationCache:
    """Answers by key, to which any thread may add. `keep` makes evaluations durable.

    An answer that a run has been charged for is not handed out again, or the counts would not be those of the
    calls. Only those in `reusable`, from before a resume, made ahead of time or a simulator's, serve any run.
    """

    def __init__(self) -> None:
        self.answers: dict[bytes, Answer] = {}
        self.reusable: set[bytes] = set()
        self.keep: Callable[[list[Evaluation]], None] = lambda evaluations: None
        self.has_unsaved_costly = False
        self.folders = CallFolders()
        self._lock = threading.Lock()
        self._batch: list[Evaluation] = []
        self._batch_began = 0.0
        self._unconfirmed: list[Evaluation] = []
        self._in_progress: set[bytes] = set()
        self._change = threading.Condition()

    @contextmanager
    def making(self, key: bytes) -> Iterator[bool]:
        """Wait until no other thread is making that call, and yield whether one was."""
        with self._change:
            has_waited = key in self._in_progress
            self._change.wait_for(lambda: key not in self._in_progress)
            self._in_progress.add(key)
        try:
            yield has_waited
        finally:
            with self._change:
                self._in_progress.remove(key)
                self._change.notify_all()

    def inherit(self, key: bytes, answer: Answer) -> None:
        self.answers[key] = answer
        self.reusable.add(key)
        self.folders.add(answer, only_if_here=True)

    def add_costly(self, evaluation: Evaluation) -> bytes:
        key = key_of(*evaluation[:3])
        self.answers[key], self.has_unsaved_costly = evaluation.answer, True
        self.keep([*self.take_batch(), evaluation._replace(is_costly=True)])
        return key

    def add_unconfirmed(self, failure: Evaluation) -> bytes:
        """Hold a program's failure back until a later call succeeds. Till then, the machine may be what fails."""
        key = key_of(*failure[:3])
        with self._lock:
            self.answers[key] = failure.answer
            self._unconfirmed.append(failure._replace(is_costly=True))
        return key

    def is_unconfirmed(self, key: bytes) -> bool:
        return any(key_of(*each[:3]) == key for each in self._unconfirmed)

    def confirm(self, fingerprint: str) -> None:
        """The program works, so its failures were those of their points. They are kept with the next costly call."""
        with self._lock:
            self._batch += [each for each in self._unconfirmed if each.fingerprint == fingerprint]
            self._unconfirmed = [each for each in self._unconfirmed if each.fingerprint != fingerprint]

    def forget_unconfirmed(self) -> None:
        with self._lock:
            for each in self._unconfirmed:
                self.answers.pop(key_of(*each[:3]), None)
            self._unconfirmed = []

    def add_cheap(self, evaluation: Evaluation, now: float) -> None:
        with self._lock:
            self._batch_began = self._batch_began if self._batch else now
            self._batch.append(evaluation)
        if now - self._batch_began > _BATCH_SECONDS:
            self.keep(self.take_batch())

    def take_batch(self) -> list[Evaluation]:
        with self._lock:
            batch, self._batch, self._batch_began = self._batch, [], time.perf_counter()
        return batch
