"""GLOBAL, as a method and as a command, on functions whose lowest minima are published."""

import re

import numpy as np
import pytest
from support import converse, exported, interopt, last_run, loaded_model, replay, runs, without_extras, write

from interopt import minimize

WELLS = """
import numpy as np
calls = []
x0, bounds = [3.1, -4.2], [(-5, 5)] * 2
def f(x):
    calls.append(1)
    return float(np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))))
"""


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x)))


def eggholder(x):
    y = x[1] + 47
    return -y * np.sin(np.sqrt(abs(x[0] / 2 + y))) - x[0] * np.sin(np.sqrt(abs(x[0] - y)))


def said(script):
    return " ".join(replay(script).out.split())


def table_of(script):
    """The rows of the table of minima, without the counts."""
    rows = re.findall(r"^ *\d+× (.*)$", replay(script).out, re.MULTILINE)
    return np.array([row.split() for row in rows], float)


def test_it_finds_the_lowest_of_rastrigins_minima_and_claims_no_proof():
    run = last_run("LOAD rastrigin; GLOBAL 4000")
    assert run["outcome"] == "minimum" and run["x"] == pytest.approx([0] * 5, abs=1e-6) and run["evaluations"] <= 4000
    assert "no proof" in run["message"] and "bounds" not in run["message"]


@pytest.mark.parametrize(
    ("f", "start", "bounds", "least"),
    [
        (eggholder, [0, 0], [(-512, 512)] * 2, -959.64066),
        # The verdict at this kink costs more than is set aside for one.
        (ackley, [20] * 4, [(-30, 35)] * 4, 0),
        (lambda x: rastrigin(x - 1) if x.sum() > 1.5 else np.nan, [4, 4], [(-5, 5)] * 2, 0),
        (lambda x: np.sin(x[0]) + np.sin(10 * x[0] / 3), [3], [(2.7, 7.5)], -1.899599),
    ],
)
def test_published_minima_within_the_bounds_and_the_budget(f, start, bounds, least):
    seen, budget = [], 2000 * len(start)
    result = minimize(
        lambda x: seen.append(x.copy()) or f(x), start, method="GLOBAL", bounds=bounds, options={"maxfev": budget}
    )
    assert result.success and result.fun == pytest.approx(least, abs=1e-5)
    assert 0.9 * budget < len(seen) == result.nfev <= budget
    assert (np.min(seen, axis=0) >= np.array(bounds)[:, 0]).all() and (np.max(seen, axis=0) <= np.max(bounds, 1)).all()


def test_constraints_that_part_the_region_in_two():
    # Floudas and Pardalos's problem, which is g24 of the CEC 2006 set.
    run = last_run(
        "MAXIMIZE x + y; SUBJECT TO y <= 2*x^4 - 8*x^3 + 8*x^2 + 2; SUBJECT TO 0 <= x <= 3; SUBJECT TO 0 <= y <= 4; "
        "SUBJECT TO y <= 4*x^4 - 32*x^3 + 88*x^2 - 96*x + 36; START 0.1, 0.1; GLOBAL 1000"
    )
    assert run["outcome"] == "minimum" and run["f"] == pytest.approx(5.50801327) and run["violation"] < 1e-8


def test_a_fit_finds_a_frequency_far_from_its_start():
    write("d.csv", "t,y\n" + "\n".join(f"{t},{2 * np.sin(7.3 * t)}" for t in np.linspace(0, 10, 80)))
    run = last_run("DATA d.csv; FIT y = a*sin(w*t); START a=1, w=1; GLOBAL 600")
    assert run["outcome"] == "minimum" and run["f"] < 1e-15


def test_without_bounds_it_names_its_region_and_lists_each_of_himmelblaus_minima_once():
    script = "LOAD himmelblau; GLOBAL 1500"
    assert "the region that MULTISTART does: x from -5 to 5, y from -5 to 5" in said(script)
    assert "For want of bounds" in last_run(script)["message"]
    published = [[-3.779, -3.283], [-2.805, 3.131], [3, 2], [3.584, -1.848]]
    assert sorted(table_of(script)[:, 1:].tolist()) == published


def test_a_saddle_that_holds_the_first_run_is_not_listed():
    table = table_of("MINIMIZE x^2 - y^2 + y^4; START 1, 0; GLOBAL 600")
    assert sorted(table.tolist()) == [[-0.25, 0, -0.7071], [-0.25, 0, 0.7071]]


