"""The one thread that runs the user's code while the screen is up.

In the application it is the main thread, as under plain Python: only there can code set a signal handler, be reached
by one, or use a connection that it opened on loading. The screen and the session each have another.
"""

import queue
import threading
import traceback
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from interopt.engine.evaluation.interrupts import Interrupts
from interopt.problems.usercode import delegate

# A pause that waits longer than this is noticed.
_POLL_SECONDS = 0.03
T = TypeVar("T")


class _Call(Generic[T]):
    """A call and its outcome. A `Future` would do, at several times the cost of a quick function."""

    def __init__(self, function: Callable[..., T], arguments: tuple[object, ...]) -> None:
        self._function, self._arguments = function, arguments
        self._error: BaseException | None = None
        self._is_done = False
        self._unfinished = threading.Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        try:
            with np.errstate(all="ignore"):
                self._value = self._function(*self._arguments)
        except BaseException as error:
            self._error = error
        finally:
            self._is_done = True
            self._unfinished.release()

    def wait(self, seconds: float = -1) -> bool:
        return self._is_done or self._unfinished.acquire(timeout=seconds)

    def result(self) -> T:
        if self._error:
            raise self._error
        return self._value


class PromptInterrupts(Interrupts):
    """Interrupts that take effect at once, even while a slow function is still at work.

    Python cannot stop that call, so it is left to finish, and the next one waits for it: the user's code is never
    entered twice at once.
    """

    def __init__(self) -> None:
        super().__init__()
        self._calls: queue.SimpleQueue[_Call[Any] | None] = queue.SimpleQueue()
        self._abandoned: _Call[Any] | None = None
        self._is_serving = True

    def serve(self) -> None:
        """Be the user's thread, until `stop_serving`."""
        while self._is_serving:
            try:
                if call := self._calls.get():
                    self.inside_user_code = True
                    call.run()
            except BaseException as error:
                # A signal handler of the user's has raised between two calls.
                if self._is_serving:
                    traceback.print_exception(error, limit=-1)
            finally:
                self.inside_user_code = False

    def stop_serving(self) -> None:
        self._is_serving = False
        self._calls.put(None)

    def delegate_calls(self) -> None:
        """From now on, the calling thread hands the user's code to the user's thread."""
        delegate.set(self._call_to_the_end)

    def wait_until_idle(self) -> None:
        while self._abandoned and not self._abandoned.wait(_POLL_SECONDS):
            self.check()
        self._abandoned = None

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        if delegate.get() is None:
            # A plug-in is asking for f, or the screen is not up yet.
            return function(*arguments)
        self._abandoned = call = self._submit(function, arguments)
        self.wait_until_idle()
        return call.result()

    def _call_to_the_end(self, function: Callable[..., T], *arguments: object) -> T:
        """For code that changes the session, such as a plug-in or a file being loaded, and so cannot be left behind."""
        call = self._submit(function, arguments)
        call.wait()
        return call.result()

    def _submit(self, function: Callable[..., T], arguments: tuple[object, ...]) -> _Call[T]:
        self.wait_until_idle()
        self._calls.put(call := _Call(function, arguments))
        return call
