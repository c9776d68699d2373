"""Signal handlers of ours, which last for a block and do not pass to the processes that the user's code forks."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

Handler = Callable[[int, FrameType | None], object]
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
# For each block that is open, its handler and those that it replaced.
_blocks: list[tuple[Handler, dict[signal.Signals, Any]]] = []


@contextmanager
def on_signals(kinds: list[signal.Signals], handler: Handler) -> Iterator[None]:
    """Handle the signals inside the block. One that is being ignored, as under nohup, stays so."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {kind: signal.signal(kind, handler) for kind in kinds if signal.getsignal(kind) is not signal.SIG_IGN}
    _blocks.append((handler, previous))
    try:
        yield
    finally:
        _blocks.pop()
        for kind, earlier in previous.items():
            signal.signal(kind, earlier)


if sys.platform != "win32":
    _forking = threading.local()

    def _hold_signals() -> None:
        """A pool may end a process before that has had the time to drop our handlers."""
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)

    def _release_signals() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)

    def _drop_handlers() -> None:
        for handler, previous in reversed(_blocks):
            signal.set_wakeup_fd(-1)
            for kind, earlier in previous.items():
                if signal.getsignal(kind) is handler:
                    signal.signal(kind, earlier)
        _release_signals()

    os.register_at_fork(before=_hold_signals, after_in_parent=_release_signals, after_in_child=_drop_handlers)
