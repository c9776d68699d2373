"""Penalties, SUMT and FLOW, against Guirguis 1976, Fiacco and McCormick 1968 and Esterby 1970."""

from itertools import pairwise

import numpy as np
import pytest
from support import KNOWN, converse, interopt, last_run, replay, runs, without_extras

from interopt import minimize
from interopt.engine.penalties import PENALTIES
from interopt.engine.run import Run
from interopt.engine.settings import Settings
from interopt.engine.studies.sumt import PenalizedMinimum, extrapolated
from interopt.session.commands.problem import catalogue_draft

WEIGHTED = ["INVERSE", "LOG", "EXTERIOR", "MIXED"]


def test_the_barrier_minima_of_fuel():
    assert last_run("LOAD fuel; 10; .; .; .")["penalized"] == pytest.approx(97.2614, abs=5e-5)
    results = runs("LOAD fuel; 10; GO 0,0; NEW RUN CONTINUE R=1; GO 0,0; NEW RUN; 0.1; CONTINUE; .; GO 0,0")
    assert [run["r"] for run in results] == [10, 1, 0.1]
    assert [run["penalized"] for run in results] == pytest.approx([97.2609, 14.6286, 4.80342], rel=4e-6)
    assert results[-1]["x"] == pytest.approx([21.954, 0.26197, 0.28738], rel=3e-5)


@pytest.mark.parametrize("method", ["NEWTON", "D-F-P", "F-R"])
def test_the_barrier_minimum_of_colville(method):
    run = last_run(f"LOAD colville; CONDITION {method}; INITIAL RESTRT=6; GO 0,0")
    assert run["penalized"] == pytest.approx(6.919352, abs=1e-6)
    assert run["x"] == pytest.approx([0.17635, 0.25755, 0.28894, 0.56987, 0.42708], abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "added"),
    [
        ("INVERSE", 4 / 2 + 9 / 2),
        ("LOG", -4 * np.log(2) + 9 / 4),
        ("EXTERIOR", 9 / 4),
        ("MIXED", -4 * np.log(2) + 9 / 4),
    ],
)
def test_each_penalty_adds_its_formula(kind, added):
    run = last_run(f"MINIMIZE x*y; SUBJECT TO x^2 >= 2; SUBJECT TO x + y = 0; START 2, 1; PENALTY {kind}; SET R=4")
    assert run["penalized"] - run["f"] == pytest.approx(added)


@pytest.mark.parametrize("kind", PENALTIES)
def test_a_penaltys_gradient_agrees_with_its_values(kind):
    draft = catalogue_draft("beale-quadratic")
    tools = Run(draft.problem, draft.start, Settings(penalty_kind=kind, penalty_weight=0.3)).objective()
    tools.evaluator.keeps_bounds = False
    # Within the boundary zone; or outside, for the penalties that allow it.
    x = np.array([1.0, 0.99, 0.5]) + 0.1 * (kind in ("EXTERIOR", "HEAVISIDE", "TOLERANCE"))
    if kind == "HEAVISIDE":
        tools.penalty.penalty_state = (0.0, *tools.penalty.penalty_state[1:])
    slopes = [(tools.at(x + move).f - tools.at(x - move).f) / 2e-7 for move in 1e-7 * np.eye(3)]
    assert tools.with_gradient(tools.at(x)).g == pytest.approx(slopes, rel=1e-5)


def test_tables_show_f_and_the_penalized_value_and_displays_shade_infeasible_ground():
    out = replay("LOAD fuel; 10; GO 1,1; G; .; TABLE").out
    assert "░" in out and out[out.index("PENALIZED  VIOLATION") :].splitlines()[1].split()[3:5] == [
        "6.283944",
        "97.26142",
    ]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, kind) for name in ("fuel", "rosen-suzuki", "beale-quadratic", "colville") for kind in WEIGHTED),
        ("equilibrium", "MIXED"),
    ],
)
def test_sumt_reaches_the_solution(name, kind):
    results = runs(f"LOAD {name}; PENALTY {kind}; SUMT")
    assert results[-1]["f"] == pytest.approx(KNOWN[name]["best"], abs=1e-5) and results[-1]["outcome"] == "minimum"
    assert [later["r"] / earlier["r"] for earlier, later in pairwise(results)] == pytest.approx(
        [0.1] * (len(results) - 1)
    )


