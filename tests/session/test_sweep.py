"""SWEEP, against closed forms."""

import csv
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from figures import exported_figures, labels_of, legend_of
from support import converse, exported, interopt, loaded_model, replay, runs, without_extras, write

from interopt import api
from interopt.engine.evaluation.interrupts import Interrupts, Paused

# The nearest point to (3, 3) with x + y <= c and y <= 2.
CORNER = "LET c = 1; MINIMIZE (x - 3)^2 + (y - 3)^2; SUBJECT TO x + y <= c; SUBJECT TO y <= 2"
SIMULATOR = """
calls = []
def run(a, b, load):
    calls.append((a, b, load))
    return {"cost": (a - load) ** 2 + (b - 1) ** 2, "size": a + b}
"""


def corner(c):
    return [c / 2, c / 2] if c <= 4 else [min(c - 2, 3), 2]


def values(results, name="c"):
    return [run["swept"][name] for run in results]


def test_each_value_has_a_run_that_starts_at_the_last_answer():
    results = runs(f"{CORNER}; SWEEP c = 1:10")
    assert [run["swept"] for run in results] == [{"c": c} for c in range(1, 11)]
    assert [run["x"] for run in results] == [pytest.approx(corner(c), abs=1e-6) for c in range(1, 11)]
    assert [run["history"][0]["x"] for run in results[1:]] == [run["x"] for run in results[:-1]]
    assert [result.swept for result in api.replay("script.opt")] == [run["swept"] for run in results]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("c = 0.1:0.5 STEPS 5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("c=3:-3, steps=3", [3, 0, -3]),
        ("c = c/2 : 2*pi STEPS 2", [0.5, 2 * math.pi]),
    ],
)
def test_the_values(typed, expected):
    assert values(runs(f"{CORNER}; SWEEP {typed}")) == expected


def test_the_changes_of_the_active_constraints_are_marked_in_words_and_in_the_figure():
    with exported_figures() as figures:
        out = replay(f"{CORNER}; WATCH x - y; SWEEP c = 2.5:6.5 STEPS 5; EXPORT a.png").out
    assert "A  Between c = 3.5 and 4.5, now active: y <= 2." in out and "C  Between" not in out
    assert "B  Between c = 4.5 and 5.5, no longer active: x + y <= c." in out
    assert "Trade-off curve of x + y <= c" in out
    [figure] = figures
    assert [labels_of(axes) for axes in figure.axes] == [("c", "f"), ("c", "x"), ("c", "y"), ("c", "x - y")]
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx([6.125, 3.125, 1.25, 1, 1])
    assert [line.get_xdata()[0] for line in figure.axes[0].lines[1:]] == [4, 5]
    assert legend_of(figure) == ["A, now active: y <= 2", "B, no longer active: x + y <= c"]


def test_many_bounds_of_a_family_are_summed_up():
    bounds = "; ".join(f"SUBJECT TO x{k} <= c" for k in range(1, 6))
    out = replay(f"LET c = 0; MINIMIZE sum((x[k] - 1)^2, k, 1, 5); {bounds}; SWEEP c = 0:2 STEPS 2").out
    assert "no longer active: 5 upper bounds of x." in out


@pytest.mark.parametrize("span", ["-2:2", "2:-2"])
@pytest.mark.parametrize(
    ("problem", "outcome", "shown", "answer"),
    [
        ("MINIMIZE c*x^2 + x", "unbounded", "unbounded", lambda c: -0.5 / c),
        ("MINIMIZE x; SUBJECT TO x^2 <= c", "infeasible", "infeasible", lambda c: -math.sqrt(c)),
        ("MAXIMIZE x; SUBJECT TO 0 <= x <= c", "infeasible", "infeasible", lambda c: c),
        ("MINIMIZE (x - sqrt(c))^2", "error", "undefined", math.sqrt),
    ],
)
def test_values_without_an_answer_are_shown_and_spoil_no_others(span, problem, outcome, shown, answer):
    script = f"LET c = 1; {problem}; SWEEP c = {span} STEPS 4"
    results = sorted(runs(script), key=lambda run: run["swept"]["c"])
    assert [run["outcome"] for run in results] == [outcome] * 2 + ["minimum"] * 2
    assert [run["x"][0] for run in results[2:]] == pytest.approx([answer(2 / 3), answer(2)], abs=1e-6)
    finished = replay(f"{script}; EXPORT a.txt; EXPORT a.csv")
    assert finished.status == 0 and f": {shown}. At " in finished.out


