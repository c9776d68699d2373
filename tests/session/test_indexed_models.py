"""FOR, elements and tables, as a user types them."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support import KNOWN, converse, interopt, last_run, replay, write

from interopt.session.commands.problem import catalogue_draft

GRID = (
    "LET N = 3; LET u[i, 0] = i FOR i = 0:N; LET u[0, j] = 0 FOR j = 1:N; "
    "MINIMIZE sum(sum((u[i, j] - u[i, j-1])^2 + (u[i, j] - u[i-1, j])^2, j, 1, N), i, 1, N)"
)


def start_of(script):
    run = last_run(script)
    return dict(zip(run["variables"], run["x"], strict=True))


def test_the_catalogue_minima_are_those_of_the_theory():
    slopes = np.arange(40) - 19.5
    tension = brentq(lambda c: np.sum(0.05 / np.hypot(1, c * slopes)) - 1, 0, 10)
    heights = np.cumsum(0.05 * tension * slopes / np.hypot(1, tension * slopes))
    assert KNOWN["chain"]["best"] == pytest.approx(heights.sum() / 40, abs=1e-10)
    steps = np.minimum(np.arange(33), 32 - np.arange(33))
    time = brentq(lambda t: t / 32 * np.minimum(0.5, t / 32 * steps).sum() - 1, 1, 5)
    assert KNOWN["trolley"]["best"] == pytest.approx(time, abs=1e-10)


def test_a_family_is_one_constraint_and_limits_on_elements_are_bounds():
    problem = catalogue_draft("trolley").problem
    assert [each.family.size for each in problem.constraints] == [32, 32]
    assert problem.constraints[0].label_of(2, 32) == "v[k] = v[k-1] + h*force[k] at k = 3"
    assert (problem.bounds.lower[:33] == [-1] * 32 + [0.1]).all() and (problem.bounds.upper[33:64] == 0.5).all()


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        (
            "MINIMIZE a; SUBJECT TO u[i, j] >= 10*i + j FOR i = 1:2, j = 1:i",
            {"a": 1, "u1_1": 11, "u2_1": 21, "u2_2": 22},
        ),
        ("MINIMIZE t; SUBJECT TO t >= k^2 FOR k = 1:3", {"t": 9}),
        ("LET x[0] = 5; MINIMIZE x1; SUBJECT TO -k*2 - x[k]/2 <= -2 - 3*k for k = 0:2", {"x1": 6, "x2": 8}),
        ("MINIMIZE u[10, 2] + u[2, 10] + u[2, 9]; START u[2, 10]=3, u10_2=4", {"u2_9": 1, "u2_10": 3, "u10_2": 4}),
        ("MINIMIZE sum(x[k], k, 0, 3); LET x[k] = 0 FOR k = 1:2; START x[k] = k/2 FOR k = 0:3", {"x0": 0, "x3": 1.5}),
        ("LET N = 2; START x[N] = 2*N; MINIMIZE x1 + x2", {"x1": 1, "x2": 4}),
        ("LET c = 2; MINIMIZE a + b; START sqrt(2*c), -c", {"a": 2, "b": -2}),
        ("MINIMIZE a + b; START a = pi/2, b = max(1, 3)", {"a": math.pi / 2, "b": 3}),
        ("MINIMIZE a + b; START 1 -2", {"a": 1, "b": -2}),
        ("MINIMIZE FOR; SUBJECT TO FOR >= k FOR k = 1:2; LET g = 2*FOR", {"FOR": 2}),
        ("LET d[k] = x[k+1] - x[k] FOR k = 1:9; MINIMIZE sum(d[k], k, 1, 2)", {"x1": 1, "x2": 1, "x3": 1}),
        ("LET n = 1; MINIMIZE x1 + x2 + x3; LET x[n + 3] = 0; LET n = -1", {"x1": 1, "x3": 1}),
        (
            "LET N = 2; MINIMIZE sum(x[k], k, 1, N); START x[k] = k/N FOR k = 1:N; START x1=7; LET N = 4",
            {"x1": 7, "x2": 0.5, "x3": 0.75, "x4": 1},
        ),
    ],
)
def test_variables_bounds_and_starts(script, expected):
    assert list(start_of(script).items()) == list(expected.items())


@pytest.mark.parametrize(
    ("lets", "expected"),
    [
        ("LET c[k] = k FOR k = 1:3; LET c[2] = 10", 14),
        ("LET c[2] = 10; LET c[k] = k FOR k = 1:3", 6),
        ("LET c[2] = 5; LET c[k] = k FOR k = 1:3; LET c2 = 10", 14),
        ("LET c[k] = 1 FOR k = 1:3; LET c[k] = 2 FOR k = 3:3; LET c[k] = 5 FOR k = 1:3", 15),
        ("LET square = j^2; LET c[j] = square FOR j = 1:3", 14),
        ("LET f[0] = 0; LET f[k] = f[k-1] + k FOR k = 1:3000; LET c[k] = f[1000*k] FOR k = 1:3", 7_003_000),
        ("LET c[k] = c[k+1] + c[k+2] FOR k = 1:8; LET c[k] = 1 FOR k = 9:10", 55 + 34 + 21),
        ("LET c[0] = 1; LET b[k] = 2*c[k-1] FOR k = 1:3; LET c[k] = b[k] + 1 FOR k = 1:3", 3 + 7 + 15),
    ],
)
def test_families_of_lets(lets, expected):
    assert last_run(f"{lets}; MINIMIZE t*sum(c[k], k, 1, 3)")["f"] == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("SUBJECT TO x[j] >= 0 FOR k = 1:3", "j is neither a counter nor a LET constant"),
        ("SUBJECT TO x[k] >= 0 FOR k = 1:t", "t is neither a counter"),
        ("SUBJECT TO x[k] >= 0 FOR k = 3:1", "range of k is empty"),
        ("SUBJECT TO x[k/2] >= 0 FOR k = 1:3", "whole number, not 0.5"),
        ("SUBJECT TO x[k-2] >= 0 FOR k = 1:3", "0 or more, not -1"),
        ("SUBJECT TO x[k] >= 0 FOR k = 1:1e9", "the limit is 1,000,000"),
        ("SUBJECT TO x[i] >= j FOR i = 1:1e5, j = 1:1e5", "10,000,000,000 times"),
        ("SUBJECT TO y[k] >= 0 FOR k = 1:1e6", "100,000 variables"),
        ("SUBJECT TO sum(x[j], j, 1, 2000) >= k FOR k = 1:2000", "million terms"),
        ("SUBJECT TO -k <= t^2 <= k FOR k = 1:600000", "1,000,000 constraints"),
        ("SUBJECT TO x[k] >= 1 FOR k = 0:3", "At k = 0, the constraint x[k] >= 1 has no variable"),
        ("SUBJECT TO x[k] >= 0 FOR k = 1:2:9", "goes up by 1"),
        ("SUBJECT TO x[k] >= 0 FOR k = 1:2, k = 1:2", "counter already"),
        ("SUBJECT TO x[k] >= 0 FOR k in 1:2", "An = belongs here"),
        ("SUBJECT TO x[1][2] >= 0", "one pair of brackets"),
        ("SUBJECT TO t >= C[k, 1] FOR k = 1:3", "C[3, 1] is outside the table, which has 2 rows and 2 columns"),
        ("SUBJECT TO t >= C[2, 2]", "C[2, 2] has no value in c.csv"),
        ("SUBJECT TO t >= C[1]", "Write C[i, j]"),
        ("SUBJECT TO t >= C", "C is a table"),
        ("LET C[1, 1] = 2", "the table of c.csv"),
        ("DATA c.csv AS t", "t is a variable"),
        ("DATA c.csv AS 2", "cannot be the name"),
        ("LET a = k FOR k = 1:2", "both at k = 1 and at k = 2"),
        ("LET x[k] = x[3 - k] FOR k = 1:2", "defined by itself"),
        ("LET s[k] = s[k-1]^2 FOR k = 1:20000; PRINT s[20000]", "10,000 elements"),
        ("START x[k] = t FOR k = 1:3", "'t' is not a number"),
        ("START x[k] = 1/(k - 2) FOR k = 1:3", "x2 would be inf"),
        ("START x[0] = 1", "defined by LET"),
        ("START y[k] = 1 FOR k = 1:3", "no variable y1"),
    ],
)
def test_mistakes_are_named(line, cause):
    write("c.csv", "a,b\n1,2\n3,\n")
    finished = replay(f"DATA c.csv AS C; LET x[0] = 0; MINIMIZE t + sum(x[k], k, 0, 3); {line}", "--json")
    assert finished.status == 2 and cause in finished.err


def test_a_refused_line_leaves_no_variable_behind():
    said = converse("MINIMIZE a^2; SUBJECT TO b + x[k/2] >= 0 FOR k = 1:2; SUBJECT TO c >= 0").out
    assert "2 variables: a, c" in said


def test_a_member_without_variables_is_left_out():
    run = last_run("LET x[0] = 0; LET x[1] = 1; MINIMIZE x3^2; SUBJECT TO x[k] = x[k-1] + 1 FOR k = 1:3; SOLVE")
    assert (run["outcome"], run["x"]) == ("minimum", pytest.approx([2, 3]))


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 4\n",
        "a;b\n1,0;2,0\n3,0;4,0\n",
        ",a,b\na,1,2\nb,3,4\n",
        ",a,b\n0,1,2\n1,3,4\n",
        ",0,1\n0,1,2\n1,3,4\n",
    ],
)
def test_labels_of_a_table_are_not_counted(text):
    write("c.csv", text)
    assert last_run("DATA c.csv as C; MINIMIZE t*sum(sum(C[i, j]*10^(2*i + j - 3), j, 1, 2), i, 1, 2)")["f"] == 4321


def test_a_table_keeps_a_last_row_that_happens_to_be_a_total():
    write("c.csv", "1\n1\n2\n4\n8\n16\n32\n")
    assert last_run("DATA c.csv AS C; MINIMIZE t*C[7]")["f"] == 32


def test_a_file_whose_name_ends_like_the_clause_is_still_data():
    write("runs AS C", "x,y\n1,2\n2,4\n3,6\n")
    assert last_run("DATA runs AS C; FIT y = a*x; SOLVE")["x"] == pytest.approx([2])


def test_a_portfolio_has_the_weights_of_the_closed_form_and_follows_new_data():
    rng = np.random.default_rng(0)
    script = "DATA old.csv AS C; MINIMIZE sum(sum(C[i, j]*w[i]*w[j], j, 1, 6), i, 1, 6); "
    for name in ("old.csv", "new.csv"):
        covariance = np.cov(rng.normal(size=(6, 40)))
        np.savetxt(name, covariance, delimiter=",")
    weights = np.linalg.solve(covariance, np.ones(6))
    run = last_run(f"{script}SUBJECT TO sum(w[i], i, 1, 6) = 1; SOLVE; DATA new.csv AS C; SOLVE")
    assert run["x"] == pytest.approx(weights / weights.sum(), abs=1e-6)


def test_cells_as_indices_state_a_network():
    write("edges.csv", "from,to,length\n1,2,4\n1,3,1\n3,2,2\n2,4,1\n3,4,7\n")
    script = (
        "DATA edges.csv AS E; LET d[1] = 0; MAXIMIZE d[4]; SUBJECT TO d[E[e, 2]] <= d[E[e, 1]] + E[e, 3] FOR e = 1:5"
    )
    assert last_run(f"{script}; SOLVE")["f"] == pytest.approx(4)


def test_families_and_tables_serve_a_fit():
    write("d.csv", "x,y\n" + "".join(f"{x},{1 + 2 * x + 3 * x * x}\n" for x in range(6)))
    write("p.csv", "0\n1\n2\n")
    script = "DATA d.csv; DATA p.csv AS p; LET b[k] = a[k]*x^p[k] FOR k = 1:3; FIT y = sum(b[k], k, 1, 3)"
    run = last_run(f"{script}; SUBJECT TO a[k] <= a[k+1] FOR k = 1:2; START a[k] = k/2 FOR k = 1:3; SOLVE")
    assert run["x"] == pytest.approx([1, 2, 3], abs=1e-5)


def test_a_family_constrains_a_python_function_and_may_call_one():
    write("m.py", "x0 = [0, 0, 0]\ndef f(x):\n    return sum(x**2)\ndef gap(a, b):\n    return b - a\n")
    for constraint in ("x[k+1] - x[k]", "gap(x[k], x[k+1])"):
        run = last_run(f"LOAD m.py; USE m.py; SUBJECT TO {constraint} >= 1 FOR k = 1:2; SOLVE")
        assert run["x"] == pytest.approx([-1, 0, 1], abs=1e-5)


def test_a_family_limits_the_outputs_of_a_simulator():
    write("sim.py", "def m(a, b):\n    return {'s1': a + b, 's2': a - b, 'w': (a - 3)**2 + b*b}\n")
    run = last_run("SIMULATOR sim.py:m; MINIMIZE w; SUBJECT TO s[k] <= k FOR k = 1:2; SOLVE")
    assert run["x"] == pytest.approx([1.5, -0.5], abs=1e-4)


def test_elements_serve_as_names():
    finished = replay(
        f"{GRID}; WATCH u[N, N] - u[1, 0]; SOLVE; PRINT u[N, 0]; NEW RUN CONTINUE u[N, 1]=7; EXPECT u[3, N - 2] = 7"
    )
    assert finished.status == 0 and "u[N, 0] = 3" in finished.out


def test_an_element_can_be_fixed_and_drawn():
    script = f"{GRID}; FIX u[2, N]=5, u[1, 1]=4; RELEASE u[1, 1]; SOLVE; CONTOUR u[1, 1], u[N, N]; SLICE u[2, 2]"
    assert replay(f"{script}; EXPECT u[2, 3] = 5; EXPECT u[1, 1] < 4").status == 0


def test_reports_give_a_family_one_line():
    said = replay("LOAD trolley; PROBLEM; SOLVE").out
    for line in (
        "95 variables: force[1:32], T, v[1:31], x[1:31]",
        "LET x[0] = 0",
        "In all: 95 variables, 64 equations, 96 bounds.",
        "force[1:32] = 0",
        "v[k] = v[k-1] + h*force[k]: 32 equations, ",
        "force[1:32]: 6 at lower bounds, 6 at upper bounds",
        "v[1:31]: 19 at upper bounds",
    ):
        assert line in said
    said = replay("MINIMIZE t; SUBJECT TO x[k]^2 >= 20 - abs(k - 7) FOR k = 1:40; FIX t; INITIAL MXFE=1; STEP").out
    assert "x[k]^2 >= 20 - abs(k - 7): 26 of 40 active, worst violation 19 at k = 7" in said


def test_a_job_and_a_saved_script_keep_the_model():
    write("c.csv", "0.5\n2\n1\n")
    script = f"DATA c.csv AS low; {GRID}; SUBJECT TO u[i, i] >= low[i] FOR i = 1:N; START u[i, 1] = i/N FOR i = 1:N"
    whole = last_run(f"{script}; SOLVE; LET N = 2; SOLVE; SAVE saved.opt")
    assert interopt("replay", "saved.opt", "--json").runs[-1]["x"] == whole["x"]
    interopt("--plain", "--job", "kept.job", typed=f"{script}; STEP; END JOB\n".replace("; ", "\n"))
    write("c.csv", "")
    said = interopt("resume", "kept.job", "--plain", typed="LET N = 2\nPRINT u[1, 1], u[2, 0], low[2]\nSOLVE\n").out
    assert "u[1, 1] = 0.5   u[2, 0] = 2   low[2] = 2" in said and f"FUNC VALUE = {whole['f']:.7g}" in said


def test_families_hold_their_ends():
    draft = catalogue_draft("chain")
    across, down = draft.families
    assert (across.span, down.span, across.places[[0, 1, -1]].tolist()) == ("x[0:40]", "y[0:40]", [-1, 0, -1])
    assert across.values(draft.start) == pytest.approx(np.linspace(0, 1, 41))
