"""Signals for a screen that does not have the main thread, where alone Python handles them."""

import asyncio
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType, SimpleNamespace

from interopt.render.terminal.signals import ENDING_SIGNALS, Handler, on_signals

_HANG_UP_POLL_MILLISECONDS = 1000


@contextmanager
def relaying_to_textual() -> Iterator[None]:
    """Textual's driver sets handlers, which only the main thread may. So it gets a stand-in for the signal module."""
    if sys.platform == "win32":
        yield
    else:
        from textual.drivers import linux_driver

        handlers: dict[int, tuple[asyncio.AbstractEventLoop, Handler | signal.Handlers]] = {}

        def register(kind: int, handler: Handler | signal.Handlers) -> None:
            handlers[kind] = asyncio.get_running_loop(), handler

        def relay(kind: int, frame: FrameType | None) -> None:
            with suppress(KeyError, RuntimeError):
                loop, handler = handlers[kind]
                if callable(handler):
                    loop.call_soon_threadsafe(handler, kind, None)

        vars(linux_driver)["signal"] = SimpleNamespace(**vars(signal) | {"signal": register})
        try:
            with on_signals([signal.SIGWINCH, signal.SIGTSTP, signal.SIGCONT], relay):
                yield
        finally:
            vars(linux_driver)["signal"] = signal


@contextmanager
def on_ending_signals(handler: Callable[[int], None]) -> Iterator[None]:
    """Handle them in a thread of their own, even while the main one is deep in compiled code."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reading, writing = socket.socketpair()
    writing.setblocking(False)

    def listen() -> None:
        with reading:
            while received := reading.recv(1):
                if received[0] in ENDING_SIGNALS:
                    handler(received[0])

    def forward(kind: int, frame: FrameType | None) -> None:
        """In case the user's code has taken the wake-up descriptor, as asyncio does."""
        with suppress(OSError):
            writing.send(bytes([kind]))

    threading.Thread(target=listen, daemon=True).start()
    previous = signal.set_wakeup_fd(writing.fileno(), warn_on_full_buffer=False)
    try:
        with on_signals(ENDING_SIGNALS, forward):
            yield
    finally:
        signal.set_wakeup_fd(previous)
        writing.close()


@contextmanager
def on_lost_terminal(handler: Callable[[int], None]) -> Iterator[None]:
    """Report a hang-up that no signal tells of. Textual would go on reading the dead terminal, at full speed."""
    has_ended = threading.Event()
    if sys.platform == "linux":

        def watch() -> None:
            terminal = select.poll()
            terminal.register(0, select.POLLHUP)
            while not has_ended.is_set():
                if events := terminal.poll(_HANG_UP_POLL_MILLISECONDS):
                    if events[0][1] & select.POLLHUP and not has_ended.is_set():
                        handler(signal.SIGHUP)
                    return

        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()
