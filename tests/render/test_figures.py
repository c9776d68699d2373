import io
import itertools
import typing
from xml.etree import ElementTree

import matplotlib
import matplotlib.image
import numpy as np
import pytest
from figures import labels_of, legend_of, line_named

from interopt.render.figures.contour import levels_of
from interopt.render.figures.files import draw, drawn, image, saved
from interopt.render.figures.scales import LinearScale
from interopt.session.displays import Curve, Plot
from interopt.session.exporting import DataPlot, Drawable, ScaledPlot
from interopt.session.pictures import (
    FitPlot,
    FitRows,
    Forecast,
    Map,
    ModelCurve,
    Overlay,
    OverlayKind,
    ProfileCurve,
    Profiles,
    RunPath,
    Search,
    Slice,
    Slices,
)

NAN, INF = np.nan, np.inf
SHARES = np.linspace(0, 1, 9)
RANGES = [(-1.7e308, 1.7e308), (1e-302, 3e-302), (1.0, 1 + 2e-14), (1e-300, 1e300), (-3e20, -2e20)]


def between(low, high):
    return low * (1 - SHARES) + high * SHARES


def plot_of(*values):
    curves = [
        Curve(k, "BFGS", np.arange(1.0, len(each) + 1), np.array(each, float)) for k, each in enumerate(values, 1)
    ]
    return Plot("evaluations", curves)


def map_of(xs, values, names=("x", "y"), **more):
    path = np.column_stack([xs[[1, 4]], xs[[2, 5]]])
    return Map(names, xs, xs, values, np.zeros(values.shape, bool), [], path, 0.0, False, False)._replace(**more)


def fit_of(xs, ys, name):
    rows, sizes = FitRows(np.arange(9), xs, ys), np.abs(ys / 4 - ys[0] / 4)
    curves = [ModelCurve(0, xs, ys[::-1], sizes)]
    return FitPlot(name, name, rows, ys, ys, curves, sigma=sizes, outliers=np.array([2]), left_out=rows)


def every_picture(xs, ys, name="x"):
    return [
        Plot("iterations", [Curve(1, name, np.arange(9.0), ys)]),
        DataPlot(name, name, name, xs, ys),
        fit_of(xs, ys, name),
        Slices([Slice(name, xs, ys, (xs[2], ys[2]), (xs[1], INF), False, SHARES > 0.7)]),
        Search(1, 1, xs, ys, xs[0], xs[3], False, [(xs[1], ys[1])], Forecast(name, [(xs[2], ys[2])], xs[2])),
        map_of(xs, np.tile(ys, (9, 1)), (name, name), overlays=[Overlay(OverlayKind.ARROW, name, [np.c_[xs, xs][:2]])]),
    ]


