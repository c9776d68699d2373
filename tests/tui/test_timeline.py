"""The timeline, the tabs and the list of runs."""

import re
from pathlib import Path

import pytest
from screen import WIDE, on_screen
from support import ROSENBROCK, loaded_model, write


async def test_keys_scrub_the_run_and_looking_changes_nothing():
    async with on_screen("rosenbrock", WIDE) as screen:
        await screen.enter("STEP 12", "SAVE before.opt")
        run, state = screen.run, screen.run.state
        for key, iteration in [("[", 11), ("left", 10), ("{", 5), ("]", 6), ("home", 0), ("shift+right", 5), ("}", 10)]:
            await screen.press(key)
            assert f"iteration {iteration} of 12 · {run.history[iteration].evaluations} evaluation" in screen.text
            assert screen.figure_after("x1") == pytest.approx(run.history.x(iteration)[0], rel=1e-7)
            assert screen.workspace.panes.progress.cursor == iteration
        await screen.press("end", "[", "escape")
        assert "iteration 12 ·" in screen.text and run.state is state and len(run.history) == 13
        await screen.enter("SAVE after.opt")
    assert Path("after.opt").read_text() == Path("before.opt").read_text()


@pytest.mark.parametrize("size", [(80, 24), WIDE])
async def test_the_mouse_scrubs_and_enter_goes_on_by_undo(size):
    async with on_screen("rosenbrock", size, must_replay=True) as screen:
        await screen.enter("STEP 10")
        timeline, rows = screen.workspace.timeline, list(screen.run.history)
        left, cells = timeline.gutter.left, screen.text.count("━") + 1
        await screen.click(timeline, left, 0)
        assert "iteration 0 of 10" in screen.text
        await screen.drag(timeline, (left, 0), (left + round(0.4 * (cells - 1)), 0))
        assert "iteration 4 of 10" in screen.text and "by UNDO 6" in screen.text
        await screen.wheel(timeline, 1)
        assert "iteration 5 of 10" in screen.text
        progress = screen.workspace.panes.progress
        await screen.click(progress, progress.gutter.left + progress.chart.margin + progress.chart.column_of(7), 2)
        await screen.press("enter")
        assert screen.run.state.iteration == 7 and "iteration 7 ·" in screen.text
        await screen.enter("STEP 3")
        assert list(screen.run.history) == rows


async def test_beyond_undos_reach_enter_starts_a_new_run():
    async with on_screen("banana-disc", WIDE, must_replay=True) as screen:
        await screen.enter("CONDITION FLOW", "STEP 140")
        first = screen.run
        assert first.state.iteration == 140
        await screen.press("home", "]")
        x = first.history.x(1)
        assert "in a new run" in screen.text
        assert screen.workspace.inspector.shown.constraints.slacks == pytest.approx([1 - x @ x])
        await screen.press("enter", "f2")
        assert screen.run is not first and screen.run.start.x.tolist() == x.tolist() and len(first.history) == 141


async def test_each_tab_opens_its_view_at_the_moment_shown():
    async with on_screen("rosenbrock", WIDE) as screen:
        await screen.enter("STEP 8")
        await screen.press("{")
        x, panes = screen.run.history.x(3), screen.workspace.panes
        await screen.click_on("Map")
        assert panes.view.picture.contour_map.path[-1].tolist() == x.tolist()
        await screen.press("]")
        assert panes.view.picture.contour_map.path[-1].tolist() == screen.run.history.x(4).tolist()
        await screen.press("[")
        await screen.click_on("Slices")
        assert f"x1 = {x[0]:.6g}" in screen.text and panes.tab == "Slices"
        await screen.click_on("Table")
        assert re.search(r"▸ +3 +3 ", screen.text)
        await screen.click(panes.table, 10, 2 + 6)
        assert re.search(r"▸ +6 +6 ", screen.text) and "iteration 6 of 8" in screen.text
        await screen.click_on("Progress")
        assert "f against iterations" in screen.text and panes.progress.cursor == 6
        await screen.enter("PLOT/ITER")
        assert "ITER = 6 " in screen.text
        await screen.enter("STEP")
        assert "iteration 9 ·" in screen.text


