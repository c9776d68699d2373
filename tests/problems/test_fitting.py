"""DATA, FIT, LM and ERRORS, on data made here whose answers have closed forms."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from support import BUILT_IN, converse, interopt, last_run, replay, runs, without_extras, write

from interopt.problems.data.reader import read_table

T = np.arange(1, 25) / 4
COUNTS = np.round(90 * np.exp(-T / 1.5) - 3 + np.random.default_rng(0).normal(0, 0.5, len(T)), 4)
ROWS = [(repr(float(t)), repr(float(count))) for t, count in zip(T, COUNTS, strict=True)]
DECAY = "DATA data.csv; FIT counts = a*exp(-t/tau) + b; "


def table(separator=",", header=("t", "counts"), cell=str, rows=ROWS, end=""):
    return "".join(
        separator.join(row) + end + "\n" for row in [*[header] * bool(header), *(map(cell, row) for row in rows)]
    )


def commas(cell):
    return cell.replace(".", ",")


@pytest.fixture(autouse=True)
def the_clean_file(in_a_scratch_folder):
    write("data.csv", table())


VARIANTS = {
    "semicolons": table(";"),
    "tabs": table("\t"),
    "blanks": table("   ", cell=lambda cell: cell.rjust(9)),
    "commas and blanks": table(", "),
    "decimal commas": table(";", cell=commas),
    "decimal commas and tabs": table("\t", cell=commas),
    "decimal commas and blanks": table(" ", cell=commas),
    "quoted decimal commas": table(",", cell=lambda cell: f'"{commas(cell)}"'),
    "quotes": table(header=('"t"', '"counts"'), cell=lambda cell: f'"{cell}"'),
    "a BOM": table().encode("utf-8-sig"),
    "UTF-16": table("\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": ("Größe in µs\n" + table(";")).encode("cp1252"),
    "CRLF": table().replace("\n", "\r\n"),
    "CR": table().replace("\n", "\r"),
    "a title": "Decay of sample 7, taken on 3 May\n\n" + table(),
    "a padded title": "Decay;\nRun;7\n;\n" + table(";", cell=commas),
    "comments": "# made by hand\n% 1,2\n" + table().replace("\n2.0,", "\n# a pause\n2.0,"),
    "a commented header": "# " + table(" "),
    "Excel's sep line": "sep=;\n" + table(";"),
    "a row of units": table(rows=[("(s)", "(1/s)"), *ROWS]),
    "empty rows": table().replace("\n2.0,", "\n\n,\n2.0,") + "\n\n",
    "trailing separators": table(end=",,"),
    "no last line break": table().rstrip(),
    "a footer": table() + "End of the run\n",
    "text columns": table(
        header=("note", "t", "counts", "day"), rows=[('"a, b\nc"', *row, "2024-05-03 12:00") for row in ROWS]
    ),
    "an index without a name": table(header=("", "t", "counts"), rows=[(str(k), *row) for k, row in enumerate(ROWS)]),
    "units in the header": table(header=("t (s)", "counts [1/s]")),
    "units in a header with blanks": table(" ", header=("t (s)", "counts (1/s)")),
    "Fortran": table(" ", cell=lambda cell: f"{float(cell):.6E}".replace("E", "D")),
    "typographic signs": table("\t", cell=lambda cell: "\u00a0" + cell.replace("-", "−")),
    "missing values": table(rows=[("0.1", ""), *ROWS[:5], ("NA", "3"), ("0.3", "nan"), ("#N/A", "2"), *ROWS[5:]]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it_gives_the_clean_files_fit(name):
    clean, content = last_run(DECAY + "SOLVE"), VARIANTS[name]
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert last_run(DECAY + "SOLVE") == clean and clean["outcome"] == "minimum"


@pytest.mark.parametrize("above", ["", "Decay\n", "# two words\n"])
@pytest.mark.parametrize("separator", [",", " "])
def test_without_a_header_the_columns_are_numbered(above, separator):
    clean = last_run(DECAY + "SOLVE")
    write("data.csv", above + table(separator, header=()))
    assert last_run("DATA data.csv; FIT c2 = a*exp(-c1/tau) + b; SOLVE")["x"] == clean["x"]


@pytest.mark.parametrize("last", ["", "7,\n", "\n"])
def test_a_long_file_reads_the_same_by_the_quick_way_and_the_careful_one(last):
    values = np.random.default_rng(1).normal(size=(30_000, 2))
    write("data.csv", "x,y\n" + "".join(f"{x!r},{y!r}\n" for x, y in values.tolist()) + last)
    read = read_table(Path("data.csv"))
    assert np.array_equal(read.numbers("y")[:30_000], values[:, 1]) and read.lines[29_999] == 30_001


def test_data_and_fit_say_what_they_understood():
    write(
        "data.csv",
        "A title\n" + table(";", ("Time (s)", "counts", "pi"), commas, [(*row, "x") for row in [*ROWS, ("7", "")]]),
    )
    out = replay("DATA data.csv; FIT counts = a*exp(-Time_s/tau) + Pi_; STEP").out
    for said in (
        "25 rows and 3 columns, separated by semicolons",
        "Skipped 1 line",
        "decimal commas",
        "Time_s  Time (s)",
    ):
        assert said in out
    for said in (
        "Parameters: a, Pi_, tau",
        "1 row left out for a missing value: line 27",
        "Did you mean pi_?",
        "chosen from the data",
    ):
        assert said in out


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (table().replace("\n2.0,", "\n2.o,"), "line 9, column 1 (t): '2.o' is not a number"),
        (table().replace("\n0.25,", "\n0.2.5,"), "line 2, column 1 (t)"),
        (table().replace("\n2.0,", "\n2.0,1,"), "line 9, column 3: the row has 3 cells"),
        (table().replace("\n2.0,", "\n"), "line 9, column 2: the row has 1 cell"),
        (table().replace("\n0.25,", "\n"), "line 2, column 2: the row has 1 cell"),
        (table().replace("\n2.0,", "\nt,counts\n2.0,"), "line 9, column 2 (counts)"),
        (table().replace("\n2.0,", "\n1e999,"), "line 9, column 1 (t): the number is too large"),
        (table(cell=commas), "the header on line 1 has 2. If commas are also its decimal marks"),
        (table(";").replace("\n2.0;", "\n2,0;"), "line 9, column 1 (t): '2,0' has another decimal mark"),
        ('t,counts\n1,"1,234"\n2,"2,500"\n3,900\n', "line 2, column 2 (counts): the comma in '1,234' may be"),
        ("t;counts\n0,5;1.234\n1,5;2.500\n2,5;900\n", "may set off thousands"),
        (table(header=("t", "count")), "has no column counts. Did you mean count?"),
        (table(rows=[(t, "high") for t, _ in ROWS]), "holds text"),
        (table(rows=ROWS[:2]), "2 complete rows, too few for 3 parameters"),
        ("t,counts\n", "holds no rows of numbers"),
        ("", "is empty"),
        (b"PK\x03\x04...", "is no workbook"),
        (gzip.compress(table().encode()), "not a text file"),
    ],
    ids=range(18),
)
def test_what_is_broken_or_ambiguous_is_refused_by_line_and_column(content, said):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    finished = replay(DECAY + "SOLVE")
    assert finished.status == 2 and said in finished.err


@pytest.mark.parametrize("seed", range(3))
def test_no_file_crashes_the_reader(seed):
    rng, pieces = (
        np.random.default_rng(seed),
        [*',;\t "#\n\n\n\r.-', "1", "2.5", "3,5", "t", "counts", "NA", "e", "(", "−", "\x00"],
    )
    for _ in range(150):
        Path("data.csv").write_text("".join(rng.choice(pieces, rng.integers(1, 60))))
        assert replay("DATA data.csv; FIT c1 = a*c2; STEP").status in (0, 2)


def test_a_file_over_the_limit_is_refused():
    with open("data.csv", "wb") as file:
        file.truncate(500_000_001)
    assert "over 500 MB" in replay("DATA data.csv").err


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("FIT y = a*x", "Read a file first"),
        ("DATA data.csv; FIT counts", "FIT takes a column, = and a formula"),
        ("DATA data.csv; FIT counts = 2*t", "no parameter"),
        ("DATA data.csv; FIT log(counts) = a*t", "data.csv, line 22: log(counts) is undefined"),
        ("DATA data.csv; FIT t = a SIGMA counts", "line 22: SIGMA counts is -"),
        ("DATA data.csv; FIT counts = a*log(b - t); START 1, 3; STEP", "line 13: the model is undefined"),
        (DECAY + "SUBJECT TO t >= 1", "t is a column"),
        (DECAY + "EXPORT FIT data.csv", "holds your data"),
        ("LOAD wood; CONDITION LM", "needs residuals"),
        ("LOAD wood; ERRORS", "needs a fit"),
    ],
)
def test_refusals(typed, said):
    assert said in replay(typed).err


@pytest.mark.parametrize("weighted", [False, True])
def test_a_line_and_its_errors_match_the_closed_form(weighted):
    sigma = 0.5 + T if weighted else np.ones(len(T))
    write(
        "data.csv",
        table(header=("t", "counts", "s"), rows=[(*row, str(s)) for row, s in zip(ROWS, sigma, strict=True)]),
    )
    script = f"DATA data.csv; FIT counts = a + sigma*t{' SIGMA s' * weighted}; START 0, 0; SOLVE; ERRORS"
    w = sigma**-2
    s, sx, sxx, sy, sxy = w.sum(), w @ T, w @ T**2, w @ COUNTS, w @ (T * COUNTS)
    determinant = s * sxx - sx**2
    x = np.array([sxx * sy - sx * sxy, s * sxy - sx * sy]) / determinant
    scatter = 1 if weighted else np.sum((x[0] + x[1] * T - COUNTS) ** 2) / 22
    run, out = last_run(script), replay(script).out
    assert run["x"] == pytest.approx(x, rel=1e-12) and run["dof"] == 22 and "AUTO used LM" in run["message"]
    assert run["errors"] == pytest.approx(np.sqrt(scatter * np.array([sxx, s]) / determinant), rel=1e-12)
    assert f"{-sx / np.sqrt(s * sxx):.4f}" in out and ("SIGMA as absolute" in out) == weighted


def test_an_ill_conditioned_polynomial_keeps_digits_that_normal_equations_lose():
    x = 30 + np.arange(41) / 8
    write(
        "data.csv",
        table(header=("x", "y"), rows=[(repr(each), repr(sum(each**k for k in range(4)))) for each in x.tolist()]),
    )
    run = last_run("DATA data.csv; FIT y = sum(c[k]*x^k, k, 0, 3); START 0, 0, 0, 0; CONDITION LM; GO 0,0")
    assert run["x"] == pytest.approx([1, 1, 1, 1], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "truth", "function"),
    [
        ("log(y) = a + b*x", [2, -0.003], lambda x: np.exp(2 - 0.003 * x)),
        (
            "y = h*exp(-(x - m)^2/(2*w^2)) + z",
            [4e-6, 610, 12, 1e-6],
            lambda x: 4e-6 * np.exp(-((x - 610) ** 2) / 288) + 1e-6,
        ),
        ("y = top/(1 + exp((mid - x)/w))", [300, 5e4, 40], lambda x: 5e4 / (1 + np.exp((300 - x) / 40))),
        ("y = a*sin(w*x) + b*cos(w*x)", [2, 1, 0.047], lambda x: 2 * np.sin(0.047 * x) + np.cos(0.047 * x)),
        ("y = a*x^b", [3, 1.5], lambda x: 3 * x**1.5),
    ],
)
def test_a_start_is_found_at_any_scale(model, truth, function):
    x = np.linspace(0, 1000, 400)
    np.savetxt("data.csv", np.column_stack([x, function(x)]), header="x y")
    run = last_run(f"DATA data.csv; FIT {model}; SOLVE")
    assert (run["outcome"], run["x"]) == ("minimum", pytest.approx(truth, rel=1e-7))


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    script = "DATA data.csv; FIT counts = a*exp(c - t/tau) + b; SOLVE; ERRORS"
    run, clean = last_run(script), last_run(DECAY + "SOLVE")
    assert run["errors"] == [None, pytest.approx(clean["errors"][1]), None, pytest.approx(clean["errors"][2])]
    assert run["dof"] == 21 and "cannot tell a, c apart" in replay(script).out


@pytest.mark.parametrize("holding", ["SUBJECT TO b >= 0", "STEP; FIX b=0"])
def test_a_bound_or_a_fixed_parameter_gives_the_fit_without_it(holding):
    without, run = last_run("DATA data.csv; FIT counts = a*exp(-t/tau); SOLVE"), last_run(f"{DECAY}{holding}; SOLVE")
    assert run["x"] == pytest.approx([without["x"][0], 0, without["x"][1]], rel=1e-7) and run["dof"] == 22
    assert run["errors"] == [pytest.approx(without["errors"][0]), None, pytest.approx(without["errors"][1])]


@pytest.mark.parametrize(
    "method", ["LM", *(name for name in BUILT_IN if name not in ("GRAD", "HOOKE", "TANGENT", "SURFACE"))]
)
def test_other_methods_work_on_the_sum_of_squares(method):
    run = last_run(f"{DECAY}START 80, 0, 1; CONDITION {method}; INITIAL MXITER=3000; GO 0,0")
    assert run["x"] == pytest.approx(last_run(DECAY + "SOLVE")["x"], rel=1e-4)


@pytest.mark.parametrize("start", ["0.0087, 10700, 236", "0.004, 11500, 200", "0.01, 9000, 180"])
def test_a_wild_start_does_not_make_a_narrow_minimum_a_plateau(start):
    x = np.arange(50.0, 130, 5)
    y = np.round(0.0056 * np.exp(6180 / (x + 345)) + np.random.default_rng(0).normal(0, 2.5, len(x)))
    write("data.csv", table(header=("x", "y"), rows=[(str(one), str(other)) for one, other in zip(x, y, strict=True)]))
    model = "DATA data.csv; FIT y = a*exp(b/(x + c)); START "
    run, best = (last_run(f"{model}{each}; SOLVE") for each in (start, "0.0056, 6180, 345"))
    assert run["outcome"] == "minimum" and run["x"] == pytest.approx(best["x"], rel=1e-6)


def test_lm_keeps_its_own_first_radius_under_auto():
    start = DECAY + "START 10, 1, 9; "
    alone, chosen = (last_run(f"{start}CONDITION {name}; STEP 2")["x"] for name in ("LM", "AUTO"))
    assert chosen == alone != last_run(f"{start}CONDITION LM; SET RADIUS=0.5; STEP 2")["x"]


def test_a_fit_is_undone_saved_and_resumed_without_its_data_file():
    start = DECAY + "START 10, 0, 9; CONDITION LM; "
    whole = without_extras(runs(start + "GO 0,0"))
    converse(start + "STEP 4; UNDO 2; SAVE saved.opt", "--job", "fit.job")
    assert interopt("replay", "saved.opt", "--json").runs[0]["history"] == whole[0]["history"][:3]
    Path("data.csv").unlink()
    converse("GO 0,0; EXPORT out.json", "resume", "fit.job")
    assert without_extras(json.loads(Path("out.json").read_text())["runs"]) == whole


def test_new_data_keep_the_model_if_they_have_its_columns():
    write("twice.csv", table(rows=[(t, repr(2 * float(count))) for t, count in ROWS]))
    write("other.csv", table(header=("x", "y")))
    first, second, third = runs(
        DECAY + "SOLVE; DATA twice.csv; SOLVE; DATA other.csv; FIT y = a*exp(-x/tau) + b; SOLVE"
    )
    assert second["x"] == pytest.approx(np.array(first["x"]) * [2, 2, 1], rel=1e-7) and third["x"] == first["x"]


def test_export_fit_writes_fitted_values_and_residuals_and_no_formula():
    a, b, tau = last_run("DATA data.csv; FIT -counts = a*exp(-t/tau) + b; SOLVE; EXPORT FIT out.csv")["x"]
    header, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    fitted = a * np.exp(-T / tau) + b
    assert header == ["t", "counts", "'-counts", "fitted", "residual"]
    assert np.array(rows, dtype=float) == pytest.approx(np.column_stack([T, COUNTS, -COUNTS, fitted, -COUNTS - fitted]))


def test_plot_fit_marks_each_row_twice():
    out = replay(DECAY + "SOLVE; PLOT FIT").out
    assert out[out.index("FIT OF counts against t") :].count("•") == 2 * len(T) + 1
