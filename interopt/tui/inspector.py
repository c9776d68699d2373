"""Moving the point that the screen shows: along the timeline, to another run, or by nudging a variable."""

import threading
from collections.abc import Callable

from interopt.errors import UserError
from interopt.session.displays import NOW, Inspection, Look
from interopt.session.viewer import Viewer
from interopt.tui.bridge import ScreenPort

# An answer that comes within this time is drawn in the same frame as the key; a slower one follows by itself.
_PATIENCE_SECONDS = 0.03
# A coarse move along the timeline is this share of the run.
_COARSE_SHARE = 0.05


class Inspector:
    """Asks the session's `Viewer` for a point, and keeps its answer as `shown`.

    `enter` sends a script line, `notify` tells the user why not, and `collect` takes the displays that have come.
    """

    def __init__(
        self,
        viewer: Viewer,
        port: ScreenPort,
        *,
        is_asked: Callable[[], bool],
        enter: Callable[[str], None],
        notify: Callable[[str], None],
        collect: Callable[[], None],
    ) -> None:
        self._viewer, self._port = viewer, port
        self._is_asked, self._enter, self._notify, self._collect = is_asked, enter, notify, collect
        self.shown = Inspection(NOW)
        viewer.turn_on()

    @property
    def look(self) -> Look:
        """The point that was last asked for, which `shown` may lag behind."""
        return self._viewer.wanted

    @property
    def is_ready(self) -> bool:
        return self._is_asked() and self._viewer.is_idle

    def go_to(self, iteration: int) -> None:
        iteration = max(iteration, 0)
        self._ask_for(Look(self.look.run, iteration if iteration < self.shown.last_iteration else None))

    def move(self, direction: int, *, is_coarse: bool = False) -> None:
        last, iteration = self.shown.last_iteration, self.look.iteration
        stride = max(round(last * _COARSE_SHARE), 5) if is_coarse else 1
        self.go_to((last if iteration is None else iteration) + direction * stride)

    def pick_run(self, number: int) -> None:
        """Show a run's last point; 0 stands for the current run."""
        self._ask_for(Look(0 if self._viewer.is_current(number) else number))

    def nudge(self, index: int, value: float) -> None:
        self._ask_for(self.look._replace(moves=tuple((dict(self.look.moves) | {index: value}).items())))

    def drop_nudges(self) -> None:
        self._ask_for(self.look._replace(moves=()))

    def catch_up(self) -> None:
        """Bring a picture that a command has just drawn, which is of the current point, to the point shown."""
        if self.is_ready and self.look != NOW and self._port.shows_picture:
            self._have_done(self._viewer.redraw)

    def list_runs(self) -> None:
        if self._is_asked():
            self._have_done(self._viewer.list_runs)

    def go_on(self) -> None:
        self._send(self._viewer.lines_to_go_on)

    def switch_hold(self, index: int) -> None:
        self._send(lambda: self._viewer.lines_to_switch_hold(index))

    def hint(self) -> str:
        """What Enter and Esc would do, while another point than the current one is shown."""
        look, shown = self.look, self.shown
        if look.moves:
            return "Nudged. Enter starts a run here, and Esc puts the values back."
        if look.iteration is not None:
            way = f"by UNDO {shown.last_iteration - look.iteration:,}" if shown.can_undo else "in a new run"
            return f"Looking back. Enter goes on from here, {way}; Esc returns to now."
        which = f"Run {look.run} is the best" if shown.is_best else f"This is run {look.run}"
        return f"{which}. Enter goes on from it; Esc returns to the current run." * bool(look.run)

    def _send(self, lines: Callable[[], list[str]]) -> None:
        try:
            for line in lines() if self.is_ready else ():
                self._enter(line)
        except UserError as error:
            self._notify(error.cause)

    def _ask_for(self, look: Look) -> None:
        if self.is_ready and look != self.look:
            self._viewer.wanted = look
            self._have_done(self._viewer.refresh)

    def _have_done(self, task: Callable[[], None]) -> None:
        done = threading.Event()
        self._port.call_soon(task)
        self._port.call_soon(done.set)
        done.wait(_PATIENCE_SECONDS)
        self._collect()