async def test_shift_tab_goes_round_the_views_and_past_a_costly_picture():
    async with on_screen("wood") as screen:
        await screen.enter("STEP")
        for tab in ("Map", "Slices", "Table", "Runs", "Progress"):
            await screen.press("shift+tab")
            assert screen.workspace.panes.tab == tab
        write("model.py", "import time" + ROSENBROCK.replace("calls.append(1)", "calls.append(1); time.sleep(0.02)"))
        await screen.enter("LOAD model.py", "ITERATION")
        calls = len(loaded_model().calls)
        await screen.press("shift+tab")
        assert "GO AHEAD?" in screen.text
        await screen.press("shift+tab", "shift+tab", "tab", "right")
        assert screen.workspace.panes.tab == "Table" and "no value of f" in screen.text
        assert len(loaded_model().calls) == calls


async def test_runs_are_picked_ticked_and_gone_on_from():
    async with on_screen("rosenbrock", WIDE, must_replay=True) as screen:
        await screen.enter("STEP 3", "NEW RUN 2, 2", "STEP 4", "NEW RUN 0, 0", "STEP 5")
        runs, view = screen.app.session.job.runs, screen.workspace.panes.runs
        await screen.click_on("Runs")
        assert re.search(r"▸□ +3 +D-F-P +open .* current", screen.text)
        await screen.press("up", "space")
        assert "looking at run 2" in screen.text and "iteration 4 ·" in screen.text and screen.run is runs[2]
        await screen.click(view, 2, 2)
        assert screen.figure_after("x1") == pytest.approx(runs[0].state.point.x[0], rel=1e-7)
        await screen.press("f5")
        assert re.findall(r"RUN # (\d)", screen.text) == ["1", "2"]
        await screen.press("f7")
        assert "CONTOUR RUNS 1, 2" in screen.text and screen.workspace.panes.tab == "Map"
        await screen.press("f6")
        assert "RUN # 1:" in screen.text
        await screen.press("enter", "f2")
        assert len(runs) == 4 and runs[3].start.x.tolist() == runs[0].state.point.x.tolist()
        assert not view.ticked
        await screen.enter("LOAD wood", "STEP")
        await screen.click_on("Runs")
        await screen.press("home", "enter")
        assert "an earlier problem" in screen.text.splitlines()[0]
        assert "That run has other variables" in screen.text and len(runs) == 5


async def test_after_multistart_the_best_run_is_shown_and_enter_goes_on_from_it():
    async with on_screen("(x^2 - 1)^2 + (y^2 - 1)^2 - 0.1*x + 0.2*y", WIDE, must_replay=True) as screen:
        await screen.enter("MULTISTART 7")
        runs = screen.app.session.job.runs
        best = min(run.row.f for run in runs)
        assert screen.run is runs[-1] and runs[-1].row.f > best + 0.1
        assert "looking at run" in screen.text and f"f {best:.8g}" in screen.text
        await screen.press("enter")
        assert len(runs) == 8 and screen.run.row.f == pytest.approx(best)


async def test_a_slow_run_gets_a_logarithmic_axis_and_the_plot_zooms():
    async with on_screen("rosenbrock") as screen:
        await screen.enter("STEP 5", "NEW RUN REPEAT", "CONDITION GRAD", "STEP 200", "PLOT/ITER,1,2")
        view = screen.workspace.panes.plot
        assert "iterations (log)" in screen.text and "ITER = 200 " in screen.text
        assert view.chart.column_of(view.across.place(5)) > view.chart.columns / 3
        await screen.press("x", "home", "plus", "plus")
        assert "(log)" not in screen.text and "zoomed" in screen.text and view.across.window == (0, 50)
        await screen.press("end", "right")
        assert view.across.window == pytest.approx((50 / 3, 200 / 3))
        await screen.wheel(view, 1)
        await screen.press("minus")
        assert view.across.window is None and (view.chart.x.low, view.chart.x.high) == (0, 200)
        await screen.wheel(view, -1)
        assert view.chart.x.high - view.chart.x.low == pytest.approx(100)
