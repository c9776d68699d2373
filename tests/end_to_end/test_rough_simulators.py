"""Simulators as they come: few digits in and out, and calls that fail by chance."""

import tempfile

import pytest
from processes import posix_only, program
from support import converse, last_run, write

BEAM = """
def beam(w=1.0, d=1.0):
    exact = {"weight": 7.8 * w * d, "stress": 6e3 / (w * d * d), "sag": 100 / (w * d**3) + 0.1 * d * d / w}
    return {name: float(f"{value:.5g}") for name, value in exact.items()}
"""
PROGRAM = """awk '{ w = $1; d = $2; if (int(w * 1e5 + d * 1e5) % 11 == 3) exit 3
printf "weight %.5g stress %.5g sag %.5g\\n", 7.8*w*d, 6e3/(w*d*d), 100/(w*d^3) + 0.1*d*d/w }' in.txt
"""
PROBLEM = "MINIMIZE weight + 10*sag; SUBJECT TO 1 <= d <= 10; SUBJECT TO 0.5 <= w <= 5; SUBJECT TO stress <= {}"


def least_cost(stress):
    """Along the limit, w = 6000 / (stress d²), so the cost is a/d + b d⁴."""
    a, b = 7.8 * 6e3 / stress + stress / 6, stress / 6e3
    return 1.25 * a / (a / (4 * b)) ** 0.2


@pytest.mark.parametrize("stress", [200, 250])
def test_a_formula_of_rounded_outputs_is_known_to_be_rounded(stress):
    write("model.py", BEAM)
    run = last_run(f"SIMULATOR model.py:beam; {PROBLEM.format(stress)}; BUDGET 70; SOLVE")
    assert (run["outcome"], run["f"]) == ("minimum", pytest.approx(least_cost(stress), abs=0.005))


@posix_only
@pytest.mark.parametrize("decimals", [2, 5])
def test_rounded_fields_and_chance_failures_still_give_a_minimum(decimals, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    program(PROGRAM)
    write("in.txt", f"{{w:.{decimals}f}} {{d:.{decimals}f}}\n")
    run = last_run(
        f"SIMULATOR ./sim; TEMPLATE in.txt; READ weight, stress, sag; {PROBLEM.format(200)}; BUDGET 80; SOLVE"
    )
    assert run["outcome"] == "minimum"
    assert run["f"] == pytest.approx(least_cost(200), abs=0.005 + 20 * 10.0**-decimals)


def test_stepping_a_simulator_wastes_no_budget_on_fine_differences():
    write("model.py", BEAM)
    run = last_run(f"SIMULATOR model.py:beam; {PROBLEM.format(250)}; BUDGET 40; STEP 20")
    assert run["f"] == pytest.approx(least_cost(250), rel=0.01)


def test_a_method_that_was_chosen_outlasts_a_simulator():
    write("model.py", BEAM)
    assert last_run("CONDITION D-F-P; SIMULATOR model.py:beam; MINIMIZE weight; STEP")["method"] == "D-F-P"


def test_an_experiment_that_ends_with_its_design_gives_the_fitted_best():
    text = converse("MAXIMIZE ASK t; SUBJECT TO 20 <= t <= 90; BUDGET 5; SOLVE; 5; 6; 7.2; 3; 4").out
    assert "The fitted best setting is t = " in text
    assert "was shown" not in text


def test_a_models_map_marks_failed_calls_apart_and_stars_no_guess():
    write(
        "model.py",
        BEAM.replace("    return", "    if d > 5:\n        return {'weight': None, 'stress': 1, 'sag': 1}\n    return"),
    )
    text = converse(f"SIMULATOR model.py:beam; {PROBLEM.format(250)}; START 2, 2; BUDGET 18; SOLVE; CONTOUR; MODEL").out
    assert "! failed calls" in text and "▲ fitted points" in text
    assert "* lowest" not in text
