"""One view at a time, on a screen of 80 by 24."""

from pathlib import Path

from screen import on_screen


async def test_a_reply_in_words_takes_the_place_of_the_map_until_esc():
    async with on_screen("rosenbrock") as screen:
        await screen.enter("CONTOUR", "CONDITION BFGS", "STEP 6")
        assert "(across)" in screen.text
        await screen.press("[")
        await screen.enter("WHY")
        assert "ITERATION 5, BY BFGS" in screen.text and "The point moved" in screen.text
        await screen.press("escape")
        assert "(across)" in screen.text and "iteration 5 of 6" in screen.text


async def test_a_map_that_was_open_before_a_comparison_shows_its_runs():
    async with on_screen("rosenbrock") as screen:
        await screen.enter("CONTOUR", "COMPARE BFGS, NEWTON")
        await screen.click_on("Map")
        assert [run.label for run in screen.workspace.panes.view.figure().runs] == ["BFGS", "NEWTON"]


async def test_shift_tab_pressed_faster_than_the_views_come_skips_and_repeats_none():
    async with on_screen("rosenbrock") as screen:
        await screen.enter("STEP")
        for _ in range(4):
            screen.workspace.next_tab()
        await screen.settle()
        assert screen.workspace.panes.tab == "Runs"
        await screen.enter("SAVE s.opt")
    assert [line.split()[0] for line in Path("s.opt").read_text().splitlines()[-3:]] == ["CONTOUR", "SLICE", "TABLE"]
