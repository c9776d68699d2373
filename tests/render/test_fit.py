from unittest import mock

import numpy as np
import pytest
from figures import exported_figures, labels_of, legend_of, line_named
from scipy import stats
from support import replay, write

from interopt.render import fit as drawing
from interopt.render.spans import plain

X = np.arange(1.0, 25)
NOISE = np.random.default_rng(5).normal(size=24)


def data(**columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    write("d.csv", "\n".join([",".join(columns), *rows]))


def drawn(fit):
    """The figure, and the picture as text."""
    with exported_figures() as figures:
        finished = replay(f"DATA d.csv; {fit}; SOLVE; PLOT FIT; EXPORT FIT a.png")
    assert (finished.status, finished.err) == (0, "")
    return figures[0], finished.out[finished.out.find("FIT OF") :].partition("EXPORT")[0]


def test_the_band_of_a_line_is_the_textbooks():
    data(x=X, y=X / 9 + NOISE)
    figure, text = drawn("FIT y = a*x + b")
    (slope, level), [squares] = np.polyfit(X, X / 9 + NOISE, 1, full=True)[:2]
    xs, ys = figure.axes[0].collections[-1].get_paths()[0].vertices.T
    half = stats.t.ppf(0.975, 22) * np.sqrt(squares / 22 * (1 / 24 + (xs - X.mean()) ** 2 / (24 * X.var())))
    assert np.abs(ys - slope * xs - level) == pytest.approx(half)
    assert "95% confidence band" in legend_of(figure) and "95% band" in text


def test_groups_have_their_own_marks_and_curves():
    data(x=X, side=["left", "right"] * 12, y=X + 2 * X * (X % 2 == 0) + NOISE / 100)
    figure, text = drawn("FIT y = a[side]*x")
    assert line_named(figure, "side = right").get_xdata().tolist() == X[1::2].tolist()
    curves = [line for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    assert [each.get_ydata()[-1] / each.get_xdata()[-1] for each in curves] == pytest.approx([1, 3], abs=0.01)
    assert text.count("•") == text.count("■") == 25 and "• left" in text and "■ right" in text


def test_rows_left_out_are_grey_and_outliers_marked():
    data(x=X, y=X + NOISE / 3 + 12 * (X == 9))
    figure, text = drawn("FIT y = a*x + b ROBUST WHERE x > 2")
    assert line_named(figure, "left out").get_xdata().tolist() == [1, 2]
    assert line_named(figure, "outlier").get_xdata().tolist() == [9]
    assert text.count("○") == 3 and text.count("X") == 3


def test_against_chooses_the_column_across():
    data(x=X, t=X % 5, y=X + X % 5 + NOISE)
    figure, text = drawn("FIT y = a*x + b*t AGAINST t")
    assert labels_of(figure.axes[1])[0] == "t" and "y against t" in text
    assert line_named(figure, "model").get_xdata().tolist() == (X % 5).tolist()


def test_an_implicit_model_is_a_curve_in_the_plane_or_else_its_residuals():
    data(x=3 + 2 * np.cos(X) + NOISE / 100, y=2 * np.sin(X), z=X)
    figure, _ = drawn("FIT 0 = hypot(x - a, y - b) - r; START a=2, b=1, r=1")
    xs, ys = figure.axes[0].collections[0].get_paths()[0].vertices.T
    assert np.hypot(xs - 3, ys) == pytest.approx(2, abs=0.02) and np.ptp(xs) > 3.9
    figure, text = drawn("FIT 1 = a*x + b*y + c*z")
    assert len(figure.axes) == 1 and "left - right" in text


def test_a_thin_line_is_not_missed_by_the_curve():
    xs = np.arange(6000.0)
    data(x=xs, y=np.exp(-((xs - 2503) ** 2)) + np.resize(NOISE, 6000) / 1e4)
    assert line_named(drawn("FIT y = a*exp(-(x - m)^2); START m=2503")[0], "model").get_ydata().max() > 0.99


@pytest.mark.parametrize("body", ["a*np.cumsum(x)", "a*np.cumsum(x) + np.zeros(24)"])
def test_a_function_of_the_whole_column_is_drawn_through_its_rows(body):
    data(x=X, y=2 * np.cumsum(X) + NOISE)
    write("m.py", f"import numpy as np\ndef total(x, a):\n    return {body}\n")
    curve = line_named(drawn("USE m.py; FIT y = total(x, a); START a=1")[0], "model")
    assert curve.get_ydata() == pytest.approx(2 * np.cumsum(X), rel=0.01)


def test_a_likelihood_gets_its_profiles():
    data(x=NOISE)
    script = "DATA d.csv; FIT LIKELIHOOD log(gauss(x, m, s)); SOLVE"
    with exported_figures() as figures:
        assert replay(f"{script}; EXPORT FIT a.png").err == ""
    finished = replay(f"{script}; PLOT FIT; EXPORT a.html")
    assert finished.err == "" and "PROFILES" in finished.out
    assert [axes.get_xlabel() for axes in figures[0].axes] == ["m", "s"]


@pytest.mark.parametrize("unit", [1e-140, 1, 1e150])
@pytest.mark.parametrize("fit", ["y = a[g]*x SIGMA s WHERE ROW != 2", "y = a", "1 = a*x + b*g + c*s", "1 = a*x + b*g"])
def test_the_picture_fills_any_room_exactly(fit, unit):
    data(x=X, g=X % 11, y=unit * (X + NOISE), s=unit * np.ones(24))
    with mock.patch.object(drawing, "fit_lines", wraps=drawing.fit_lines) as spy:
        assert replay(f"DATA d.csv; FIT {fit}; PLOT FIT").err == ""
    for width, height in [(38, 11), (78, 12), (100, 30)]:
        lines = drawing.fit_lines(spy.call_args[0][0], width, height)
        assert height - 2 <= len(lines) <= height and max(len(plain(line).rstrip()) for line in lines) <= width