@pytest.mark.parametrize(("kind", "exponent"), [("INVERSE", 0.5), ("LOG", 1)])
def test_extrapolation_gains_accuracy(kind, exponent):
    results = runs(f"LOAD rosen-suzuki; PENALTY {kind}; SET R=0.1; SUMT")[:5]
    minima = [PenalizedMinimum(run["r"], np.array(run["x"]), run["f"], 0) for run in results[:4]]
    x, f = extrapolated(minima, 0.0, exponent)
    assert np.linalg.norm(x - [0, 1, 2, -1]) < np.linalg.norm(minima[-1].x - [0, 1, 2, -1]) / 20
    assert abs(f + 44) < abs(minima[-1].objective + 44) / 20
    # Each run starts where the earlier ones say that it will end.
    start, end = np.array(results[4]["history"][0]["x"]), np.array(results[4]["x"])
    assert np.linalg.norm(start - end) < np.linalg.norm(minima[-1].x - end) / 20


def test_sumt_estimates_the_multipliers_and_shows_its_trajectory():
    assert last_run("LOAD rosen-suzuki; SUMT 100")["multipliers"] == pytest.approx([1, 0, 2], abs=1e-3)
    assert "F AT R = 0" in replay("LOAD fuel; CONDITION SQP; SUMT").out


def test_sumt_finds_an_interior_point_or_says_that_there_is_none():
    assert last_run("LOAD annulus; SUMT")["f"] == pytest.approx(-1, abs=1e-6)
    assert last_run("MINIMIZE x + y; SUBJECT TO x^2 + y^2 <= 1; SUBJECT TO x + y >= 3; SUMT")["outcome"] == "infeasible"


def test_sumt_recovers_from_an_r_at_which_the_penalty_is_unbounded():
    assert last_run("LOAD parcel; PENALTY EXTERIOR; SET R=10; SUMT")["f"] == pytest.approx(3456, abs=1e-3)


def test_a_paused_sumt_goes_on_as_if_never_stopped():
    assert without_extras(runs("LOAD fuel; SUMT UPTO 25; SUMT")) == without_extras(runs("LOAD fuel; SUMT"))


def test_the_r_that_sumt_left_does_not_spoil_a_new_start():
    assert last_run("LOAD fuel; SUMT; NEW RUN REPEAT; STEP")["r"] == 1


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("LOAD wood; SUMT", "has none"),
        ("LOAD fuel; SUMT 1", "1.1 or more"),
        ("LOAD fuel; PENALTY ZONE; SUMT", "has no R"),
        ("PENALTY LOGG", "Did you mean LOG?"),
    ],
)
def test_refusals(typed, said):
    assert said in converse(typed).out


def test_sumt_from_the_command_line_and_from_python():
    assert interopt("solve", "fuel", "--method", "SUMT", "--json").runs[-1]["f"] == pytest.approx(
        KNOWN["fuel"]["best"], abs=1e-6
    )
    result = minimize("x^2 + y^2", [2, 2], method="SUMT", constraints="x + y >= 2", options={"penalty": "LOG"})
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "by_zone", "by_barrier"),
    [("parcel", 3455.999, 3455.975), ("rosen-suzuki", -43.95, -43.944), ("beale-quadratic", 0.111186, 0.111112)],
)
def test_rfp_does_as_well_as_printed(name, by_zone, by_barrier):
    for commands, printed in (("PENALTY ZONE; GO 0,0", by_zone), ("SUMT", by_barrier)):
        run = last_run(f"LOAD {name}; CONDITION RFP; {commands}")
        assert run["violation"] == 0 and abs(run["f"] - KNOWN[name]["best"]) <= abs(printed - KNOWN[name]["best"])


@pytest.mark.parametrize(
    ("kind", "method", "error"),
    [("HEAVISIDE", "D-F-P", 1e-7), ("HEAVISIDE", "RFP", 1e-6), ("ZONE", "NEWTON", 1e-6), ("TOLERANCE", "RFP", 1e-2)],
)
def test_the_staged_penalties_close_in_on_the_solution(kind, method, error):
    run = last_run(f"LOAD beale-quadratic; PENALTY {kind}; CONDITION {method}; GO 0,0")
    assert run["f"] == pytest.approx(1 / 9, abs=error) and run["violation"] < 1e-8


def test_flow_follows_the_differential_equation():
    out = replay("MINIMIZE x^2 + 3*y^2; CONDITION FLOW; SET ACCURACY=1e-6; STEP 500; EXPORT a.json").out
    time, x = (
        float(out.split("TIME = ")[1].split()[0]),
        last_run("MINIMIZE x^2 + 3*y^2; CONDITION FLOW; SET ACCURACY=1e-6; STEP 500")["x"],
    )
    assert time > 0.1 and x == pytest.approx([np.exp(-2 * time), np.exp(-6 * time)], rel=2e-3)


@pytest.mark.parametrize("name", ["colville", "fuel"])
def test_flow_lowers_r_by_itself(name):
    run = last_run(f"LOAD {name}; CONDITION FLOW; GO 0,0")
    assert (run["outcome"], run["f"]) == ("minimum", pytest.approx(KNOWN[name]["best"], abs=1e-6)) and run["r"] < 1e-12
