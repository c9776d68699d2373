"""The session runs in a thread of its own, and reaches the screen through this port."""

import queue
from collections import deque
from collections.abc import Callable

from interopt.render.figures import MatplotlibFigures
from interopt.session.dialogue.port import EndJob, Prompt
from interopt.session.displays import Display
from interopt.session.exporting import Drawable, Figures


class ScreenPort:
    """The session's port on the screen: queues of events and replies between the two threads."""

    def __init__(self) -> None:
        self.wake: Callable[[], object] = lambda: None
        self._events: deque[Display | Prompt] = deque()
        self._replies: queue.SimpleQueue[str | BaseException | Callable[[], object]] = queue.SimpleQueue()
        self._is_closed = self.shows_picture = False
        self.picture_in_view: Drawable | None = None
        self.figures: Figures | None = MatplotlibFigures()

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
