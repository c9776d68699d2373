"""Keeping an open picture up to date with the run."""

import time
from collections.abc import Callable

from interopt.engine.run import Run
from interopt.problems.problem import Problem
from interopt.session.dialogue.port import Port
from interopt.session.exporting import ShownPictures
from interopt.session.job_state import JobState
from interopt.session.pictures import Picture, Redrawn

Redraw = Callable[[Run], Picture]
Suits = Callable[[Problem], bool]


class LivePlot:
    """The latest picture, and the way to draw it again for a run that has moved on.

    It is of one problem, unless it comes with `suits`, which says for which problems it can be drawn.
    """

    def __init__(self, port: Port) -> None:
        self._port = port
        self.shown = ShownPictures()
        # Without one, nothing is drawn unasked.
        self.has_screen = False
        self._redraw: Redraw | None = None
        self._suits: Suits | None = None
        self._problem: Problem | None = None
        self._drawn_at: object = None
        self._due = 0.0
        # From an offer until the command ends. A quick one ends before the screen has said that it shows the picture.
        self._is_offered = False

    def open(self, job: JobState, picture: Picture, redraw: Redraw, suits: Suits | None = None) -> None:
        self._port.show(picture)
        self._redraw, self._suits, self._problem = redraw, suits, job.problem
        self._drawn_at = job.current and job.current.state
        self.shown.add(picture, job.draft, self._drawn_at, redraw)

    def offer(self, job: JobState, redraw: Redraw, suits: Suits) -> None:
        """Open a picture on a screen alone, unless the one in view can stay through a change of the problem."""
        if self.has_screen and not (self._suits and self.can_draw(job.draft.problem)):
            self._redraw, self._suits, self._problem, self._drawn_at = redraw, suits, job.problem, None
            self._is_offered, picture = True, redraw(job.run())
            self._port.show(Redrawn(picture, opens=True))
            self.shown.add(picture, job.draft, None, redraw)

    def can_draw(self, other: Problem) -> bool:
        """Whether the open picture can be drawn for a run of that problem."""
        if self._redraw is None or self._problem is None or not (self._port.shows_picture or self._is_offered):
            return False
        if self._suits:
            return self._suits(other)
        return self._problem.names == other.names and (self._problem.fit is None) == (other.fit is None)

    def look_at(self, job: JobState, run: Run) -> None:
        """Draw the open picture for another run, or for a view of one, until the current run moves."""
        if self._redraw and self.can_draw(run.stated_problem):
            self._drawn_at = job.current and job.current.state
            self._port.show(Redrawn(self._redraw(run)))

    def follow(self, job: JobState, *, is_running: bool = False) -> None:
        """Redraw if the run has moved. While it is at work, drawing takes a fifth of the time at most."""
        run, began = job.current, time.monotonic()
        is_shown, self._is_offered = self._port.shows_picture or self._is_offered, self._is_offered and is_running
        if self._redraw is None or not is_shown:
            return
        if job.problem is not self._problem and not (self._suits and job.problem and self._suits(job.problem)):
            self._redraw = None
            self._port.show(Redrawn(None))
        elif run and run.state is not self._drawn_at and not (is_running and began < self._due):
            self._drawn_at = run.state
            self._port.show(Redrawn(self._redraw(run)))
            self._due = began + max(0.3, 5 * (time.monotonic() - began))
