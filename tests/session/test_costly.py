"""Costly functions in the dialogue: AUTO's choice, measurements, workers, and pictures from a model."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, converse, exported, interopt, last_run, loaded_model, replay, write

from interopt.session.dialogue.port import SilentPort
from interopt.session.pictures import Map, Slices
from interopt.session.session import Session

ROUNDED = """
seen = []
x0, bounds = [2.0, 2.5], [(0, 3), (0, 4)]
def exact(x):
    return 3 + (x[0] - 1.1) ** 2 + 2 * (x[1] - x[0]) ** 2 + 0.05 * x[0] ** 4
def f(x):
    seen.append(tuple(x))
    return float(f"{exact(x):.5g}")
"""
EXPERIMENT = "MAXIMIZE ASK heat, hours; SUBJECT TO 20 <= heat <= 90; SUBJECT TO 1 <= hours <= 12; START 40, 3"


def true_yield(heat, hours):
    return 80 - ((heat - 65) / 10) ** 2 - ((hours - 8) / 2) ** 2


class Person(SilentPort):
    """Types the lines, and measures whatever is asked for."""

    def __init__(self, typed, seed=0):
        super().__init__()
        self.random, self.asked, self.shown = np.random.default_rng(seed), [], []
        self.session, self.typed = Session(self), typed.split("; ")
        self.session.is_opening = False
        self.session.converse()

    def show(self, display):
        self.shown.append(display)

    def ask(self, prompt):
        if prompt.text == "MEASURED VALUE?":
            cells = next(each for each in reversed(self.shown) if getattr(each, "heading", "") == "MEASURE F AT")
            self.asked.append([float(each.split(" = ")[1]) for each in cells[1]])
            return f"{true_yield(*self.asked[-1]) + 0.5 * self.random.normal():.2f}"
        return self.typed.pop(0) if self.typed else super().ask(prompt)


def test_an_experiment_reports_the_fitted_best_setting_and_its_script_replays():
    person = Person(f"{EXPERIMENT}; BUDGET 22; SOLVE; SAVE a.opt")
    run, replayed = person.session.job.runs[-1], interopt("replay", "a.opt", "--json").runs[-1]
    assert len(person.asked) == 22 and all(each == round(each, 2) for setting in person.asked for each in setting)
    assert (replayed["x"], replayed["evaluations"]) == (run.state.point.x.tolist(), 22)
    number, span = r"([\d.]+)", r" \(([\d.]+) to ([\d.]+)\)"
    said = re.search(
        f"setting is heat = {number}{span}, hours = {number}{span}, with f = {number} ± ([\\d.]*\\d)",
        replayed["message"],
    )
    heat, low, high, hours, _, _, value, error = map(float, said.groups())
    assert true_yield(heat, hours) > 79.5 and low < 65 < high and abs(value - true_yield(heat, hours)) < 3 * error < 1.5


def test_an_experiment_ends_without_asking_for_probes():
    person = Person(f"{EXPERIMENT}; SOLVE")
    assert person.session.job.runs[-1].termination.verdict.outcome == "stalled"
    assert len(person.asked) < 120 and all(each == round(each, 3) for setting in person.asked for each in setting)


def test_it_builds_on_values_given_in_advance_and_a_replay_on_no_more_than_those():
    settings = [(heat, hours) for heat in (30, 55, 80) for hours in (2, 6, 11)]
    given = "; ".join(f"MEASURED {heat}, {hours} = {true_yield(heat, hours)}" for heat, hours in settings)
    person = Person(f"{EXPERIMENT}; {given}; BUDGET 4; SOLVE; NEW RUN 50, 5; SOLVE; SAVE a.opt")
    assert true_yield(*person.asked[1]) > 77
    finished = interopt("replay", "a.opt", "--json")
    assert [run["x"] for run in finished.runs] == [run.state.point.x.tolist() for run in person.session.job.runs]
    assert "unanswered" not in finished.err


@pytest.mark.parametrize("name", ["measured", "measured-constrained"])
@pytest.mark.parametrize("first_line", [0, 1])
def test_a_released_script_of_measurements_goes_on_with_the_method_whose_points_they_are(name, first_line):
    lines = (ROOT / f"tests/fixtures/released-scripts/{name}.opt").read_text().splitlines()
    finished = replay("; ".join(lines[first_line:]), "--json")
    run, values = finished.runs[-1], [float(line.split("= ")[1]) for line in lines if line.startswith("MEASURED")]
    assert finished.err == "" and ("SIMPLEX" if name == "measured" else "SQP") in run["message"]
    assert run["iterations"] == int(lines[-1].split()[1]) and run["f"] in values and run["f"] < values[0]


def test_a_released_job_of_measurements_goes_on_with_simplex():
    shutil.copy(ROOT / "tests/fixtures/format-1/measured.job", "a.job")
    run = exported("NEW RUN 1, 1; CONDITION AUTO; STEP", "resume", "a.job")[-1]
    assert "SIMPLEX" in run["message"] and run["iterations"] == 1


def test_trust_builds_on_committed_iterations_but_not_on_pictures_or_undone_ones():
    write("model.py", ROUNDED)
    opening, rest = "BUDGET 40; CONDITION HOOKE; STEP 2", "CONDITION TRUST; STEP 3"
    plain = exported(f"{opening}; {rest}", "model.py")[-1]
    # With its own design it would begin with a call along each axis.
    assert plain["history"][3]["evaluations"] - plain["history"][2]["evaluations"] == 1
    detour = exported(f"{opening}; CONTOUR; YES; STEP 2; UNDO 2; {rest}", "model.py")[-1]
    converse(opening, "model.py", "--job", "a.job")
    assert plain["history"] == detour["history"] == exported(rest, "resume", "a.job")[-1]["history"]


def test_workers_get_a_batch_as_a_setting_that_is_saved():
    write("model.py", ROUNDED)
    typed = exported("BUDGET 21; SOLVE; SAVE a.opt", "model.py", "--workers", "2")[-1]
    assert "CONDITION AUTO\nSET BATCH=2\nSOLVE" in Path("a.opt").read_text()
    assert typed["evaluations"] == 21 and typed["iterations"] < 14
    assert interopt("replay", "a.opt", "--json").runs[-1]["history"] == typed["history"]


@pytest.mark.parametrize("method", ["AUTO", "HOOKE"])
def test_a_picture_from_the_model_costs_nothing_and_says_what_it_is(method):
    write("model.py", ROUNDED)
    person = Person(f"LOAD model.py; BUDGET 25; CONDITION {method}; GO 0,0; CONTOUR; MODEL; SLICE x1; M")
    model = loaded_model()
    assert len(model.seen) == 25
    contour_map, slices = (next(each for each in person.shown if isinstance(each, kind)) for kind in (Map, Slices))
    errors = contour_map.values - model.exact(np.meshgrid(contour_map.xs, contour_map.ys))
    assert contour_map.subject == slices.subject == "MODEL of f"
    assert np.nanmedian(np.abs(errors)) < 0.02 * np.nanmax(contour_map.values)


def test_no_model_is_offered_before_there_are_calls_to_fit():
    write("model.py", ROUNDED)
    finished = converse("BUDGET 25; CONTOUR; MODEL; NO; SOLVE; CONTOUR; MODEL", "model.py")
    assert finished.out.count("MODEL draws it") == 1 and "Answer YES or NO" in finished.out + finished.err
    assert "MODEL of f over x1" in finished.out


def test_the_end_of_a_budget_says_what_the_models_expect():
    write("model.py", ROUNDED)
    early, late = (last_run(f"LOAD model.py; BUDGET {calls}; SOLVE")["message"] for calls in (6, 30))
    assert "are likely to pay" in early and "are unlikely to pay" in late
    # The least value is 3.06, at (1, 1).
    assert float(re.search(r"expect f = (\S+)", late)[1]) == pytest.approx(3.06, abs=2e-4)
