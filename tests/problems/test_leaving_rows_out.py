import numpy as np
import pytest
from support import runs, write

from interopt.problems.fit.row_edits import differ_by_a_row, with_row
from interopt.problems.fit.statement import parse_fit


@pytest.mark.parametrize(
    "text", ["y = a*x", "y = a*x SIGMA s", "y = a*x WHERE x > 1 ROBUST", "y = a*x WHERE ROW != 31 AND 0 < x < 3"]
)
def test_a_row_that_is_left_out_can_be_taken_back(text):
    whole, fewer = parse_fit(text), parse_fit(parse_fit(text).without_row(3))
    assert with_row(fewer, 3) == text and with_row(fewer, 4) is None
    assert differ_by_a_row(whole, fewer) and differ_by_a_row(fewer, whole) and not differ_by_a_row(whole, whole)


@pytest.mark.parametrize(
    ("condition", "rest"),
    [
        ("row!=3 and x > 1", "x > 1"),
        ("x > 1 AND ROW != 3 AND ROW != 5", "x > 1 AND ROW != 5"),
        ("(x < 1 OR x > 2) AND ROW != 3", "(x < 1 OR x > 2)"),
        ("x < 1 OR x > 2 AND ROW != 3", None),
        ("x > 0 AND ROW != 3 + 1", None),
        ("x > 0 AND (x > 5 OR x > 1 AND ROW != 3 AND x < 2)", None),
    ],
)
def test_only_a_term_of_its_own_is_taken_back(condition, rest):
    assert with_row(parse_fit(f"y = a*x WHERE {condition}"), 3) == (rest and f"y = a*x WHERE {rest}")


def test_the_fit_goes_on_from_its_values_and_keeps_what_is_fixed():
    xs, ys = np.arange(6.0), np.array([1.1, 2.9, 15, 7.2, 8.9, 11])
    write("d.csv", "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(xs, ys, strict=True)))
    fit = "FIT y = a*x + b"
    first, second, third = runs(
        f"DATA d.csv; {fit}; FIX b=1; SOLVE; {fit} WHERE ROW != 3; SOLVE; {fit} WHERE x > 0.5; SOLVE"
    )
    kept = xs != 2
    assert second["history"][0]["x"] == first["x"]
    assert second["x"] == pytest.approx([xs[kept] @ (ys[kept] - 1) / (xs[kept] @ xs[kept]), 1])
    assert third["x"] == pytest.approx(np.polyfit(xs[1:], ys[1:], 1))
