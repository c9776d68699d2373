"""What COMPARE, MULTISTART and SOLVE show at their end."""

import re
from pathlib import Path

import pytest
from support import lines, replay, runs, write

from interopt.engine.studies.ranking import best_first
from interopt.render.text import lines_of
from interopt.session.dialogue.port import SilentPort
from interopt.session.reports.runs import active_constraints
from interopt.session.resuming import resume
from interopt.session.session import Session


def played(script, job=None):
    session = Session(SilentPort(), is_strict=True)
    if job:
        session.keep_job(Path(job))
    session.open(write("script.opt", lines(script)))
    session.converse()
    session.close()
    return session.job


def ranking(script):
    rows = replay(script).out.split("BEST FIRST\n")[1].splitlines()[1:]
    return [runs(script)[int(row.split()[0]) - 1] for row in rows[: script.split("COMPARE")[1].count(",") + 1]]


@pytest.mark.parametrize("problem", ["LOAD rosenbrock", "LOAD powell", "MAXIMIZE 7 - (x + y - 1)^2 - (x + y - 1)^4"])
def test_compare_ranks_equal_minima_by_cost(problem):
    found = [run for run in ranking(f"{problem}; COMPARE D-F-P, SIMPLEX, BFGS, NEWTON") if run["outcome"] == "minimum"]
    costs = [run["evaluations"] for run in found]
    assert len(costs) > 2 and costs == sorted(costs)


def test_a_lower_minimum_ranks_first_whatever_it_cost():
    job = played("MINIMIZE (x^2 - 1)^2 + 1e-4*x + y^2; START 1, 0; SOLVE; NEW RUN -1, 3000; CONDITION SIMPLEX; GO 0,0")
    cheap, lower = job.runs
    assert cheap.state.counts.values < lower.state.counts.values and lower.row.f < cheap.row.f
    assert best_first(job.runs) == [lower, cheap]


def test_multistart_groups_minima_of_equal_f():
    out = replay("MINIMIZE (x^2 - 1)^2 + (y^2 - 1)^2 + 0.1*y; MULTISTART 30").out
    assert "4 DISTINCT MINIMA FROM 30 STARTS, WITH 2 VALUES OF F" in out and out.count("Equal f") == 2


def test_multistart_lists_a_few_points_of_a_valley_and_counts_the_rest():
    out = replay("MINIMIZE (x - y)^2; MULTISTART 20").out
    # Two runs may end at one point of the valley, so the count itself is open.
    distinct = int(re.search(r"(\d+) DISTINCT MINIMA FROM 20 STARTS, ALL OF EQUAL F", out)[1])
    listed = [int(times) for times in re.findall(r"^ +\d+ +(\d+)× ", out, re.MULTILINE)]
    more, their_starts = map(int, re.search(r"(\d+) more +(\d+)× +the same", out).groups())
    assert len(listed) == 8 and more == distinct - 8 and sum(listed) + their_starts == 20


def test_the_job_knows_the_best_run_of_an_experiment():
    script = "MINIMIZE (x^2 - 1)^2 + 0.1*x; STEP; MULTISTART 6"
    job = played(script, "kept.job")
    assert job.experiment.runs == (2, 3, 4, 5, 6, 7) and job.current is job.runs[-1]
    best = job.runs[job.experiment.best - 1]
    assert best.row.f == min(run.row.f for run in job.runs[1:])
    onward = played(f"{script}; {job.experiment.line_from_best(job.runs)}")
    assert onward.experiment is None and onward.current.start.x == best.state.point.x
    resume(session := Session(SilentPort()), Path("kept.job"))
    session.close()
    assert session.job.experiment == job.experiment


@pytest.mark.parametrize("width", [36, 50, 60])
def test_a_narrow_transcript_lists_each_active_constraint_once(width):
    [grid] = active_constraints(played("LOAD colville; SOLVE").current)
    shown = ["".join(text for text, _ in line) for line in lines_of(grid, width)]
    assert sum(line.startswith("-3.5*x1") for line in shown) == 1 and max(map(len, shown)) <= width
    assert "5.17404" in shown[1]


def test_solve_on_a_fit_shows_its_errors():
    write("line.csv", "x,y\n0,0\n1,1\n2,1\n3,2")
    solved, point = replay("DATA line.csv; FIT y = a*x + b; SOLVE; ITERATION").out.split("ITERATION\n")
    # The slope's error is the root of RSS / (n - 2) / Sxx = 0.2 / 2 / 5.
    assert "0.14142" in solved and "GRADIENT" not in solved and "GRADIENT" in point


def test_a_best_value_that_was_found_at_several_places_is_not_said_to_be_found_once():
    out = replay("MINIMIZE x^2/400 + cos(x); SUBJECT TO -30 <= x <= 30; MULTISTART 8").out
    assert re.search(r"FUNC VALUE +x\n +\d+ +1× +(\S+) .*\n +\d+ +1× +\1 ", out) and "only once" not in out
