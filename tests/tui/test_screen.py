import json
import re
from pathlib import Path

import numpy as np
import pytest
from screen import on_screen
from support import GRADIENT, ROSENBROCK, converse, interopt, loaded_model, without_extras, write
from textual import events

from interopt.tui.app import screen_session


def distance_moved(screen):
    return np.linalg.norm(screen.run.state.point.x - screen.run.start.x)


def step_shown(screen):
    return float(re.search(r"step (\S+) +F", screen.text)[1])


def assert_replays_the_same():
    typed = json.loads(Path("typed.json").read_text())["runs"]
    assert without_extras(interopt("replay", "saved.opt", "--json").runs) == without_extras(typed)


@pytest.mark.parametrize("size", [(80, 24), (140, 40)])
async def test_arrows_move_the_cursor_and_m_takes_the_step_shown(size):
    async with on_screen("rosenbrock", size) as screen:
        await screen.enter("GO 1,1")
        first = step_shown(screen)
        await screen.press("right")
        fine = step_shown(screen)
        await screen.press("shift+right")
        coarse = step_shown(screen)
        assert 0 < 5 * (fine - first) < coarse - fine
        await screen.press("m", "enter")
        assert distance_moved(screen) == pytest.approx(coarse)
        await screen.sees("iteration 1 · 12 evaluations")


