"""What the reports of a large model say."""

import pytest
from support import converse, last_run, write

CONTROL = (
    "LET N = 40; LET x[0] = 1; MINIMIZE sum(x[k]^2 + u[k]^2, k, 1, N)/N; SUBJECT TO x[k] = x[k-1] + u[k]/N FOR k = 1:N"
)


def test_only_variables_that_exist_are_said_to_be_fixed():
    script = f"{CONTROL}; FIX u[30] = 0.3; SOLVE"
    assert "This is with u[30] fixed." in last_run(script)["message"]
    assert "fixed" not in last_run(f"{script}; LET N = 20; SOLVE")["message"]


def test_a_kinked_model_that_stalls_is_told_how_to_restate_it():
    run = last_run(f"{CONTROL.replace('u[k]^2', 'abs(u[k])')}; LET N = 100; START u = 0; SOLVE")
    assert run["outcome"] == "stalled" and "-t[k] <= r[k] <= t[k]" in run["message"]


def test_problem_sums_up_the_start_of_a_family():
    assert "x[1:200] = 1" in converse("MINIMIZE sum((x[k] - k)^2, k, 1, 200); PROBLEM").out


def test_a_method_that_is_too_small_names_the_line_to_type():
    finished = converse(f"{CONTROL}; LET N = 1500; CONDITION BFGS")
    assert "Type SOLVE, or CONDITION INTERIOR." in " ".join((finished.out + finished.err).split())


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!"])
def test_a_first_row_without_its_number_keeps_its_place_in_a_table(cell):
    name = write("r.csv", f"name,r\nA,{cell}\nB,0.25\nC,1.75\nD,3\n")
    assert last_run(f"DATA {name} AS r; MINIMIZE (x - r[2])^2; SOLVE")["x"] == pytest.approx([0.25])