def test_maxima_are_listed_in_the_users_sign_and_without_a_held_variable():
    script = "MAXIMIZE c + x - (x^2 - 4)^2; START c=0, x=-2; FIX c=5; GLOBAL 500"
    wells = sorted(np.roots([-4, 0, 16, 1]))[::-2]
    assert table_of(script) == pytest.approx(np.array([[5 + x - (x * x - 4) ** 2, x] for x in wells]), abs=1e-3)
    assert "2 DISTINCT MAXIMA" in said(script) and last_run(script)["x"] == pytest.approx([5, wells[0]])


def test_a_minimum_near_the_start_does_not_hide_that_f_is_unbounded():
    assert last_run("MINIMIZE x^3 - 3*x + y^2; START 1, 1; GLOBAL")["outcome"] == "unbounded"


@pytest.mark.parametrize("lines", ["GLOBAL {}", "BUDGET {}; GLOBAL", "BUDGET {}; GLOBAL 900", "BUDGET 900; GLOBAL {}"])
def test_it_makes_no_call_beyond_either_limit(lines):
    write("model.py", WELLS)
    for calls in (1, 2, 17, 260):
        run = last_run(f"LOAD model.py; ITERATION; {lines.format(calls)}")
        assert calls * 0.6 < len(loaded_model().calls) == run["evaluations"] + run["extra_evaluations"] <= calls


def test_its_own_limit_does_not_hold_for_what_follows():
    cut, finished = last_run("LOAD wood; GLOBAL 9"), last_run("LOAD wood; GLOBAL 9; SOLVE")
    assert cut["outcome"] == "limit" and "SOLVE goes on" in cut["message"] and finished["outcome"] == "minimum"


def test_more_calls_go_on_with_the_search_and_another_seed_begins_a_new_one():
    [longer] = runs("LOAD himmelblau; GLOBAL 300; GLOBAL 700")
    first, again, other = runs("LOAD himmelblau; GLOBAL 300; GLOBAL 300; SET SEED=1; GLOBAL 300")
    assert 500 < longer["evaluations"] <= 700 and longer["history"][:9] == first["history"][:9]
    assert again["history"] == first["history"] != other["history"]


def test_a_pause_a_resume_and_a_saved_script_change_nothing():
    write("model.py", WELLS)
    whole = without_extras(exported("LOAD model.py; GLOBAL 1500"))
    # The last of these lie after the early verdict.
    for pause in (3, whole[0]["iterations"] // 2, whole[0]["iterations"] - 2):
        paused = exported(f"LOAD model.py; GLOBAL 1500 UPTO {pause}; SAVE saved.opt", "--job", f"{pause}.job")
        assert paused[0]["outcome"] == "stopped" and paused[0]["iterations"] == pause
        assert without_extras(interopt("replay", "saved.opt", "--json").runs) == without_extras(paused)
        assert without_extras(exported("UNDO 2; GLOBAL", "resume", f"{pause}.job")) == whole


def test_workers_change_nothing():
    write("model.py", WELLS)
    script = "LOAD model.py; GLOBAL 900"
    assert replay(script, "--json", "--workers", "2").runs == runs(script)


def test_why_tells_each_kind_of_iteration():
    count = last_run("LOAD himmelblau; GLOBAL 1200")["iterations"]
    told = said("LOAD himmelblau; CONDITION GLOBAL; SET CALLS=1200" + "; STEP; WHY" * count)
    kinds = ["from the start", "It hopped", "It scanned variable 2 of 2", "random starts", "of run 2 of CMA-ES"]
    assert all(kind in told for kind in [*kinds, "to polish"]) and "not stored" not in told


def test_the_command_its_prefixes_and_its_help():
    assert last_run("LOAD wood; G 2,0")["method"] == "D-F-P" and last_run("LOAD wood; GL 50")["method"] == "GLOBAL"
    assert "must be 1 or more" in converse("GLOBAL 0", "wood").out
    assert all(words in said("HELP GLOBAL") for words in ("GLOBAL [calls]", "CALLS = 0"))


def test_a_fit_lists_no_minimum_that_is_worse_than_a_model_of_zero():
    ts = np.linspace(0.2, 20, 60)
    ys = 2 * np.sin(3.1 * ts + 0.5) * np.exp(-0.05 * ts)
    write("d.csv", "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(ts, ys, strict=True)))
    out = replay("DATA d.csv; FIT y = a*sin(5*t + p)*exp(-d*t); GLOBAL 3000").out
    listed = [float(each) for each in re.findall(r"\d× +(\S+)", out)]
    assert listed and max(listed) <= ys @ ys * (1 + 1e-6)