def test_an_answer_is_followed_where_the_domain_moves_with_the_constant():
    results = runs("LET c = 0; MINIMIZE x - log(x - c); SWEEP c = 0:200 STEPS 5")
    assert [run["x"][0] for run in results] == pytest.approx([1, 51, 101, 151, 201])


def test_other_constants_bounds_and_the_number_of_variables_follow():
    results = runs("LET c = 1; LET d = 2*c; MAXIMIZE x; SUBJECT TO x <= d + 1; SWEEP c = 1:3 STEPS 3")
    assert [run["f"] for run in results] == [3, 5, 7]
    results = runs("LET N = 2; MINIMIZE sum((x[k] - k)^2, k, 1, N); SWEEP N = 2:3 STEPS 3")
    assert [run["x"] for run in results] == [pytest.approx([1, 2]), pytest.approx([1, 2, 3])]


@pytest.mark.parametrize(
    ("problem", "span", "expected"),
    [
        ("MINIMIZE sum((x[k] - k)^2, k, 1, c)", "2:12 STEPS 4", [2, 5, 9, 12]),
        ("MINIMIZE (x1 - 1)^2; SUBJECT TO x[k] = k FOR k = 1:c", "4.2:1.9", [4, 3, 2]),
        ("LET d = 1/(c - 0.5); MINIMIZE (x - d)^2", "0:1 STEPS 3", [0, 0.5, 1]),
    ],
)
def test_only_what_must_be_a_whole_number_is_rounded(problem, span, expected):
    assert values(runs(f"LET c = 2; {problem}; SWEEP c = {span}")) == expected


def test_a_run_that_finds_no_minimum_is_made_again_from_the_problems_own_start():
    # The well is at c, and 2 to its left f falls for ever.
    write("model.py", "calls = []\ndef run(x, c):\n    calls.append(x)\n    return {'y': (x - c)**2 + (x - c)**3 / 3}")
    script = "SIMULATOR model.py:run; LET c = 0; MINIMIZE y; START x = c + 1; SWEEP c = 0:10 STEPS 3"
    results = runs(script)
    assert [run["x"][0] for run in results] == pytest.approx([0, 5, 10], abs=1e-5) and values(results) == [0, 5, 10]
    assert sum(run["evaluations"] + run["extra_evaluations"] for run in results) == len(loaded_model().calls)
    assert "so run 2 is from the problem's own start." in replay(script).out


def test_a_slow_run_gives_way_to_one_from_the_problems_own_start():
    valley = "LET c = 0; MINIMIZE 1e4*(y - sin(x))^2 + (x - c)^2/100; START x = c + 0.1, y = sin(c)"
    script = f"{valley}; SWEEP c = 0:200 STEPS 2"
    assert "c = 200: 100 iterations from the last answer" in replay(script).out
    assert runs(script)[1]["x"] == pytest.approx([200, math.sin(200)], abs=1e-4)


@pytest.mark.parametrize("further", [-1, 0, 1])
def test_a_pause_beside_a_second_try_changes_nothing(further):
    problem = "LET c = 0; MINIMIZE 1e4*(y - sin(x))^2 + (x - c)^2/100; START x = c + 0.1, y = sin(c)"
    line = "SWEEP c = 0:400 STEPS 3"
    whole = without_extras(runs(f"{problem}; {line}"))
    converse(f"{problem}; {line} UPTO {whole[0]['iterations'] + 100 + further}", "--job", "a.job")
    interopt("resume", "a.job", "--plain", typed=f"{line}\nSAVE saved.opt\n")
    interopt("resume", "a.job", "--plain", typed="EXPORT out.json\n")
    assert without_extras(json.loads(Path("out.json").read_text())["runs"]) == whole
    assert without_extras(interopt("replay", "saved.opt", "--json").runs) == whole


