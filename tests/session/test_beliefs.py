"""What the map, the slices, the line-search display and WHY say of a method, against closed forms and recounts."""

import re

import numpy as np
import pytest

from interopt.methods import METHODS
from interopt.render.fit import fit_lines
from interopt.render.text import lines_of
from interopt.session.dialogue.port import SilentPort
from interopt.session.displays import Message
from interopt.session.drawings.overlays import convex_hull
from interopt.session.pictures import FitPlot, FitRows, Map, ModelCurve, OverlayKind, Redrawn, Search, Slices
from interopt.session.session import Session
from tests.support import (
    BUILT_IN,
    GRADIENT,
    ROSENBROCK,
    converse,
    interopt,
    last_run,
    loaded_model,
    replay,
    without_extras,
    write,
)

BOWL = "MINIMIZE 3*(x-1)^2 + 2*(x-1)*(y-2) + (y-2)^2; START 4, -3"
HESSIAN = np.array([[6.0, 2, 1], [2, 4, 1], [1, 1, 2]])
BOWL_3 = "MINIMIZE 3*x^2 + 2*y^2 + z^2 + 2*x*y + x*z + y*z; START 1, 2, 3"
COSTLY = "import time\ncalls = []\nx0 = [3, 1]\ndef f(x):\n    calls.append(1); time.sleep(.006); return x @ x\n"
SCRIPTED_SEARCH = "LOAD wood\nCONDITION AUTO\nGO 1,1\nM 0.2\n0"


class Watched(SilentPort):
    """A session that is given lines, and keeps what it shows."""

    shows_picture = True

    def __init__(self, script):
        self.shown, self.session = [], Session(self, is_strict=True)
        self.enter(script)

    def show(self, display):
        self.shown.append(display.picture if isinstance(display, Redrawn) else display)

    def ask(self, prompt):
        return next(self._lines, None) or super().ask(prompt)

    def enter(self, script):
        self._lines = iter(script.split("; "))
        for line in self._lines:
            self.session.execute(line)
        return self

    @property
    def run(self):
        return self.session.job.current

    def last(self, kind):
        return next(each for each in reversed(self.shown) if isinstance(each, kind))

    def parts(self, kind):
        return next(each.parts for each in self.last(Map).overlays if each.kind is kind)

    def why(self):
        self.shown.clear()
        return " ".join(each.text for each in self.enter("WHY").shown if isinstance(each, Message))


def drawn(display, width=80):
    return "\n".join("".join(text for text, _ in line) for line in lines_of(display, width))


def test_a_moment_is_the_run_as_it_was():
    run, states = Watched("LOAD rosenbrock; CONDITION GRAD; ITERATION").run, []
    for _ in range(140):
        states.append(run.state)
        run.advance(1)
    for k in (0, 5, 11, 12, 139):
        row, x, step, state = run.moment(k)
        assert (row.iteration, row.f, x.tolist()) == (k, states[k].point.f, states[k].point.x.tolist())
        assert state is (states[k] if k >= 12 else None)
        assert step is None if k == 0 else (step == x - states[k - 1].point.x).all()
        assert run.as_of(k).row == row


def test_a_picture_of_another_moment_or_a_nudged_point_changes_nothing():
    seen = Watched(f"{BOWL}; CONDITION SIMPLEX; STEP 9; CONTOUR")
    run, state, session = seen.run, seen.run.state, seen.session
    session.live_plot.look_at(session.job, run.as_of(3))
    then = Watched(f"{BOWL}; CONDITION SIMPLEX; STEP 3; CONTOUR")
    assert (seen.last(Map).path == then.last(Map).path).all()
    assert (seen.parts(OverlayKind.OUTLINE)[0] == then.parts(OverlayKind.OUTLINE)[0]).all()
    session.live_plot.look_at(session.job, run.nudged(np.array([2.0, 2.0])))
    assert seen.last(Map).value_here == 3
    assert run.state is state and run.evaluator.charged == state.counts and run.evaluator.best is state.best


