"""Driving the Textual application with its Pilot."""

import asyncio
import time
from contextlib import asynccontextmanager

from interopt.tui.app import Interopt, screen_session


class Driver:
    def __init__(self, app, pilot):
        self.app, self.pilot, self.workspace = app, pilot, app.workspace

    @property
    def run(self):
        return self.app.session.job.current

    @property
    def text(self):
        return "\n".join(strip.text for strip in self.workspace._compositor.render_strips())

    async def until(self, condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline and self.app.failure is None, self.text
            await asyncio.sleep(0.01)

    async def sees(self, text):
        await self.until(lambda: text in self.text)

    async def settle(self):
        await self.pilot.pause(0)
        await self.until(lambda: self.workspace.question is not None)
        await self.pilot.pause()

    async def press(self, *keys):
        for key in keys:
            await self.pilot.press(key)
            await self.settle()

    async def enter(self, *lines, wait=True):
        for line in lines:
            self.workspace.line.put(line)
            await self.pilot.press("enter")
            if wait:
                await self.settle()


@asynccontextmanager
async def on_screen(problem=None, size=(80, 24), session=None):
    if session is None:
        session = screen_session()
        session.open(problem)
    app = Interopt(session)
    async with app.run_test(size=size) as pilot:
        driver = Driver(app, pilot)
        await driver.settle()
        yield driver
    assert app.failure is None
