import pytest
from screen import WIDE, on_screen

PROBLEM = ("LET c = 1", "MINIMIZE (x - 3)^2 + (y - 3)^2", "SUBJECT TO x + y <= c")


@pytest.mark.parametrize("size", [(80, 24), WIDE])
async def test_the_arrows_pick_a_value_and_enter_goes_on_from_it(size):
    async with on_screen(size=size, must_replay=True) as screen:
        await screen.enter(*PROBLEM[1:], PROBLEM[0], "SWEEP c = 1:10")
        assert "Trade-off curve of x + y <= c" in screen.text and "c = 10, run 10" in screen.text
        await screen.press("home", "right")
        assert "c = 2, run 2" in screen.text and "f = 8" in screen.text
        await screen.press("enter")
        await screen.enter("SOLVE")
        assert screen.run.state.point.x == pytest.approx([1, 1])
        await screen.click_on("Progress")
        await screen.click_on("Sweep")
        assert screen.workspace.panes.view.figure().runs == list(range(1, 11))
