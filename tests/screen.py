"""Driving the Textual application with its Pilot."""

import asyncio
import json
import re
import time
from contextlib import asynccontextmanager
from pathlib import Path

from support import interopt, without_extras
from textual import events

from interopt.tui.app import Interopt, screen_session

WIDE = (140, 40)


class Driver:
    def __init__(self, app, pilot):
        self.app, self.pilot, self.workspace = app, pilot, app.workspace

    @property
    def run(self):
        return self.app.session.job.current

    @property
    def text(self):
        return "\n".join(strip.text for strip in self.workspace._compositor.render_strips())

    @property
    def pane_text(self):
        region = self.workspace.variables.region
        return "\n".join(line[: region.width] for line in self.text.splitlines()[region.y : region.bottom]) + "\n"

    def figure_after(self, label):
        """The last number on the screen that follows the label."""
        return float(re.findall(rf"{label}[ ◂]+(-?[0-9][0-9.e+-]*)", self.text)[-1])

    async def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline and self.app.failure is None, self.text
            await asyncio.sleep(0.01)

    async def sees(self, text):
        await self.until(lambda: text in self.text)

    async def settle(self):
        await self.pilot.pause(0)
        while True:
            await self.until(lambda: self.workspace.question is not None)
            # The session may still be at work on what the screen has asked to see.
            served = []
            self.app.session.port.call_soon(lambda served=served: served.append(True))
            await self.until(lambda served=served: served)
            await self.pilot.pause()
            if self.workspace.question is not None:
                return

    async def press(self, *keys):
        for key in keys:
            await self.pilot.press(key)
            await self.settle()

    async def click(self, widget, x, y):
        await self.pilot.click(widget, offset=(x, y))
        await self.settle()

    async def click_on(self, text):
        y, line = next((y, line) for y, line in enumerate(self.text.splitlines()) if f" {text} " in line)
        await self.click(None, line.index(f" {text} ") + 1, y)

    async def drag(self, widget, start, end):
        await self.pilot.mouse_down(widget, offset=start)
        await self.pilot.hover(widget, offset=end)
        await self.pilot.mouse_up(widget, offset=end)
        await self.settle()

    async def wheel(self, widget, direction):
        kind = events.MouseScrollDown if direction > 0 else events.MouseScrollUp
        await self.pilot._post_mouse_events([kind], widget, offset=(20, 0 if widget.size.height < 3 else 2))
        await self.settle()

    async def enter(self, *lines, wait=True):
        for line in lines:
            self.workspace.line.put(line)
            await self.pilot.press("enter")
            if wait:
                await self.settle()


@asynccontextmanager
async def on_screen(problem=None, size=(80, 24), session=None, must_replay=False):
    """With `must_replay`, the session is saved at the end, and its script must give the same runs."""
    if session is None:
        session = screen_session()
        session.open(problem)
    app = Interopt(session)
    async with app.run_test(size=size) as pilot:
        driver = Driver(app, pilot)
        await driver.settle()
        yield driver
        if must_replay:
            await driver.enter("SAVE saved.opt", "EXPORT typed.json")
    assert app.failure is None
    if must_replay:
        typed = json.loads(Path("typed.json").read_text())["runs"]
        assert without_extras(interopt("replay", "saved.opt", "--json").runs) == without_extras(typed)