def test_the_csv_gains_a_last_column_for_a_swept_constant_alone():
    def table(script):
        replay(f"{script}; EXPORT a.csv")
        return list(csv.reader(Path("a.csv").read_text().splitlines()))

    plain, swept = table(f"{CORNER}; SOLVE"), table(f"{CORNER}; SOLVE; SWEEP c = 2:3 STEPS 2")
    assert swept[0] == [*plain[0], "c"] and table(f"{CORNER}; SWEEP y = 0:1 STEPS 2")[0] == plain[0]
    assert {(row[0], row[-1]) for row in swept[1:]} == {("1", ""), ("2", "2.0"), ("3", "3.0")}


def test_a_bounded_variable_has_no_trade_off_curve():
    assert "Trade-off" not in replay(f"{CORNER}; SWEEP y = 0:1 STEPS 2").out


@pytest.mark.parametrize("held", ["", "FIX x1 = 3; "])
def test_a_variable_is_held_and_releasing_it_goes_on_in_a_new_run(held):
    *swept, released = runs(f"LOAD rosenbrock; {held}SWEEP x1 = -1:0.5 STEPS 4; RELEASE x1; SOLVE")
    assert [run["x"] for run in swept] == [pytest.approx([x, x * x], abs=1e-7) for x in values(swept, "x1")]
    assert len(swept) == 4 and "swept" not in released and released["x"] == pytest.approx([1, 1])


def test_the_name_keeps_its_last_value_and_the_way_back_is_told():
    script = f"{CORNER}; SOLVE; SWEEP c = 6:8 STEPS 3"
    assert "c = 8 from now on. LET c = 1 sets it back." in replay(f"{script}; EXPECT x = 3 +- 1e-6").out
    first, *swept, again = runs(f"{script}; LET c = 1; SOLVE")
    assert values(swept) == [6, 7, 8] and swept[0]["history"][0]["x"] == first["x"]
    assert "swept" not in first and "swept" not in again and again["x"] == pytest.approx(first["x"])


def test_the_end_of_a_chain_is_swept_and_its_start_follows():
    chain = "LET N = 4; LET x[0] = 0; LET x[N] = 1; MINIMIZE sum((x[k] - x[k-1])^2, k, 1, N)"
    script = f"{chain}; START x[k] = x[N] FOR k = 1:N-1; SWEEP x[N] = 4:8 STEPS 2"
    first, second = runs(script)
    assert first["swept"] == {"x4": 4} and first["history"][0]["x"] == [4, 4, 4]
    assert second["x"] == pytest.approx([2, 4, 6]) and "LET x[N] = 1 sets it back" in replay(script).out


def test_a_family_of_constraints_starts_from_the_prediction_if_that_suits_it_far_better():
    ladder = "LET c = 0; MINIMIZE x[0]^2; SUBJECT TO x[k] - x[k-1] = c FOR k = 1:3"
    starts = [run["history"][0]["x"][-1] for run in runs(f"{ladder}; SWEEP c = 1:3 STEPS 3")]
    assert starts == pytest.approx([1, 3, 9], abs=1e-6)