def test_the_ellipse_of_an_exact_model_is_the_contour_through_the_point():
    seen = Watched(f"{BOWL}; CONDITION NEWTON; GO 1,1; M 1; 0; CONTOUR")
    x, y = (seen.parts(OverlayKind.ELLIPSE)[0] - [1, 2]).T
    assert 3 * x**2 + 2 * x * y + y**2 == pytest.approx(seen.run.row.f)
    assert seen.parts(OverlayKind.ARROW)[0][1] == pytest.approx([1, 2])


def test_the_shadow_of_an_ellipsoid_is_as_wide_as_the_ellipsoid():
    seen = Watched(f"{BOWL_3}; CONDITION NEWTON; GO 1,1; M 1; 0; CONTOUR z, x")
    reach = np.sqrt(2 * seen.run.row.f * np.diag(np.linalg.inv(HESSIAN)))
    assert seen.parts(OverlayKind.ELLIPSE)[0].max(axis=0) == pytest.approx(reach[[2, 0]], rel=1e-4)


def test_a_fixed_variable_keeps_its_value_in_every_shape():
    seen = Watched(f"{BOWL_3}; FIX x=5; CONDITION SIMPLEX; STEP 4; CONTOUR x, z")
    simplex = next(each for each in seen.last(Map).overlays if each.label == "simplex")
    assert simplex.vertices.tolist() == [[5, each.x[1]] for each in seen.run.state.method_state.vertices]


@pytest.mark.parametrize("seed", range(5))
def test_the_hull_is_scipys(seed):
    from scipy.spatial import ConvexHull

    points = np.random.default_rng(seed).normal(size=(12, 2))
    assert set(map(tuple, convex_hull(points))) == set(map(tuple, points[ConvexHull(points).vertices]))


@pytest.mark.parametrize("method", ["SIMPLEX", "HOOKE", "ROSEN", "POWELL", "COMPLEX", "SURFACE", "F-R", "BFGS"])
def test_the_trials_are_the_points_at_which_f_was_called(method):
    write("model.py", ROSENBROCK.replace("append(1)", "append(list(x))") + GRADIENT)
    seen = Watched(f"LOAD model.py; CONDITION {method}; STEP 2")
    loaded_model().calls.clear()
    seen.enter("STEP")
    called = loaded_model().calls.copy()
    assert seen.enter("CONTOUR").parts(OverlayKind.TRIALS)[0].tolist() == called


def test_the_points_of_a_line_search_picture_are_no_trials():
    seen = Watched(f"{BOWL}; CONDITION GRAD; GO 1,1; M 0.5; 0; CONTOUR")
    assert seen.parts(OverlayKind.TRIALS)[0].tolist() == [seen.run.state.point.x.tolist()]
    assert "You chose the step along that line: 0.5." in seen.why()


def test_the_borders_of_constraints_and_bounds_are_where_they_are_stated():
    seen = Watched("MINIMIZE x + y; SUBJECT TO x^2 + y^2 <= 1; SUBJECT TO x >= -0.5; SUBJECT TO y <= 9; START 0, 0")
    picture = seen.enter("CONTOUR x=-2:2, y=-2:2").last(Map)
    x, y = np.meshgrid(picture.xs, picture.ys)
    assert np.allclose(picture.borders, [x + 0.5, 1 - x**2 - y**2])
    assert "# border" in drawn(picture)


@pytest.mark.parametrize("method", BUILT_IN)
def test_every_method_explains_itself_without_a_call_and_again_after_undo(method):
    write("model.py", ROSENBROCK + GRADIENT)
    seen = Watched(f"LOAD model.py; CONDITION {method}; STEP 2")
    calls, told = len(loaded_model().calls), seen.why()
    assert len(loaded_model().calls) == calls
    (_, _, spent, old, *_), (_, _, now, new, *_) = seen.run.history[1], seen.run.history[2]
    assert f"{new:.6g}, for {now - spent} evaluation" in told and f"{old:.6g}" in told
    assert told.startswith("ITERATION 2, BY") and "not stored" not in told
    assert seen.enter("STEP 3; UNDO 3").why() == told


@pytest.mark.parametrize("method", ["AUTO", "SIMPLEX", "POWELL"])
def test_why_is_the_same_after_a_resume(method):
    def told(finished):
        return re.search(r"ITERATION 3, BY.*?evaluation", finished.out, re.DOTALL)[0]

    first = converse(f"CONDITION {method}; STEP 3; WHY; STEP", "rosenbrock", "--job", "a.job")
    assert told(interopt("--plain", "resume", "a.job", typed="UNDO\nWHY\n")) == told(first)


