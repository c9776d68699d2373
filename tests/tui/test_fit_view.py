import numpy as np
import pytest
from screen import WIDE, on_screen
from support import write

X = np.arange(1.0, 21)
Y = np.round(2 * X + 1 + np.random.default_rng(5).normal(size=20) / 3 + 15 * (X == 7), 3)


def data(xs=X, ys=Y):
    write("d.csv", "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(xs, ys, strict=True)))


async def test_keys_read_a_row_leave_it_out_and_take_it_back():
    data()
    async with on_screen(must_replay=True) as screen:
        await screen.enter("DATA d.csv", "FIT y = a*x + b", "SOLVE", "PLOT FIT")
        assert "WARNING: Row 7 lies far" in screen.text and "minimum, doubtful fit" in screen.text
        await screen.press("delete")
        assert len(screen.run.problem.fit.rows) == 20
        await screen.press("right")
        assert f"ROW 7  x 7  y {Y[6]:g}" in screen.text
        await screen.press("right", "right")
        assert "ROW 9 " in screen.text
        await screen.press("left", "left", "delete")
        await screen.until(lambda: len(screen.run.problem.fit.rows) == 19 and screen.run.state.termination)
        await screen.sees("left out; + takes it back")
        assert "doubtful" not in screen.text
        assert screen.run.state.point.x == pytest.approx(np.polyfit(X[X != 7], Y[X != 7], 1))
        assert screen.run.start.x == pytest.approx(np.polyfit(X, Y, 1))
        await screen.press("delete", "plus")
        await screen.until(lambda: len(screen.run.problem.fit.rows) == 20 and screen.run.state.termination)
        await screen.settle()
        assert len(screen.app.session.job.runs) == 3
        await screen.press("end")
        assert "ROW 20 " in screen.text


async def test_a_click_picks_the_nearest_row_in_either_chart():
    data()
    async with on_screen(size=WIDE) as screen:
        await screen.enter("DATA d.csv", "FIT y = a*x + b", "SOLVE", "PLOT FIT")
        view = screen.workspace.panes.view
        upper, lower = view.picture.upper, view.picture.lower
        left, top = view.content_region.x, view.content_region.y
        await screen.click(None, left + upper.margin + upper.column_of(15), top + upper.row_of(Y[14]))
        assert "ROW 15 " in screen.text
        await screen.click(None, left + lower.margin + lower.column_of(8), top + view.picture.lower_top)
        assert "ROW 7 " in screen.text


async def test_in_a_crowd_the_cursor_goes_to_the_worst_row_of_each_column():
    xs = np.arange(3000.0)
    data(xs, xs + np.random.default_rng(1).normal(size=3000) + 30 * (xs == 1000) - 20 * (xs == 1045))
    async with on_screen() as screen:
        await screen.enter("DATA d.csv", "FIT y = a*x + b", "SOLVE", "PLOT FIT")
        seen = []
        for key in ("right", "right", "left"):
            await screen.press(key)
            seen.append(screen.workspace.panes.view.row)
        assert seen == [1001, 1046, 1001]


async def test_a_likelihood_is_not_profiled_unasked():
    data()
    async with on_screen() as screen:
        await screen.enter("DATA d.csv", "FIT LIKELIHOOD log(gauss(y, m, s))", "START m=9, s=9", "SOLVE")
        assert not screen.run.estimates.profiles
        await screen.enter("PLOT FIT")
        assert "Profiles" in screen.text
