import asyncio

from interopt.tui.views.contour import MapView
from tests.screen import on_screen


def test_the_map_follows_a_simplex_and_names_it():
    async def drive():
        async with on_screen("rosenbrock", (140, 40)) as driver:
            await driver.enter("CONDITION SIMPLEX", "CONTOUR x1=-1.5:-0.7, x2=0.7:1.5")
            assert "simplex" not in driver.text
            await driver.press("f2")
            await driver.sees("▲ simplex")
            # The best vertex is under the mark of the current point.
            assert driver.text.count("▲") == 3

    asyncio.run(drive())


def test_zooming_keeps_the_chosen_runs():
    async def drive():
        async with on_screen("rosenbrock", (140, 40)) as driver:
            await driver.enter("CONDITION BFGS", "STEP 9", "NEW RUN 1, -1", "STEP 3", "CONTOUR RUNS 1, 2")
            view = driver.workspace.query_one(MapView)
            span = view.picture.chart.x.half_span
            await driver.press("plus")
            await driver.until(lambda: view.picture.chart.x.half_span < span)
            assert "1 BFGS  2 BFGS" in driver.text

    asyncio.run(drive())


def test_g_takes_the_step_that_the_display_marks():
    async def drive():
        async with on_screen("wood") as driver:
            await driver.enter("CONDITION AUTO", "GO 1,1")
            await driver.sees("═ acceptable")
            shown = driver.text
            await driver.press("g", "enter")
            step = driver.run.moment(1).step
            assert f"▼ WOLFE stops at {(step @ step) ** 0.5:.4g}" in shown

    asyncio.run(drive())