def test_why_tells_a_simplex_move_with_the_users_sign():
    # The vertices are 1 and 1.2, and then 1.2 and 1.6. Reflecting gives 2, and expanding 2.4.
    told = Watched("MAXIMIZE x; START 1; CONDITION SIMPLEX; STEP 2").why()
    assert "worst vertex (f = 1.2) through the others, to f = 2." in told
    assert "expansion (f = 2.4), and kept the expansion" in told and "f rose from 1.6 to 2.4" in told


def test_why_names_a_restart_and_survives_other_settings():
    seen = Watched("LOAD wood; CONDITION F-R; SET RESTRT=2; STEP 3")
    told = seen.why()
    assert "It restarted first: RESTRT = 2." in told
    assert seen.enter("CONDITION SIMPLEX").why() == told
    assert "not stored" in seen.enter("FIX x1=0").why()
    assert "no iteration yet" in Watched("LOAD wood").why()


def test_a_plain_call_keeps_no_trace():
    from interopt.engine.run import Run

    session_run = Watched("LOAD wood; STEP 2").run
    run = Run(session_run.problem, session_run.start.x, session_run.settings)
    run.advance(2)
    assert run.state.trace is None and session_run.state.trace is not None


@pytest.mark.parametrize("problem", ["wood", "banana-disc"])
@pytest.mark.parametrize("method", [name for name in BUILT_IN if METHODS[name].uses_line_search])
def test_a_search_stops_where_it_was_forecast_and_looking_changes_nothing(problem, method):
    seen = Watched(f"LOAD {problem}; CONDITION {method}; STEP 1; GO 1,1; G; 0")
    assert abs(seen.last(Search).forecast.stop) == seen.run.state.trace.searches[0].step
    unseen = Watched(f"LOAD {problem}; CONDITION {method}; STEP 2").run
    assert (seen.run.state.counts, seen.run.row) == (unseen.state.counts, unseen.row)


def test_the_acceptable_steps_on_a_parabola():
    # With the minimum at 5, the slope is flat enough from 5(1 - 0.9), and f low enough up to 10(1 - 1e-4).
    search = Watched("MINIMIZE (x-5)^2; START 0; CONDITION NEWTON; GO 1,1; B 12; D; G; 0").last(Search)
    assert search.steps[search.acceptable][[0, -1]] == pytest.approx([0.5, 10], abs=0.08)
    assert "WOLFE stops at 5" in drawn(search) and "═" in drawn(search)


def test_autos_first_picture_of_wood_holds_the_minimum_and_keeps_the_interval():
    search = Watched("LOAD wood; CONDITION AUTO; GO 1,1; G; 0").last(Search)
    assert 0 < search.values.argmin() < len(search.values) - 10
    assert (search.low, search.high) == (0, 0.35)
    # The start, the picture's charge of 10, and the step.
    assert last_run("LOAD wood; CONDITION AUTO; GO 1,1; M 0.2; 0")["evaluations"] == 12


def test_a_script_gets_that_picture_too_and_is_charged_as_before():
    seen = Watched(f"LOAD {write('s.opt', SCRIPTED_SEARCH)}")
    seen.session.converse()
    search = seen.last(Search)
    assert 0 < search.values.argmin() < len(search.values) - 10
    assert interopt("replay", "s.opt", "--json").runs[0]["evaluations"] == 12


def test_a_costly_function_is_not_called_for_a_forecast():
    write("model.py", COSTLY + "def grad(x): return 2 * x\n")
    seen = Watched("LOAD model.py; CONDITION BFGS; GO 1,1; M 0.123; 0")
    assert len(loaded_model().calls) == 12
    assert seen.last(Search).forecast.stop is None and "tries this first" in drawn(seen.last(Search))


