"""The session runs in a thread of its own, and reaches the screen through this port."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from interopt.engine.evaluation.interrupts import Interrupts
from interopt.session.dialogue.port import EndJob, Prompt
from interopt.session.displays import Display

# Each call runs in its own thread, so that a pause need not wait for it, until so many in a row have been quick.
_QUICK_CALLS = 20
# A pause that waits longer than this is noticed.
_SLOW_SECONDS = 0.05
T = TypeVar("T")


class ScreenPort:
    """The session's port on the screen: queues of events and replies between the two threads."""

    def __init__(self) -> None:
        self.wake: Callable[[], object] = lambda: None
        self._events: deque[Display | Prompt] = deque()
        self._replies: queue.SimpleQueue[str | BaseException | Callable[[], object]] = queue.SimpleQueue()
        self._is_closed = self.shows_picture = False

    def show(self, display: Display) -> None:
        self._post(display)

    def ask(self, prompt: Prompt) -> str:
        if self._is_closed:
            raise EndJob
        self._post(prompt)
        while callable(reply := self._replies.get()):
            reply()
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def reply(self, reply: str | BaseException) -> None:
        self._replies.put(reply)

    def call_soon(self, task: Callable[[], object]) -> None:
        """Have the session's thread do a task while it waits for a reply."""
        self._replies.put(task)

    def close(self) -> None:
        self._is_closed = True
        self._replies.put(EndJob())

    def take_events(self) -> list[Display | Prompt]:
        return [self._events.popleft() for _ in range(len(self._events))]

    def _post(self, event: Display | Prompt) -> None:
        self._events.append(event)
        self.wake()


class PromptInterrupts(Interrupts):
    """Interrupts that take effect at once, even while a slow function is still at work.

    Python cannot stop that call, so it is left to finish, and the next one waits for it: the user's code is never
    entered twice at once.
    """

    def __init__(self) -> None:
        super().__init__()
        self._quick_calls = 0
        self._abandoned: Future[Any] | None = None

    def wait_until_idle(self) -> None:
        if self._abandoned is not None:
            self._wait_for(self._abandoned)

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        self.wait_until_idle()
        began = time.monotonic()
        try:
            return (
                self._call_in_thread(function, arguments) if self._quick_calls < _QUICK_CALLS else function(*arguments)
            )
        finally:
            self._quick_calls = 0 if time.monotonic() - began > _SLOW_SECONDS else self._quick_calls + 1

    def _call_in_thread(self, function: Callable[..., T], arguments: tuple[object, ...]) -> T:
        future: Future[T] = Future()

        def work() -> None:
            try:
                future.set_result(function(*arguments))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        self._abandoned = future
        self._wait_for(future)
        return future.result()

    def _wait_for(self, future: Future[Any]) -> None:
        while not wait([future], timeout=0.03).done:
            self.check()
        self._abandoned = None