def texts_of(svg):
    return [each.text for each in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def shares_in(axes, line):
    return (axes.transData + axes.transAxes.inverted()).transform(line.get_xydata())


def test_every_picture_has_a_function():
    assert set(typing.get_args(Drawable)) <= set(draw.registry)


def test_runs_differ_without_colour_and_a_crowd_is_summed_up():
    figure, _ = drawn(plot_of(*[[3, 2, k] for k in range(15)]))
    named = figure.axes[0].lines[:12]
    assert len({(line.get_marker(), str(line._unscaled_dash_pattern)) for line in named}) == 12
    assert [line.get_ydata()[-1] for line in figure.axes[0].lines] == list(range(15))
    assert legend_of(figure)[-2:] == ["run 12: BFGS", "3 more"]


def test_zero_has_a_tick_of_its_own_on_a_logarithmic_axis():
    [axes] = drawn(plot_of([100, 1e-3, INF, 1e-9, 0]))[0].axes
    ys = axes.lines[0].get_ydata()
    np.testing.assert_array_equal(ys[:4], [100, 1e-3, NAN, 1e-9])
    ticks = {label.get_text(): place for label, place in zip(axes.get_yticklabels(), axes.get_yticks(), strict=True)}
    assert axes.get_yscale() == "log" and axes.get_ylim()[0] < ys[4] == ticks["0"] < 1e-9
    assert ticks["10⁻⁴"] == pytest.approx(1e-4)


def test_a_zoomed_plot_spans_what_is_in_view():
    [axes] = drawn(ScaledPlot(plot_of([1000, 100, 4, 3, 2, -5]), False, False, (3, 5)))[0].axes
    assert axes.get_xlim() == (3, 5) and axes.get_ylim() == pytest.approx((2, 4), abs=0.1)


def test_the_logarithm_of_a_negative_f_is_of_its_distance_from_the_best():
    [axes] = drawn(ScaledPlot(plot_of([5, -4, -5]), True))[0].axes
    assert axes.get_ylabel() == "|f + 5|" and axes.lines[0].get_ydata()[:2].tolist() == [10, 1]


@pytest.mark.parametrize(
    ("low", "high", "label", "ends"),
    [
        (-3, 250, "x", [-3, 250]),
        (2e-200, 5e-200, "x / 10⁻²⁰⁰", [2, 5]),
        (-1e308, 1.5e308, "x / 10³⁰⁸", [-1, 1.5]),
        (-7 - 4e-9, -7 + 2e-9, "(x + 7) / 10⁻⁹", [-4, 2]),
    ],
)
def test_the_label_tells_how_an_extreme_axis_is_scaled(low, high, label, ends):
    [axes] = drawn(DataPlot("", "x", "y", np.array([low, high]), np.zeros(2)))[0].axes
    assert axes.get_xlabel() == label and axes.lines[0].get_xdata() == pytest.approx(ends, rel=1e-5)


def test_any_range_fills_its_axis():
    random = np.random.default_rng(0)
    for _ in range(500):
        low = float(random.choice([-1, 1]) * 10 ** random.uniform(-300, 300))
        high = low + abs(low) * 10 ** random.uniform(-14, 3)
        scale = LinearScale([low, NAN, high, INF], 0)
        first, last = scale([low, high])
        assert (first, last) == scale.limits and last - first > 1e-10 and max(-first, last) < 1e6 * (last - first)


@pytest.mark.parametrize("ends", RANGES)
def test_extreme_ranges_are_spread_over_the_axes(ends):
    values = between(*ends)
    for picture in every_picture(values, values):
        figure, _ = drawn(picture)
        assert texts_of(saved(figure, "svg"))
        shares = shares_in(figure.axes[0], figure.axes[0].lines[0])
        assert np.abs(shares - 0.5).max() < 0.501 and np.ptp(shares, axis=0).min() > 0.1, type(picture)


@pytest.mark.parametrize("ys", [[NAN] * 9, [2.0] * 9, [0, 1, INF, 3, NAN, 5, -INF, 7, 8]])
def test_values_that_are_not_finite_are_gaps(ys):
    for picture in every_picture(SHARES, np.array(ys)):
        figure, _ = drawn(picture)
        assert b"nan" not in saved(figure, "svg").replace(b"dominant", b"")
        if not isinstance(picture, Map):
            heights = figure.axes[0].lines[0].get_ydata()
            assert heights[np.isfinite(heights)].tolist() == [each for each in ys if np.isfinite(each)]


def test_users_text_stays_text_whatever_their_own_settings():
    name = r"_a $\frac$ <b>&amp; 温"
    with matplotlib.rc_context({"text.usetex": True}):
        for picture in every_picture(SHARES, SHARES, name + "\x07\uffff"):
            figure, _ = drawn(picture)
            assert any(f"{name}��" in text for text in texts_of(saved(figure, "svg")))
            assert isinstance(picture, FitPlot | Slices) or any(name in text for text in legend_of(figure))
        assert matplotlib.rcParams["text.usetex"]


def test_a_million_rows_make_a_small_file_that_keeps_an_outlier():
    xs = np.linspace(0, 1, 1_000_000)
    ys = np.where(np.arange(len(xs)) == 500_001, 1.0, 0.0)
    figure, _ = drawn(DataPlot("big.csv", "x", "y", xs, ys))
    [line] = figure.axes[0].lines
    assert line.get_rasterized() and line.get_ydata().sum() == 1 and figure.axes[0].get_ylim()[1] > 1


def test_the_pixels_show_a_point_where_it_is():
    figure, _ = drawn(DataPlot("", "x", "y", np.array([0, 0.3, 1]), np.array([0, 0.8, 1])))
    pixels = matplotlib.image.imread(io.BytesIO(saved(figure, "png")))
    across, up = (figure.axes[0].transData + figure.transFigure.inverted()).transform((0.3, 0.8))
    colour = pixels[round((1 - up) * len(pixels)), round(across * pixels.shape[1])]
    assert matplotlib.colors.to_hex(colour) == "#0072b2" and pixels.shape[1] == 1920


@pytest.mark.parametrize("kind", ["svg", "pdf"])
def test_the_same_picture_gives_the_same_file(kind):
    assert image(plot_of([3, 2]), kind) == image(plot_of([3, 2]), kind)


def test_a_maps_levels_and_borders_lie_where_they_should():
    xs = np.linspace(-2, 2, 81)
    x, y = np.meshgrid(xs, xs)
    values = np.where(x > 1.02, NAN, x**2 + 2 * y**2)
    figure, _ = drawn(map_of(xs, values, infeasible=x > 1.02, borders=[1.02 - x], equalities=[y - x / 2]))
    levels, border, equality = (each for each in figure.axes[0].collections if not each.filled)
    assert [float(label.get_text()) for label in figure.axes[1].get_yticklabels()] == levels.levels.tolist()
    for level, path in zip(levels.levels, levels.get_paths(), strict=True):
        across, up = path.vertices[path.vertices[:, 0] <= 1].T
        assert across**2 + 2 * up**2 == pytest.approx(level, abs=0.005)
    assert border.get_paths()[0].vertices[:, 0] == pytest.approx(1.02)
    assert equality.get_paths()[0].vertices @ [-0.5, 1] == pytest.approx(0)
    assert legend_of(figure)[-3:] == ["infeasible", "constraint's border", "equality constraint"]


def test_the_levels_of_a_maximum_crowd_towards_the_top():
    values = np.linspace(0, 1, 400).reshape(20, 20)
    assert np.median(levels_of(values, maximize=False)) < 0.3 < 0.7 < np.median(levels_of(values, maximize=True))


def test_every_kind_of_overlay_is_drawn_and_named():
    parts = {kind: np.array([[0.1, 0.2], [0.5, kind.value / 10]]) for kind in OverlayKind}
    overlays = [Overlay(kind, kind.name, [part]) for kind, part in parts.items()]
    figure, _ = drawn(map_of(SHARES, np.outer(SHARES, SHARES), overlays=overlays))
    for kind, part in parts.items():
        assert line_named(figure, kind.name).get_xydata().tolist() == part.tolist()


def test_a_path_that_leaves_the_map_leaves_its_limits_alone():
    runs = [RunPath(4, "GRAD", np.array([[0.5, 0.5], [1e300, -1e300]]))]
    figure, _ = drawn(map_of(SHARES, np.outer(SHARES, SHARES), runs=runs))
    assert "run 4: GRAD" in texts_of(saved(figure, "svg")) and figure.axes[0].get_xlim() == (0, 1)


def test_a_search_shows_its_interval_trials_and_acceptable_steps():
    forecast = Forecast("WOLFE", [(1.0, 0.25), (0.5, 0.0)], 0.5)
    search = Search(3, 1, SHARES, (SHARES - 0.5) ** 2, 0.25, 0.75, False, [], forecast, abs(SHARES - 0.5) < 0.2)
    figure, caption = drawn(search)
    [interval] = figure.axes[0].patches
    acceptable = line_named(figure, "acceptable steps").get_xydata()
    assert (caption, labels_of(figure.axes[0])) == ("Line search 3", ("step", "f"))
    assert (interval.get_x(), interval.get_width()) == (0.25, 0.5)
    assert line_named(figure, "trials of WOLFE").get_xydata().tolist() == [[1, 0.25], [0.5, 0]]
    assert line_named(figure, "WOLFE stops at 0.5").get_xdata()[0] == 0.5
    assert acceptable[np.isfinite(acceptable[:, 1]), 0].tolist() == [0.375, 0.5, 0.625]


@pytest.mark.parametrize("ends", [(1e5, 1e5 + 3), (1e5, 1e5 + 30), (-0.01234, -0.01231), (-9e4, -1e4)])
def test_the_ticks_of_small_slices_do_not_overlap(ends):
    one = Slice("x", between(*ends), SHARES * 1e5, (ends[0], 0), (-INF, INF), False, SHARES < 0)
    figure, _ = drawn(Slices([one] * 5))
    figure.draw_without_rendering()
    (low, high), labels = figure.axes[0].get_xlim(), figure.axes[0].get_xticklabels()
    boxes = [each.get_window_extent() for each in labels if low <= each.get_position()[0] <= high]
    assert len(boxes) > 1 and all(left.x1 + 3 < right.x0 for left, right in itertools.pairwise(boxes))


def test_the_key_of_a_flat_map_gives_its_value():
    figure, _ = drawn(map_of(SHARES, np.zeros((9, 9))))
    assert [label.get_text() for label in figure.axes[1].get_yticklabels()] == ["0"]


@pytest.mark.parametrize("extent", RANGES)
def test_a_profile_fills_its_axes_at_any_scale(extent):
    xs = between(*extent)
    curve = ProfileCurve("$x", xs, SHARES, SHARES * NAN, xs[2], (xs[1], NAN), ("1", "open"))
    figure, _ = drawn(Profiles([curve], "95%", 0.8, "Δf"))
    assert saved(figure, "svg")
    across = shares_in(figure.axes[0], line_named(figure, "profile"))[:, 0]
    assert 0 <= across[0] < 0.1 < 0.9 < across[-1] <= 1
