"""What CONTOUR and SLICE draw."""

import numpy as np
import pytest
from support import ROSENBROCK, converse, last_run, loaded_model, replay, runs, without_extras, write

from interopt.render.contour import MapPicture
from interopt.render.slices import slice_chart
from interopt.session.dialogue.port import SilentPort
from interopt.session.pictures import Map, Redrawn, Slices
from interopt.session.session import Session

SLOW = ROSENBROCK.replace("calls.append(1)", "calls.append(1); __import__('time').sleep(0.006)")


class Recorder(SilentPort):
    def __init__(self):
        self.shown = []

    def show(self, display):
        self.shown.append(display)


def shown_by(script):
    session = Session(Recorder())
    for line in script.split("; "):
        session.execute(line)
    return session.port.shown


def drawn(script, has_colour=False):
    """The chart, and for each character the places where it stands."""
    contour_map = [each for each in shown_by(script) if isinstance(each, Map)][-1]
    chart, places = MapPicture(contour_map, 100, 40, has_colour=has_colour).chart, {}
    for row in range(chart.rows):
        for column in range(chart.columns):
            place = (chart.position_at(column), chart.y.value(1 - row / (chart.rows - 1)))
            places.setdefault(chart.cell(row, column)[0], []).append(place)
    cell = 2 * np.array([chart.x.half_span / chart.columns, chart.y.half_span / chart.rows])
    return {character: np.array(each) for character, each in places.items()}, cell


@pytest.mark.parametrize("has_colour", [False, True])
@pytest.mark.parametrize(
    ("script", "best"),
    [
        ("MINIMIZE (x - 2)^2 + 5*(y + 0.5)^2 + x*y; CONTOUR", (45 / 19, -14 / 19)),
        ("MAXIMIZE -(x - 2)^2 - (y + 0.5)^2; CONTOUR y, x", (-0.5, 2)),
        ("MINIMIZE sum(sum((x[j] - j/2)^2, j, 1, k), k, 1, 3); START 0, 0, 0; CONTOUR x3, x2", (1.5, 1)),
        ("LOAD model.py; CONTOUR x1=0:2, x2=0:2", (1, 1)),
    ],
)
def test_the_lowest_cell_lies_at_the_minimum(script, best, has_colour):
    write("model.py", ROSENBROCK)
    places, cell = drawn(script, has_colour)
    assert (np.abs(places["*"] - best) <= cell).all()


def test_the_path_runs_from_the_start_to_the_current_point_and_a_narrow_valley_shows():
    places, cell = drawn("LOAD rosenbrock; STEP 9; CONTOUR")
    run = last_run("LOAD rosenbrock; STEP 9")
    assert (np.abs(places["S"] - [-1.2, 1]) <= cell).all() and (np.abs(places["◆"] - run["x"]) <= cell).all()
    path = np.vstack([each for character, each in places.items() if character in "S◆" or "⠀" < character <= "⣿"])
    assert all((np.abs(path - row["x"]) <= cell).all(axis=1).any() for row in run["history"])
    assert np.abs(places["·"][:, 1] - places["·"][:, 0] ** 2).max() < 0.15


@pytest.mark.parametrize("problem", ["MINIMIZE sqrt(x1 + 0.5) + x2", "LOAD model.py"])
def test_the_shading_matches_the_feasible_region_and_where_f_is_undefined(problem):
    write("model.py", "import math\nx0 = [0, 0]\ndef f(x): return math.sqrt(x[0] + 0.5) + x[1]")
    places, _ = drawn(
        f"{problem}; SUBJECT TO x1^2 + x2^2 <= 1; SUBJECT TO x2 <= 0.6; START 0, 0; CONTOUR x1=-1.5:1.5, x2=-1.5:1.5"
    )
    for character, each in places.items():
        outside, undefined = np.maximum(np.hypot(*each.T) - 1, each[:, 1] - 0.6), -0.5 - each[:, 0]
        assert (outside > -0.1).all() if character in "░#" else (outside < 0.1).all()
        assert character in "░#" or ((undefined > -0.1).all() if character == "╳" else (undefined < 0.1).all())
    assert len(places["╳"]) > 50
    x, y = places["#"].T
    assert len(x) > 50 and (np.minimum(np.abs(np.hypot(x, y) - 1), np.abs(y - 0.6)) < 0.15).all()


