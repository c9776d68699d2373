"""The variables pane."""

import re

import numpy as np
import pytest
from screen import WIDE, on_screen
from support import write

LINE = "t,y\n1,3\n2,5.1\n3,6.9\n4,9\n5,11.2"


async def test_it_shows_values_gradients_steps_constraints_and_watches():
    async with on_screen("(x - 3)^2 + (y - 2)^2", WIDE) as screen:
        await screen.enter("SUBJECT TO x + y <= 3", "SUBJECT TO x - y <= 9", "SUBJECT TO 0 <= x <= 4", "WATCH x/y")
        await screen.enter("SOLVE")
        step = screen.run.history.x(screen.run.state.iteration) - screen.run.history.x(screen.run.state.iteration - 1)
        pane = screen.pane_text
        left, right, shown_step = re.search(r"x +2 +\[(─+)●(─+)\] +-2 +(\S+)", pane).groups()
        assert abs(len(left) - len(right)) <= 1 and float(shown_step) == pytest.approx(step[0], rel=0.01)
        assert re.search(r"x \+ y <= 3 +\S+ active +2\s", pane) and re.search(r"x - y <= 9 +8 +0\s", pane)
        assert re.search(r"x/y +2\s", pane)
        await screen.enter("NEW RUN 1, 2")
        # The gradient (-4, 0), projected on the normal (-1, -1).
        assert re.search(r"x \+ y <= 3 +0 active +≈ 2\s", screen.pane_text)
        await screen.enter("NEW RUN 2, 1")
        await screen.press("tab", "5", "enter")
        assert re.search(r"x +◂ +4▸ +\[─+● +2 +2\s", screen.pane_text)
        assert re.search(r"x \+ y <= 3 +-2 violated", screen.pane_text) and re.search(r"x/y +4\s", screen.pane_text)


@pytest.mark.parametrize("size", [(80, 24), WIDE])
async def test_keys_nudge_while_the_map_follows_and_enter_starts_a_run_there(size):
    async with on_screen("rosenbrock", size, must_replay=True) as screen:
        await screen.enter("START -1, 2", "STEP", "CONTOUR")
        first, state, view = screen.run, screen.run.state, screen.workspace.panes.view
        await screen.press("tab", "right", "escape")
        assert "nudged" not in screen.text
        await screen.press("down", *"0.5", "enter", "right", "shift+right", "ctrl+left", "left")
        # A fiftieth of the map's height, rounded down.
        assert 5 <= np.ptp(view.picture.contour_map.ys) < 10
        x, y = state.point.x[0], 0.5 + 0.1 * (1 + 10 - 0.1 - 1)
        assert view.picture.contour_map.path[-1] == pytest.approx([x, y]) and first.state is state
        assert screen.figure_after("· f") == pytest.approx(100 * (x * x - y) ** 2 + (1 - x) ** 2, rel=1e-5)
        await screen.press("enter", "f2")
        assert screen.run is not first and screen.run.start.x.tolist() == [x, 1.49]
        await screen.press("escape")
        assert not screen.workspace.variables.has_keys


async def test_space_and_a_click_hold_and_release_and_a_held_variable_can_be_nudged():
    async with on_screen("rosenbrock", WIDE, must_replay=True) as screen:
        await screen.enter("STEP")
        await screen.press("tab", "space")
        held = screen.run.state.point.x[0]
        assert screen.run.settings.fixed == {"x1": held} and re.search(r"■ x1 .* held", screen.pane_text)
        await screen.press("f2", *"0.5", "enter", "enter", "f4")
        assert screen.run.state.point.x == pytest.approx([0.5, 0.25])
        await screen.click(screen.workspace.variables, 1, 1)
        assert screen.run.settings.fixed == {} and "held" not in screen.pane_text
        await screen.click(screen.workspace.variables, 1, 2)
        assert list(screen.run.settings.fixed) == ["x2"]


async def test_the_mouse_slides_between_the_bounds_clicks_the_arrows_and_drags():
    async with on_screen("(x - 3)^2 + (y - 2)^2", WIDE) as screen:
        await screen.enter("SUBJECT TO 0 <= x <= 10", "START 1, 1", "ITERATION")
        pane, inspector = screen.workspace.variables, screen.workspace.inspector
        line = screen.pane_text.splitlines()[1]
        low, high = line.index("["), line.index("]")
        await screen.click(pane, (low + high) // 2, 1)
        assert inspector.shown.x[0] == pytest.approx(5, abs=0.3)
        await screen.drag(pane, (low + 3, 1), (high + 4, 1))
        assert inspector.shown.x[0] == 10
        await screen.click(pane, screen.pane_text.splitlines()[1].index("◂"), 1)
        await screen.drag(pane, (10, 2), (15, 2))
        await screen.press("enter")
        assert screen.run.start.x.tolist() == [9.8, 1.1] and pane.has_keys
        await screen.click(screen.workspace.panes.view, 5, 5)
        assert not pane.has_keys


async def test_a_fit_opens_with_its_errors_and_follows_a_nudge():
    write("line.csv", LINE)
    async with on_screen("line.csv") as screen:
        assert "line.csv: y against t" in screen.text and screen.text.count("•") == 5
        await screen.press("right", "up")
        assert "line.csv: t against y" in screen.text
        await screen.enter("FIT y = a + b*t", "SOLVE")
        (b, a), covariance = np.polyfit([1, 2, 3, 4, 5], [3, 5.1, 6.9, 9, 11.2], 1, cov=True)
        assert "Fit of y against t" in screen.text and f"b {b:.6g} ± {covariance[0, 0] ** 0.5:.2g}" in screen.text
        await screen.click_on("Variables")
        assert re.search(rf"{a:.4g}▸ +± {covariance[1, 1] ** 0.5:.3g}", screen.pane_text)
        before = screen.text.splitlines()[3:12]
        await screen.press("3", "enter")
        assert screen.text.splitlines()[3:12] != before
        await screen.press("escape")
        assert screen.text.splitlines()[3:12] == before


async def test_it_scrolls_through_100000_variables_and_says_where_x_is_not_kept():
    write("model.py", "x0 = range(1, 100_001)\ndef f(x): return (x*x*x*x).sum()\ndef grad(x): return 4*x*x*x")
    async with on_screen("model.py", WIDE) as screen:
        await screen.press("tab", "end")
        assert re.search(r"▸□ x100000 +◂ +100000▸", screen.pane_text)
        await screen.press(*"x777", "enter", "pagedown", "pageup", "up")
        assert re.search(r"▸□ x776 +◂ +776▸", screen.pane_text)
        await screen.press("home")
        await screen.wheel(screen.workspace.variables, 1)
        assert "↑ 3 more" in screen.pane_text
        await screen.enter("CONDITION L-BFGS", "STEP 12", "NEW RUN REPEAT")
        await screen.click_on("Runs")
        await screen.press("up", "{", "{", "[", "enter")
        assert "not kept" in screen.pane_text and "x is kept for the start" in screen.text


async def test_names_stay_text_and_need_not_be_words():
    write("model.py", "names = ['[b]a b', '宽\\x1b[2J']\nx0 = [1, 2]\ndef f(x): return x @ x")
    async with on_screen("model.py", WIDE) as screen:
        await screen.enter("STEP")
        assert "[b]a b" in screen.pane_text and "\x1b" not in screen.text
        await screen.press("tab", "7", "enter", "enter")
        assert screen.run.start.x[0] == 7
