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


async def test_enter_goes_on_in_a_large_model_by_a_short_line():
    async with on_screen(size=WIDE, must_replay=True) as screen:
        await screen.enter("LET c = 1", "MINIMIZE sum((x[k] - c*k)^2, k, 1, 20)", "SWEEP c = 1:3 STEPS 3")
        await screen.press("left", "enter")
        assert "NEW RUN FROM 2" in screen.text and screen.run.start.x == pytest.approx(range(2, 42, 2))
        await screen.enter("NEW RUN FROM 1 AT 0")
        assert screen.run.start.x.tolist() == [1] * 20
