"""What a newcomer types at an indexed model: a family's bare name, STEP, and tables from pandas."""

import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import converse, exported, interopt, last_run, replay, runs, write

from interopt.render.families import MapPicture
from interopt.render.spans import plain
from interopt.store.jobs import folder

CONTROL = (
    "LET N = 40; LET x[0] = 1; MINIMIZE sum(x[k]^2 + u[k]^2, k, 1, N)/N; SUBJECT TO x[k] = x[k-1] + u[k]/N FOR k = 1:N"
)


def values(run, base):
    return [value for name, value in zip(run["variables"], run["x"], strict=True) if name.startswith(base)]


def said(script):
    finished = converse(script)
    return " ".join((finished.out + finished.err).split())


@pytest.mark.parametrize("line", ["STEP 2", "GO 2,0"])
def test_a_large_model_is_stepped_by_interior_and_its_saved_script_too(line):
    assert "picks INTERIOR" in (text := said(f"{CONTROL}; {line}; SAVE again.opt")) and "BARRIER WEIGHT" in text
    assert interopt("replay", "again.opt", "--json").runs[-1]["method"] == "AUTO"


@pytest.mark.parametrize("choice", ["CONDITION D-F-P", "CONDITION GOLDEN", "SET R=0.5", "LET N = 4"])
def test_a_choice_or_a_small_model_keeps_the_default_method(choice):
    assert last_run(f"{CONTROL}; {choice}; STEP")["method"] == "D-F-P"


def test_a_large_model_without_for_keeps_the_default_method():
    assert last_run("MINIMIZE sum((x[k] - k)^4, k, 1, 400); STEP")["method"] == "D-F-P"


def test_kinks_in_a_large_model_are_warned_of_once():
    model = CONTROL.replace("u[k]^2", "abs(u[k])")
    assert said(f"{model}; STEP; STEP; NEW RUN REPEAT; STEP").count("-t[k] <= r[k] <= t[k]") == 1
    assert "kinks" not in said(f"{CONTROL}; STEP") + said(f"{model}; LET N = 4; STEP")


@pytest.mark.parametrize(("start", "expected"), [("u = 0.25", 0.25), ("u = 1/N", 0.02), ("u = 3; START u = 4", 4)])
def test_the_start_of_a_whole_family_holds_when_it_grows(start, expected):
    run = last_run(f"{CONTROL}; START {start}; START u[2] = 7; LET N = 50")
    assert values(run, "u") == [expected, 7, *[expected] * 48] and values(run, "x") == [1] * 50


@pytest.mark.parametrize(
    ("lines", "held"),
    [
        ("FIX u", dict.fromkeys(range(1, 41), 1)),
        ("FIX u = 0", dict.fromkeys(range(1, 41), 0)),
        ("FIX u[k] = k/10 FOR k = 1:3", {1: 0.1, 2: 0.2, 3: 0.3}),
        ("FIX u[k] FOR k = 1:5; RELEASE u[k] FOR k = 3:N", {1: 1, 2: 1}),
        ("FIX u[3] = 2; RELEASE u", {}),
    ],
)
def test_fix_and_release_take_families(lines, held):
    run = exported(f"{CONTROL}; {lines}; SOLVE; SAVE again.opt")[-1]
    assert run["outcome"] == "minimum"
    assert {k: value for k, value in enumerate(values(run, "u"), 1) if value > -1e-9 and k < 40} == {
        k: value for k, value in held.items() if k < 40
    }
    assert interopt("replay", "again.opt", "--json").runs[-1]["x"] == run["x"]


def test_a_bare_family_is_printed_and_elsewhere_explained():
    assert "x[0] = 1 x[1] = 1" in said(f"{CONTROL}; PRINT x")
    assert "such as u[1]." in said(f"{CONTROL}; WATCH 2*u")


def test_a_constraint_on_a_bare_family_makes_no_variable_in_silence():
    refused = replay(f"{CONTROL}; SUBJECT TO u >= -0.5")
    assert refused.status == 2 and "write u[k], and add FOR k = 1:40" in " ".join(refused.err.split())
    assert "u is a variable of its own" in said(f"{CONTROL}; SUBJECT TO u[k] <= u FOR k = 1:N")
    assert last_run("MINIMIZE sum(u[k]^2, k, 1, 2); SUBJECT TO u >= 0")["variables"] == ["u", "u1", "u2"]


