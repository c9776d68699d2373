"""Nothing on the screen passes the current point off as the one that the timeline or the list of runs points at."""

import re
from pathlib import Path

import pytest
from screen import WIDE, on_screen
from support import write

MANY_VARIABLES = """
import numpy as np
x0 = np.ones(1001)
weights = np.geomspace(1, 1e4, 1001)
def f(x): return float(weights @ x**2)
def grad(x): return 2 * weights * x
"""


def told(screen):
    """The transcript since the last WHY."""
    width = screen.workspace.transcript.size.width
    text = " ".join(" ".join(line[:width] for line in screen.text.splitlines()).split())
    return text.rpartition("WHAT NOW? WHY")[2].partition("──")[0].strip()


async def test_why_tells_the_iteration_shown_as_it_did_at_the_time():
    async with on_screen("rosenbrock", WIDE) as screen:
        await screen.enter("STEP 3", "WHY")
        at_the_time = told(screen)
        assert at_the_time.startswith("ITERATION 3, BY D-F-P")
        await screen.enter("CONDITION SIMPLEX", "STEP 5", "SAVE before.opt")
        await screen.press("{")
        await screen.enter("WHY")
        assert told(screen) == at_the_time and "iteration 3 of 8" in screen.text
        await screen.press("home")
        await screen.enter("WHY", "SAVE after.opt")
        assert "This is the start" in told(screen)
    assert Path("after.opt").read_text() == Path("before.opt").read_text()


async def test_why_tells_a_picked_run():
    async with on_screen("rosenbrock", WIDE) as screen:
        await screen.enter("STEP 2", "NEW RUN 2, 2", "STEP 4")
        await screen.click_on("Runs")
        await screen.press("up")
        await screen.enter("WHY")
        before, after = (screen.app.session.job.runs[0].history[k].f for k in (1, 2))
        assert told(screen).startswith("ITERATION 2") and f"fell from {before:.6g} to {after:.6g}" in told(screen)


async def test_where_x_is_not_stored_the_picture_gives_way_and_why_tells_f():
    async with on_screen(write("model.py", MANY_VARIABLES), WIDE) as screen:
        await screen.enter("CONDITION GRAD", "STEP 200", "SLICE x1")
        assert "f along x1" in screen.text
        await screen.press("{", *"{" * 17)
        assert "x is not stored" in screen.text and "f along x1" not in screen.text
        await screen.enter("WHY")
        assert re.match(rf"ITERATION 20 .* to {re.escape(format(screen.run.history[20].f, '.6g'))}", told(screen))
        await screen.press("escape")
        assert "f along x1" in screen.text


@pytest.mark.parametrize(
    ("first", "second", "title"),
    [
        ("wood", ["LOAD rosenbrock", "STEP", "CONTOUR"], "(across)"),
        ("(a - 1)^2 + b^2", ["DATA d.csv", "FIT y = a + b*t", "STEP", "PLOT FIT"], "Fit of y"),
    ],
)
async def test_a_picture_gives_way_while_a_run_of_another_problem_is_picked(first, second, title):
    write("d.csv", "t,y\n0,1\n1,3\n2,4\n3,8\n")
    async with on_screen(first, WIDE) as screen:
        await screen.enter("STEP", *second)
        await screen.click_on("Runs")
        await screen.press("up")
        await screen.click_on(screen.workspace.panes.home_tab)
        assert "Run 1 is of another problem" in screen.text and title not in screen.text
        await screen.press("escape")
        assert title in screen.text
