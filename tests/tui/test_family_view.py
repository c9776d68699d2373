import re

import pytest
from screen import WIDE, on_screen
from support import write

CHAIN = """LET N = 14
LET x[0] = 0
LET y[0] = 0
LET x[N] = 1
LET y[N] = 0
MINIMIZE sum(y[k], k, 1, N - 1)
SUBJECT TO (x[k] - x[k-1])^2 + (y[k] - y[k-1])^2 = (2/N)^2 FOR k = 1:N
START x[k] = k/N FOR k = 1:N-1
START y[k] = -2*k/N*(1 - k/N) FOR k = 1:N-1
"""


@pytest.mark.parametrize("size", [(80, 24), WIDE])
async def test_the_chain_opens_by_itself_and_follows_the_run_the_timeline_and_the_keys(size):
    async with on_screen(write("chain.opt", CHAIN), size, must_replay=True) as screen:
        await screen.enter("STEP 3")
        assert "y[k] against x[k]" in screen.text
        assert screen.figure_after(r"y\[7\] =") == pytest.approx(screen.run.state.point.x[19], rel=1e-5)
        await screen.press(*"[[[", "right")
        assert screen.figure_after(r"x\[8\] =") == pytest.approx(8 / 14, rel=1e-5)
        await screen.press("escape", ">")
        assert "x[k], y[k] against k" in screen.text and screen.app.session.journal.entries[-1].text == "PLOT x, y"
        await screen.enter("LET N = 16", "STEP")
        assert len(screen.workspace.panes.view.figure().curves[0].xs) == 17
        await screen.press("escape")
        await screen.enter("STEP")
        assert "f against iterations" in screen.text
        await screen.click_on("Family")
        assert "y[k] against x[k]" in screen.text


async def test_the_pane_sums_up_families_and_opens_them():
    async with on_screen(write("chain.opt", CHAIN), WIDE, must_replay=True) as screen:
        await screen.enter("SOLVE")
        assert re.search(r"\+ x\[1:13\] +0.03\d+ to 0.96", screen.pane_text) and "x1 " not in screen.pane_text
        assert re.search(r"\+ 14× \(x\[k\].* all active", screen.pane_text)
        await screen.press("tab", "end", "space", "end")
        assert "at k = 14" in screen.pane_text
        await screen.enter("y[3]", "-0.25")
        await screen.press("space")
        assert screen.run.settings.fixed == {"y3": -0.25} and "▸■ y3" in screen.pane_text


async def test_the_cursor_reads_a_map():
    async with on_screen(size=WIDE) as screen:
        await screen.enter("MINIMIZE sum(sum((u[i,j] - i - 10*j)^2, j, 0, 2), i, 0, 4)", "SOLVE", "PLOT u")
        await screen.press("up", "left")
        assert "u[1, 2] = 21" in screen.text
        await screen.click(screen.workspace.panes.view, 74, 27)
        assert "u[4, 0] = 4" in screen.text