@pytest.mark.parametrize(
    ("text", "shape", "remark"),
    [
        ("0,1,2,3\n5,6,7,8\n9,8,7,6\n", "2 rows and 4", "is left out"),
        (",0,1,2,3\na,5,6,7,8\nb,9,8,7,6\n", "2 rows and 4", "is left out"),
        ("a,b,c,d\n0,1,2,3\n9,8,7,6\n", "2 rows and 4", ""),
        ("0,1,2,3\n1,0,1,2\n2,1,0,1\n3,2,1,0\n", "4 rows and 4", "taken for data"),
        ("0,1\n1,2\n2,0\n", "3 rows and 2", "taken for data"),
        ("0\n0.5\n0.7\n", "3 rows and 1", "taken for data"),
        ("#0\n0.5\n0.7\n", "2 rows and 1", ""),
    ],
)
def test_the_column_numbers_that_pandas_writes(text, shape, remark):
    told = said(f"DATA {write('c.csv', text)} AS C")
    assert shape in told and remark in told and ("first row" in told) == bool(remark)


def test_an_infeasible_end_counts_the_bounds_that_hold_it():
    told = said(f"{CONTROL}; SUBJECT TO -0.5 <= u[k] <= 0.5 FOR k = 1:N; LET x[N] = 0; SOLVE")
    assert "infeasible" in told and "u[1:40]: 40 at lower bounds, 0 at upper" in told


def test_a_swept_element_still_moves_with_its_subscript():
    script = f"{CONTROL}; LET N = 4; LET x[N] = 2; SWEEP x[N] = 1:3 STEPS 2"
    assert "x[N] = 3 from now on. LET x[N] = 2 sets it back." in said(script)
    assert runs(f"{script}; LET N = 6; SOLVE")[-1]["x"] == pytest.approx(
        last_run(f"{CONTROL}; LET N = 6; LET x[N] = 3; SOLVE")["x"]
    )


def test_errors_give_a_family_one_line():
    told = said("MINIMIZE (a - 1)^2 + sum(((t[k] - k)/k)^2, k, 1, 20); SOLVE; SET ERRORDEF=1; ERRORS; ERRORS t[3]")
    assert "t[1:20] 1 to 20 1 to 20 a 1 1" in told and "t[3] 3 3" in told and "t7" not in told.partition("STRONGEST")[0]


def test_each_link_of_a_chain_is_named_by_its_own_text():
    told = said("MAXIMIZE r; SUBJECT TO r <= x <= 1 - r; SOLVE")
    assert "r <= x 0 0.5 x <= 1 - r 0 0.5" in told


def test_a_swept_variable_has_no_trade_off_curve():
    assert "Trade-off" not in said("MINIMIZE (x - w)^2 + w; SUBJECT TO 0 <= w <= 9; SWEEP w = 1:2 STEPS 2")


def test_a_fit_that_has_lost_its_digits_is_no_minimum_of_global():
    t = np.linspace(0, 15, 120)
    np.savetxt(Path("d.csv"), np.column_stack([t, 2 * np.sin(3.1 * t + 0.5) * np.exp(-t / 20)]), header="t y")
    told = said("DATA d.csv; FIT y = a*sin(5*t + p)*exp(-d*t); START a=-3.7, d=1, p=2.6; GLOBAL 3000")
    assert "MINIMA MET" in told and "e+" not in told.partition("MINIMA MET")[2]


def test_the_csv_of_a_sweep_has_its_constant():
    replay("LET c = 1; MINIMIZE (x - c)^2; SWEEP c = 2:3 STEPS 2; EXPORT s.csv")
    rows = list(csv.DictReader(Path("s.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert {(row["run"], float(row["c"])) for row in rows} == {("1", 2), ("2", 3)}


def test_a_map_with_few_rows_keeps_every_lone_value_unmarked():
    values = np.zeros((60, 20))
    values[3 * np.arange(20) + 1, np.arange(20)] = 1
    places = np.arange(values.size).reshape(values.shape)
    fields = {"values": values.ravel(), "at_bound": values.ravel() == 0, "elements": places}
    shown = SimpleNamespace(across=np.arange(20), up=np.arange(60), **fields)
    picture = MapPicture(shown, 70, 12, has_colour=False)
    drawn = [plain(line)[-picture.chart.columns :] for line in picture.chart.lines][: picture.chart.rows]
    assert all(max(cells, key=str.isdigit).isdigit() for cells in zip(*drawn, strict=True))


def test_two_sessions_that_choose_one_name_for_their_jobs_both_keep_them(monkeypatch):
    choose, taken = folder.new_path, []

    def beaten_to_it(label):
        path = choose(label)
        if not taken:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("another's")
            taken.append(path)
        return path

    monkeypatch.setattr(folder, "new_path", beaten_to_it)
    assert "WARNING" not in said("LOAD wood; STEP")
    assert taken[0].read_text() == "another's" and len(folder.saved_paths()) == 2