def test_runs_on_one_map():
    seen = Watched("LOAD rosenbrock; CONDITION BFGS; STEP 30; NEW RUN 2, 2; STEP 5; NEW RUN 0, -1; STEP 4")
    picture = seen.enter("CONTOUR x2, x1 RUNS 1, 3").last(Map)
    assert [(each.number, each.path[0].tolist()) for each in picture.runs] == [(1, [1, -1.2]), (3, [-1, 0])]
    assert picture.xs[0] < -1 and picture.ys[0] < -1.2 and "1 BFGS  3 BFGS" in drawn(picture)
    assert len(seen.enter("contour runs all").last(Map).runs) == 3
    assert not seen.enter("CONTOUR").last(Map).runs


@pytest.mark.parametrize("command", ["COMPARE BFGS, SIMPLEX, HOOKE", "MULTISTART 3"])
def test_a_plain_map_shows_an_experiments_runs_until_another_begins(command):
    seen = Watched(f"LOAD himmelblau; {command}; CONTOUR")
    assert [each.number for each in seen.last(Map).runs] == [1, 2, 3]
    seen.enter("NEW RUN 1, 1; STEP").session.live_plot.follow(seen.session.job)
    assert not seen.last(Map).runs


def test_variables_named_runs_and_all_stay_variables():
    seen = Watched("MINIMIZE x^2 + RUNS^2 + ALL^2; STEP")
    assert seen.enter("CONTOUR RUNS ALL").last(Map).names == ("RUNS", "ALL")
    picture = seen.enter("CONTOUR RUNS=0:1, x RUNS 1").last(Map)
    assert picture.names == ("RUNS", "x") and len(picture.runs) == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("CONTOUR RUNS", "needs the runs' numbers"),
        ("CONTOUR RUNS 2", "no run 2"),
        ("CONTOUR RUNS 1 please", "please"),
        ("CONTOUR RUNS ,", "needs the runs' numbers"),
        ("CONTOUR x1, x2, x3", "two variables"),
        ("CONTOUR x1 x2 please", "please"),
        ("SLICE x1 please", "please"),
        ("SLICE RUNS 1", "no variable"),
        ("CHECK please", "takes nothing"),
        ("WHY not", "takes nothing"),
    ],
)
def test_no_word_is_dropped(line, cause):
    finished = replay(f"LOAD wood; {line}")
    assert finished.status == 2 and cause in finished.err


def test_pictures_and_why_leave_the_results_as_they_were():
    plain = "LOAD banana-disc; CONDITION SQP; STEP 3; SOLVE"
    looked = plain.replace("STEP 3", "STEP 3; CONTOUR; SLICE; WHY")
    assert without_extras([last_run(looked)]) == without_extras([last_run(plain)])


def test_slices_at_a_vertex_show_f_over_infeasible_ground_within_the_bounds():
    seen = Watched("LOAD colville; SOLVE; SLICE")
    for index, one in enumerate(seen.last(Slices).slices):
        assert (np.isfinite(one.values) == (one.xs >= 0)).all() and one.infeasible[-1]
        x = seen.run.state.point.x.copy()
        x[index] = one.xs[-1]
        assert one.values[-1] == pytest.approx(seen.run.problem.objective(x))


def test_a_close_up_follows_the_run_at_its_own_scale():
    seen = Watched("LOAD rosenbrock; CONDITION GRAD; ITERATION; CONTOUR x1=-1.3:-1.1, x2=0.9:1.1; STEP")
    seen.session.live_plot.follow(seen.session.job)
    xs = seen.last(Map).xs
    assert (xs[0], xs[-1]) == pytest.approx(seen.run.state.point.x[0] + np.array([-0.1, 0.1]))


def test_a_close_fit_does_not_hide_its_data():
    xs = np.linspace(0, 5, 60)
    ys = np.exp(-xs)
    plot = FitPlot("t", "y", FitRows(np.arange(60), xs, ys), ys, np.zeros(60), [ModelCurve(0, xs, ys)])
    upper = "".join(text for line in fit_lines(plot, 78, 13)[:7] for text, _ in line)
    assert upper.count("•") > 25 and sum("⠀" < each <= "⣿" for each in upper) > 25


def test_undo_counts_the_matrices_of_autos_inner_method(monkeypatch):
    monkeypatch.setattr("interopt.engine.run._UNDO_BYTES", 5 * 8 * 9**2)
    assert len(Watched("LOAD chebyquad9; CONDITION AUTO; STEP 8").run.undo_entries) == 5
