"""PLOT of families, and the other pictures of an indexed model."""

import re
import tracemalloc

import numpy as np
import pytest
from figures import exported_figures, labels_of, legend_of, line_named
from support import replay, runs

from interopt.render import braille
from interopt.render.families import MapPicture
from interopt.session.pictures import FamilyMap

CHAIN = """LET N = 14; LET x[0] = 0; LET y[0] = 0; LET x[N] = 1; LET y[N] = 0; MINIMIZE sum(y[k], k, 1, N - 1)
SUBJECT TO (x[k] - x[k-1])^2 + (y[k] - y[k-1])^2 = (2/N)^2 FOR k = 1:N
START x[k] = k/N FOR k = 1:N-1; START y[k] = -2*k/N*(1 - k/N) FOR k = 1:N-1"""
GRID = "MINIMIZE sum(sum((u[m,n] - m - 10*n)^2, n, 0, 2), m, 1, 4); SUBJECT TO u[m,n] <= 22.5 FOR m = 1:4, n = 0:2"


def figure_of(script):
    with exported_figures() as figures:
        finished = replay(f"{script}; EXPORT a.png")
    assert finished.status == 0, finished.err
    return figures[0], finished.out


def test_one_family_against_another_has_the_fixed_ends_and_follows_the_run():
    figure, out = figure_of(f"{CHAIN}; PLOT y[k] against x[k]; SOLVE")
    x = runs(f"{CHAIN}; SOLVE")[0]["x"]
    assert "y[k] against x[k]" in out and labels_of(figure.axes[0]) == ("x[k]", "y[k]")
    assert line_named(figure, "y").get_xydata().T.tolist() == [[0, *x[:13], 1], [0, *x[13:], 0]]
    assert line_named(figure, "start").get_ydata()[7] == -0.5


def test_families_against_their_index_and_against_a_family_of_constants():
    model = "LET t[i] = i/2 FOR i = 0:9; MINIMIZE sum((a[i] - t[i])^2 + (b[i] + i)^2, i, 2, 5); SUBJECT TO b4 >= 0"
    figure, _ = figure_of(f"{model}; SOLVE; PLOT a, b")
    assert labels_of(figure.axes[0]) == ("i", "a[i], b[i]") and legend_of(figure) == ["a", "b", "at a bound"]
    assert line_named(figure, "b").get_ydata() == pytest.approx([-2, -3, 0, -5])
    assert line_named(figure, "at a bound").get_xydata().tolist() == [[4, 0]]
    across, up = line_named(figure_of(f"{model}; SOLVE; PLOT a AGAINST t")[0], "a").get_data()
    assert across.tolist() == [1, 1.5, 2, 2.5] and up == pytest.approx(across)


def test_two_indices_give_a_map_with_the_first_across():
    figure, out = figure_of(f"{GRID}; SOLVE; PLOT u")
    expected = np.minimum(np.arange(1, 5) + 10 * np.arange(3)[:, None], 22.5)
    assert figure.axes[0].collections[0].get_array().data == pytest.approx(expected)
    assert labels_of(figure.axes[0]) == ("m", "n")
    assert line_named(figure, "at a bound").get_xydata().tolist() == [[3, 2], [4, 2]]
    rows = [line[7:] for line in out[out.index("u[m, n] over") :].splitlines()[1:24]]
    assert (rows[-1][0], rows[-1][-1], rows[0][0], rows[0][-1]) == ("0", "1", "9", "*")


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        (f"{CHAIN}; PLOT z", "the families x, y"),
        (f"{CHAIN}; PLOT y AGAINST", "as in PLOT y AGAINST x"),
        (f"{CHAIN}; PLOT y[3]", "no family y[3]"),
        (f"{CHAIN}; PLOT 7", "no run 7"),
        (f"{GRID}; LET t[k] = k FOR k = 1:4; PLOT u AGAINST t", "drawn alone"),
        ("MINIMIZE a1^2 + a2^2 + b3^2 + b4^2; PLOT a AGAINST b", "no subscript in common"),
        ("MINIMIZE x^2; PLOT x", "not a whole number"),
    ],
    ids=lambda text: text[-20:],
)
def test_refusals(typed, said):
    assert said in replay(typed).err


def test_a_map_and_slices_take_their_variables_from_the_middles_of_the_families():
    out = replay(f"{CHAIN}; CONTOUR; SLICE").out
    assert "f over x7 (across) and y7 (up)" in out
    assert re.findall(r"\b([xy]\d+) = ", out[out.index("ALONG EACH") :])[:6] == ["x7", "y7", "x4", "y4", "x10", "y10"]


def test_a_polyline_may_turn_back_and_breaks_where_it_has_no_value():
    angles = np.linspace(0, 2 * np.pi, 5000)
    ring = braille.polyline((1 + np.cos(angles)) / 2, (1 + np.sin(angles)) / 2, 21, 9)
    assert ring[4][0] != " " != ring[4][-1] and not ring[4][2:-2].strip()
    [line] = braille.polyline(np.linspace(0, 1, 5), np.array([0.5, 0.5, np.nan, 0.5, 1e300]), 21, 1)
    assert " " not in line[:5] and not line[7:14].strip()


def test_pictures_of_a_large_model_keep_no_grid_for_each_constraint_or_pair_of_subscripts():
    diagonal = "MINIMIZE sum((w[k,k] - k)^2, k, 1, 6000)"
    script = CHAIN.replace("N = 14", "N = 1500") + f"; CONTOUR x[5], y[5]; SLICE y[N-1]; LOAD 0*q; {diagonal}; PLOT w"
    tracemalloc.start()
    finished = replay(script)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert finished.status == 0 and "f over x5 (across) and y5" in finished.out and peak < 150e6


@pytest.mark.parametrize("has_colour", [False, True])
@pytest.mark.parametrize("rare", [5.0, -5.0])
@pytest.mark.parametrize("shape", [(4, 3), (30, 20), (90, 200)])
def test_no_element_vanishes_from_a_small_map_or_is_marked_as_at_a_bound(shape, rare, has_colour):
    up, across = (np.arange(1, size + 1) for size in shape)
    elements = np.arange(up.size * across.size).reshape(shape)
    subscripts = np.column_stack([np.tile(across, up.size), np.repeat(up, across.size)])
    for element in np.random.default_rng(1).choice(elements.size, 12, replace=False):
        values = rare * (elements.ravel() == element)
        shown = FamilyMap("x", "ij", across, up, elements, subscripts, values, values == 0)
        chart, (i, j) = MapPicture(shown, 78, 10, has_colour=has_colour).chart, subscripts[element]
        usual = chart.cell(chart.row_of(j), chart.column_of(1 if i > across.size / 2 else across.size))
        text, style = chart.cell(chart.row_of(j), chart.column_of(i))
        assert usual[0] in "·*" and text not in "·*"
        assert style != usual[1] if has_colour else text == ("0" if rare < 0 else "9")
