"""What a profile costs and leaves behind, and the confidence region."""

import math
import sys

import numpy as np
import pytest
from figures import exported_figures, legend_of, line_named
from pytest import approx
from scipy import stats
from support import last_run, loaded_model, replay, runs, write

from interopt.engine.evaluation.interrupts import Paused
from interopt.session.dialogue.port import SilentPort
from interopt.session.displays import Status
from interopt.session.pictures import Map, OverlayKind, Profiles
from interopt.session.session import Session

MODEL = """
    import math, os, time
    names, x0, calls, hook = ["m", "b"], [2.0, 1.0], [], lambda: None
    def f(x):
        calls.append(tuple(x))
        hook()
        with open("pids", "a") as file:
            print(os.getpid(), file=file)
        return x[0] - 3*math.log(x[0]) + (x[1] - x[0])**2
"""
SOLVED = "LOAD model.py; SET ERRORDEF=0.5; SOLVE"
BANANA = "MINIMIZE a^2 + 4*(b - a^2)^2 + (c - a*b)^2; SET ERRORDEF=1; SOLVE"


class Recorder(SilentPort):
    def __init__(self):
        self.shown = []

    def show(self, display):
        self.shown.append(display)


def played(script):
    session = Session(Recorder())
    for line in script.split("; "):
        session.execute(line)
    return session


def latest(session, kind):
    return [each for each in session.port.shown if isinstance(each, kind)][-1]


def border(script):
    shown = latest(played(script), Map)
    [region] = [each for each in shown.overlays if each.kind is OverlayKind.REGION]
    return np.vstack(region.parts), shown


def test_the_inner_solutions_are_no_runs_and_their_calls_are_extra():
    write("model.py", MODEL)
    [before], [after] = runs(SOLVED), runs(f"{SOLVED}; PROFILE")
    assert after["evaluations"] + after["extra_evaluations"] == len(loaded_model().calls)
    assert all(after[field] == before[field] for field in before if field != "extra_evaluations")


@pytest.mark.parametrize("calls_before_the_pause", [3, 40, 70])
def test_after_a_pause_the_same_command_goes_on(calls_before_the_pause):
    write("model.py", MODEL)
    whole = played(f"{SOLVED}; PROFILE").job.current
    session = played(SOLVED)
    model, run = loaded_model(), session.job.current
    pause_at = len(model.calls) + calls_before_the_pause
    model.hook = lambda: setattr(session.interrupts, "requested", len(model.calls) == pause_at)
    with pytest.raises(Paused):
        session.execute("PROFILE")
    assert not any(entry.text == "PROFILE" for entry in session.journal.entries)
    session.interrupts.requested = False
    session.execute("PROFILE")
    assert run.estimates.intervals == whole.estimates.intervals and run.state.counts == whole.state.counts
    assert run.evaluator.calls == len(model.calls) < whole.evaluator.calls + 30


def test_progress_names_the_profile_at_work():
    session = played(BANANA)
    session._next_progress = 0
    session.execute("PROFILE")
    assert any(isinstance(each, Status) and "profile of a, 1 of 3" in each for each in session.port.shown)


def test_workers_give_the_same_intervals():
    write("model.py", MODEL)
    alone = last_run(f"{SOLVED}; PROFILE")
    write("pids", "")
    [shared] = replay(f"{SOLVED}; PROFILE", "--json", "--workers", "2").runs
    with open("pids") as file:
        pids = file.read().split()
    assert shared["intervals"] == alone["intervals"] and len(set(pids)) == 2
    assert shared["evaluations"] + shared["extra_evaluations"] == len(pids)


@pytest.mark.skipif(sys.platform == "win32", reason="the program is a shell script")
def test_a_program_that_prints_six_digits_has_errors_and_profiles():
    write("sim.sh", """awk "BEGIN { print 20 + (($1) - 1)^2/4 + (($2) - ($1))^2 }" """)
    run = last_run("MINIMIZE COMMAND sh sim.sh {a} {b}; START 2, 2; SET ERRORDEF=1; SOLVE; PROFILE")
    assert run["errors"] == approx([2, math.sqrt(5)], rel=0.01)
    assert run["intervals"]["a"] == approx([-1, 3], abs=0.02)


def test_the_plot_is_the_profile_and_knows_when_it_is_stale():
    session = played("MINIMIZE m - 3*log(m); SET ERRORDEF=0.5; SOLVE; PROFILE 95%")
    shown = latest(session, Profiles)
    [curve] = shown.curves
    assert curve.rises == approx(2 * (curve.xs - 3 - 3 * np.log(curve.xs / 3)), rel=0.12, abs=0.06)
    assert shown.threshold == approx(stats.chi2.ppf(0.95, 1)) and not shown.is_stale
    session.execute("UNDO 2")
    assert next(session.live_plot.shown.latest(session.job.draft, session.job.current)).is_stale


def test_export_draws_the_profiles():
    with exported_figures() as figures:
        replay(f"{BANANA}; PROFILE 90% a, b; EXPORT p.svg")
    xs, rises = line_named(figures[0], "profile").get_xydata().T
    assert len(figures[0].axes) == 2 and "90%" in legend_of(figures[0]) and rises == approx(xs**2, abs=1e-3)


def test_the_region_bends_with_f_and_the_map_frames_it():
    points, shown = border(f"{BANANA}; ERRORS 95%; CONTOUR a, b")
    a, b = points.T
    assert a**2 + 4 * (b - a**2) ** 2 == approx(stats.chi2.ppf(0.95, 2), rel=0.04)
    assert shown.xs[0] < a.min() == approx(-a.max()) and 0.5 < np.ptp(a) / np.ptp(shown.xs) < 0.7


def test_the_region_of_least_squares_follows_the_f_test():
    x, y = np.arange(6.0), np.array([0.1, 1.3, 1.8, 3.2, 3.9, 4.8])
    np.savetxt("d.csv", np.c_[x, y], delimiter=",", header="x,y", comments="")
    points, _ = border("DATA d.csv; FIT y = a + b*x; SOLVE; ERRORS 90%; CONTOUR")
    least = np.polyfit(x, y, 1, full=True)[1][0]
    ratios = (np.sum((points[:, :1] + points[:, 1:] * x - y) ** 2, axis=1) / least - 1) * 4 / 2
    assert ratios == approx(stats.f.ppf(0.9, 2, 4), rel=0.02)


def test_a_bound_cuts_the_region_off():
    points, _ = border("MINIMIZE (a - 1)^2 + b^2; SUBJECT TO a >= 0.5; SET ERRORDEF=1; SOLVE; ERRORS; CONTOUR")
    assert points[:, 0].min() == 0.5 and points[:, 0].max() == approx(1 + math.sqrt(2.2957), rel=1e-3)


def test_there_is_no_region_away_from_the_minimum():
    shown = latest(played(f"{BANANA}; ERRORS; UNDO 2; CONTOUR"), Map)
    assert all(each.kind is not OverlayKind.REGION for each in shown.overlays)