def test_a_fit_for_each_power():
    xs = np.arange(1.0, 9)
    ys = xs**2 + np.cos(xs)
    write("d.csv", "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(xs, ys, strict=True)))
    results = runs("DATA d.csv; LET p = 1; FIT y = a*x^p; SWEEP p = 1:3 STEPS 3")
    assert [run["x"][0] for run in results] == pytest.approx([xs**p @ ys / (xs**p @ xs**p) for p in (1, 2, 3)])
    assert all(run["errors"][0] > 0 for run in results)


def test_a_simulator_gets_the_constant_and_each_run_has_the_whole_budget():
    write("model.py", SIMULATOR)
    script = "SIMULATOR model.py:run; LET load = 1; MINIMIZE cost; SUBJECT TO size <= 4; BUDGET 60"
    results = runs(f"{script}; SWEEP load = 2:6 STEPS 3")
    assert [run["f"] for run in results] == pytest.approx([0, 0.5, 4.5], abs=1e-3)
    assert sum(run["evaluations"] + run["extra_evaluations"] for run in results) == len(loaded_model().calls)


@pytest.mark.parametrize("problem", [CORNER, "LET c = 1; MINIMIZE (x - sqrt((c - 3)^2 - 1))^4 + y^2"])
@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_a_paused_sweep_goes_on_in_the_same_session_or_after_a_resume(problem, iterations):
    line = "SWEEP c = 1:6 STEPS 6"
    whole = without_extras(runs(f"{problem}; {line}"))
    paused = f"{problem}; {line} UPTO {iterations}"
    assert len(runs(paused)) < 6 and without_extras(exported(f"{paused}; {line}")) == whole
    converse(paused, "--job", "a.job")
    finished = interopt("resume", "a.job", "--plain", typed=f"{line}\nEXPORT out.json\nSAVE saved.opt\n")
    assert f"{line} goes on where it was" in finished.out and "LET c = 1 sets it back" in finished.out
    assert without_extras(json.loads(Path("out.json").read_text())["runs"]) == whole
    assert without_extras(interopt("replay", "saved.opt", "--json").runs) == whole


def test_a_resumed_job_shows_its_sweep_again():
    def report(out):
        return out[out.index("SWEEP OF") : out.rindex("at k =")]

    family = "LET c = 1; MINIMIZE sum((x[k] - k)^2, k, 2, 5); SUBJECT TO x[k]^2 <= c FOR k = 2:5"
    first = converse(f"{family}; SWEEP c = 1:30 STEPS 4", "--job", "a.job").out
    assert "no longer active: x[k]^2 <= c at k = 2, x[k]^2 <= c at k = 3." in report(first)
    assert report(interopt("resume", "a.job", "--plain", typed="PLOT SWEEP\n").out) == report(first)


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("SWEEP", "a name and a range"),
        ("SWEEP c = 1:2:3", "a name and a range"),
        ("SWEEP cc = 1:2", "Did you mean c?"),
        ("SWEEP c = 2:2", "too narrow"),
        ("SWEEP c = 1:x", "must be a number"),
        ("SWEEP c = 1:2 STEPS 1", "from 2 to 1000"),
        ("SWEEP c = 1:2 STEPS", "A number is missing"),
        ("SWEEP c = 1:2 STEP 0.5", "only STEPS"),
        ("SWEEP c = 1:2, by 0.5", "only STEPS"),
        ("SWEEP c = 1:100 STEPS 3 LOG", "LET c = 10^power"),
        ("NEW RUN FROM 1", "no run"),
        ("SOLVE; NEW RUN FROM 2", "run's number"),
        ("SWEEP y = 0:3", "outside its bounds"),
        ("LET d = x + 1; SWEEP d = 1:2", "d is no constant"),
        ("LET d = 1; SWEEP d = 1:2", "does not use d"),
        ("PLOT SWEEP", "no sweep"),
    ],
)
def test_refusals(typed, said):
    assert said in replay(f"{CORNER}; {typed}").err


@pytest.mark.parametrize(
    "script",
    [
        f"{CORNER}; SOLVE; SWEEP c = 1:6 STEPS 3",
        "LET c = 0; MINIMIZE x - log(x - c) + sqrt((c - 20)^2 - 1); SWEEP c = 0:30 STEPS 4",
        "LET c = 0; MINIMIZE (x - c)^2 + (x - c)^3/3; START x = c + 1; SWEEP c = 0:10 STEPS 3",
        "LOAD rosenbrock; FIX x1 = 2; SWEEP x1 = 0:1 STEPS 3",
    ],
)
def test_an_interrupt_at_any_moment_loses_nothing(script, monkeypatch):
    *opening, line = script.split("; ")
    whole, checks, due = without_extras(runs(script)), itertools.count(), -1

    def check(self):
        if next(checks) == due:
            raise Paused

    monkeypatch.setattr(Interrupts, "check", check)
    converse("; ".join(opening))
    first, checks = next(checks), itertools.count()
    converse(script)
    for due in np.linspace(first, next(checks) - 1, 7).astype(int):  # noqa: B007  (`check` reads it)
        checks = itertools.count()
        finished = converse(f"{script}; {line}; EXPORT out.json; SAVE saved.opt")
        assert "Paused in run" in finished.out
        assert without_extras(json.loads(Path("out.json").read_text())["runs"]) == whole
        assert without_extras(interopt("replay", "saved.opt", "--json").runs) == whole