def test_an_equality_is_drawn_as_a_line():
    places, cell = drawn("MINIMIZE x^2 + y^2; SUBJECT TO x + y = 1; CONTOUR")
    assert "░" not in places and len(places["="]) > 20 and np.abs(places["="].sum(axis=1) - 1).max() < 2 * cell.max()


def test_a_slice_marks_the_point_and_the_bounds():
    [shown] = [
        each for each in shown_by("MINIMIZE (x - 2)^2 + y; SUBJECT TO 0 <= x <= 3; SLICE") if isinstance(each, Slices)
    ]
    one = shown.slices[0]
    chart = slice_chart(one, 80, 20)
    assert [each.name for each in shown.slices] == ["x", "y"]
    assert one.values == pytest.approx(
        np.where((one.xs >= 0) & (one.xs <= 3), (one.xs - 2) ** 2 + 1, np.nan), nan_ok=True
    )
    assert chart.cell(chart.row_of(2), chart.column_of(1))[0] == "◆"
    assert [chart.cell(5, chart.column_of(bound))[0] for bound in (0, 3)] == ["┃", "┃"]


def test_looking_changes_no_iterate_and_no_count():
    write("model.py", ROSENBROCK)
    [looked] = runs("LOAD model.py; CONDITION BFGS; STEP 2; CONTOUR; SLICE; CHECK; STEP 2; SLICE x2; SOLVE")
    assert looked["evaluations"] + looked["extra_evaluations"] == len(loaded_model().calls)
    assert without_extras([looked]) == without_extras(runs("LOAD model.py; CONDITION BFGS; STEP 4; SOLVE"))


def test_a_costly_picture_asks_first_and_fills_in_from_coarse_to_fine():
    write("model.py", SLOW)
    assert "takes up to 289 evaluations" in converse("CONTOUR; NO", "model.py").out and len(loaded_model().calls) == 1
    stages = [each.picture if isinstance(each, Redrawn) else each for each in shown_by("LOAD model.py; CONTOUR")]
    assert [len(each.xs) for each in stages if isinstance(each, Map)] == [3, 5, 9, 17] and len(
        loaded_model().calls
    ) <= 1 + 289


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("MINIMIZE 0*x + 0*y + 7; CONTOUR", "f is flat"),
        ("MINIMIZE sqrt(-(x - 1)^2) + y; CONTOUR x=2:3", "undefined"),
        ("MINIMIZE x^2; CONTOUR", "SLICE draws it"),
        ("MINIMIZE alpha^2 + beta^2; SLICE alfa", "Did you mean alpha?"),
        ("MINIMIZE x^2 + y^2; CONTOUR x=1:1", "too narrow"),
        ("LOAD model.py; CONTOUR", "ZeroDivisionError"),
    ],
)
def test_awkward_cases_get_a_message(typed, said):
    write("model.py", "x0 = [1, 1]\ndef f(x): return 1 / int(x[0] > 0)")
    assert said in converse(typed).out


@pytest.mark.parametrize("formula", ["1e308*x*y", "exp(exp(9*x - 9)) - y^301", "1e-310*x + 1/y", "x + 1e300"])
@pytest.mark.parametrize("start", ["x=1", "x=-1e-300", "x=-1e305"])
def test_extreme_functions_are_drawn(formula, start):
    finished = replay(f"MINIMIZE {formula} + 0*y; START {start}; CONTOUR; SLICE; CHECK; STEP 2; CONTOUR; SLICE x")
    assert "at the start" in finished.err or (finished.status == 0 and finished.out.count("MAP OF") == 2)