async def test_a_click_and_a_typed_number_set_the_cursor_and_the_session_replays():
    async with on_screen("wood", (140, 40)) as screen:
        await screen.enter("GO 3,1")
        chart = screen.workspace.panes.search.chart
        await screen.pilot.click(screen.workspace.panes.search, offset=(1 + chart.margin + (chart.columns - 1) // 2, 5))
        clicked = step_shown(screen)
        assert clicked == pytest.approx(1, abs=0.02)
        await screen.press("m", "enter")
        assert distance_moved(screen) == pytest.approx(clicked)
        await screen.press(*"1e-1", "enter")
        assert step_shown(screen) == 0.1
        await screen.press("p", "a", "e", "5", "enter", "d")
        assert "F(ALPHA) = " in screen.text and "A 0.1  B 5" in screen.text
        await screen.press("r", "enter", "x", "g", "enter")
        await screen.enter("CONDITION POWELL", "GO 2,3")
        await screen.press("g", "enter", "escape")
        await screen.sees("Paused after 4 iterations")
        await screen.enter("SAVE saved.opt", "EXPORT typed.json")
    assert_replays_the_same()


async def test_the_interval_is_marked_without_colour_and_an_arrow_at_the_edge_extends_the_picture():
    async with on_screen("wood") as screen:
        await screen.enter("GO 1,1")
        await screen.sees("extends the picture")
        await screen.press("right")
        await screen.sees("B 8")
        await screen.press("2", "a", "6", "b", "4", "enter")
        assert re.search(r"─A[━┯]+▲[━┯]+B─", screen.text)


@pytest.mark.parametrize("key", ["escape", "ctrl+c"])
async def test_a_pause_loses_nothing_and_saves_as_whole_iterations(key):
    # It naps, so that the run stays short however long the pilot takes.
    write("model.py", "import time" + ROSENBROCK.replace("calls.append(1)", "time.sleep(0.001)") + GRADIENT)
    async with on_screen("model.py") as screen:
        await screen.enter("CONDITION GRAD")
        await screen.enter("GO 0,0", wait=False)
        await screen.until(lambda: re.search(r"iteration \d\d+ ·", screen.text) and "Working" in screen.text)
        await screen.press(key)
        await screen.sees("Paused after")
        await screen.enter("STEP", "SAVE saved.opt", "EXPORT typed.json")
    assert_replays_the_same()


async def test_the_screen_lives_and_pauses_while_f_hangs():
    write(
        "model.py",
        "import threading\nrelease = threading.Event()"
        + ROSENBROCK.replace("calls.append(1)", "calls.append(1); len(calls) < 15 or release.wait()"),
    )
    async with on_screen("model.py") as screen:
        await screen.enter("GO 0,0", wait=False)
        await screen.until(lambda: len(loaded_model().calls) == 15)
        await screen.pilot.press(*"RUNS")
        await screen.sees("RUNS")
        await screen.press("escape")
        await screen.sees("Paused after")
        loaded_model().release.set()
        await screen.enter("GO 0,0")
        assert screen.run.termination.verdict.outcome == "minimum"
        assert screen.run.evaluator.calls == len(loaded_model().calls)


async def test_the_plot_reads_each_run_and_t_switches_the_scale():
    async with on_screen("rosenbrock") as screen:
        await screen.enter("GO 20,0", "NEW RUN REPEAT", "CONDITION GRAD", "STEP 9", "PLOT/ITER,1,2")
        assert "log scale" in screen.text
        await screen.press("home", "right", "t")
        assert "linear scale" in screen.text and screen.text.count("ITER = 1  FUNC = 4.1281") == 2
        await screen.press(*"TABLE", "enter")
        assert "SUBITER" in screen.text


async def test_the_table_scrolls():
    async with on_screen("powell") as screen:
        await screen.enter("CONDITION GRAD", "STEP 2000", "TABLE")
        await screen.press("pagedown", "down")
        assert not re.search(r" 0 +0 +1 ", screen.text)
        await screen.press("end")
        assert re.search(r"2000 +2000", screen.text) and "to 2001 of 2001" in screen.text


async def test_the_welcome_screen_offers_the_catalogue():
    async with on_screen() as screen:
        await screen.press("down", "enter")
        assert "Wood's function" in screen.text and "WHAT IS YOUR PRIMING GUESS?" in screen.text
        await screen.press("f4")
        assert "OUTCOME = minimum" in screen.text


async def test_the_welcome_screen_takes_a_formula_and_keeps_a_bad_one_for_mending():
    async with on_screen() as screen:
        await screen.enter("(x - 3)^2 + x[/2]")
        assert "belongs here, not /" in screen.text and screen.workspace.line.value == "(x - 3)^2 + x[/2]"
        await screen.enter("(x - 3)^2", "TITLE [b]x[/2]", "SOLVE")
        assert "[b]x[/2]" in screen.text.splitlines()[0] and "x = 3" in screen.text


async def test_completion_history_hints_and_paste():
    async with on_screen("wood") as screen:
        await screen.press(*"cond")
        assert "choose the method" in screen.text
        await screen.press("tab", *"pow", "tab")
        assert screen.workspace.line.value == "CONDITION POWELL "
        await screen.press("enter", "up")
        assert screen.workspace.line.value.strip() == "CONDITION POWELL"
        await screen.press("escape")
        screen.workspace.line.post_message(events.Paste("STEP\nSTEP 2\n"))
        await screen.sees("iteration 3 ·")


async def test_a_script_is_played_and_a_refused_line_hands_over():
    write("s.opt", "LOAD wood\nGO 2,1\nM 4\n.\nFROB\nSTEP\nSTEP")
    async with on_screen("s.opt") as screen:
        assert "s.opt, line 5" in screen.text and screen.run.state.iteration == 1


async def test_what_f_prints_goes_to_the_transcript():
    write("model.py", ROSENBROCK.replace("calls.append(1)", "print('[red]said', x[0])"))
    async with on_screen("model.py") as screen:
        await screen.press("enter")
        await screen.sees("│ [red]said -1.2")


async def test_the_map_follows_the_run_pans_zooms_and_starts_a_run_at_the_cursor():
    async with on_screen("rosenbrock", (140, 40)) as screen:
        await screen.enter("CONTOUR", "STEP 9")
        view = screen.workspace.panes.view
        assert view.picture.contour_map.path[-1].tolist() == screen.run.state.point.x.tolist() and "◆" in screen.text
        span = view.picture.chart.x.half_span
        await screen.press("plus")
        assert view.picture.chart.x.half_span == pytest.approx(span / 2, rel=0.02)
        chart = view.picture.chart
        await screen.pilot.click(view, offset=(1 + chart.margin + chart.columns - 1, 1))
        x, y = view.cursor
        assert (x, y) == pytest.approx((chart.x.high, chart.y.high), abs=0.01)
        reading = float(re.search(r"f ≈ (\S+)", screen.text)[1])
        assert reading == pytest.approx(100 * (y - x * x) ** 2 + (1 - x) ** 2, rel=0.05)
        await screen.press("right")
        assert view.picture.chart.x.low > chart.x.low + chart.x.half_span / 2
        await screen.press("down", "@")
        assert screen.run.start.x.tolist() == list(view.cursor) and "run 2" in screen.text
        await screen.enter("STEP", "SAVE saved.opt", "EXPORT typed.json", "LOAD wood")
        assert "(across)" not in screen.text
    assert_replays_the_same()


async def test_slices_and_fits_follow_the_run_and_an_experiments_plot_stays_in_view():
    write("data.csv", "t,y\n1,3\n2,5.1\n3,6.9\n4,9")
    async with on_screen("wood") as screen:
        await screen.enter("SLICE")
        assert "x1 = -3" in screen.text
        await screen.enter("SOLVE")
        assert "x1 = 1 " in screen.text
        await screen.enter("COMPARE BFGS, NEWTON")
        assert "RUN # 3 NEWTON" in screen.text and "BEST FIRST" in screen.text
        await screen.enter("DATA data.csv", "FIT y = a + b*t", "START 0, 0", "PLOT FIT")
        before = screen.text.splitlines()[2:14]
        await screen.press("f4")
        assert "Fit of y against t" in screen.text and screen.text.splitlines()[2:14] != before


async def test_the_welcome_screen_offers_a_saved_job_and_names_its_code():
    converse("STEP 3", write("model.py", ROSENBROCK))
    session = screen_session()
    session.keep_job(None)
    async with on_screen(size=(140, 40), session=session) as screen:
        assert "runs the Python file" in screen.text
        await screen.press("up", "enter")
        await screen.sees("iteration 3 ·")
    session.close()


async def test_a_costly_call_that_a_pause_left_at_work_is_not_made_again():
    hanging = "calls.append(x.tolist()); len(calls) != 9 or release.wait(); __import__('time').sleep(0.006)"
    write("model.py", "import threading\nrelease = threading.Event()" + ROSENBROCK.replace("calls.append(1)", hanging))
    async with on_screen("model.py") as screen:
        await screen.enter("STEP 2", wait=False)
        await screen.until(lambda: len(loaded_model().calls) == 9)
        await screen.press("escape")
        loaded_model().release.set()
        await screen.enter("STEP 2")
        assert len(loaded_model().calls) == screen.run.state.counts.values > 9
