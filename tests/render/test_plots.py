"""No data may crash a plot: plotext aborts the whole process on some."""

import numpy as np
import pytest

from interopt.render.plots import PlotPicture
from interopt.render.search import SearchPicture
from interopt.render.spans import plain
from interopt.session.displays import Curve, Plot
from interopt.session.pictures import Search

ODD = [np.nan, np.inf, -np.inf, 0.0, 1.7e308, -1.7e308, 5e-324, 1.0, 1.0 + 2e-16, -3.0]


def odd_values(rng, count):
    kind = rng.integers(4)
    if kind == 0:
        return rng.choice(rng.choice(ODD, rng.integers(1, 5)), count)
    values = (
        rng.normal() * 10.0 ** rng.integers(-300, 300) * (1 + 10.0 ** rng.integers(-17, 1) * rng.normal(size=count))
    )
    return np.where(rng.random(count) < 0.1 * (kind - 1), rng.choice(ODD, count), values)


@pytest.mark.parametrize("seed", range(6))
def test_any_data_gives_a_picture_of_the_size_asked_for(seed):
    rng = np.random.default_rng(seed)
    for _ in range(12):
        count, width, height = (rng.choice([1, 2, 30, 2000]), int(rng.integers(40, 120)), int(rng.integers(4, 20)))
        curves = [Curve(run, "", np.arange(count, dtype=float), odd_values(rng, count)) for run in (1, 2)]
        steps = np.linspace(0, 10.0 ** rng.integers(-300, 300), 41)
        search = Search(
            1, 1, steps, odd_values(rng, 41), steps[3], steps[-1] * 2, bool(seed % 2), [(steps[4], rng.choice(ODD))]
        )
        pictures = [PlotPicture(Plot("iterations", curves), is_log, width, height).chart for is_log in (False, True)]
        for chart in (*pictures, SearchPicture(search, width, height).chart(search)):
            assert len(chart.lines) == height and max(len(plain(line)) for line in chart.lines) <= width


def test_a_dip_of_one_part_in_a_billion_fills_the_picture_and_lies_where_it_should():
    steps = np.linspace(0, 1e-7, 161)
    search = Search(1, 1, steps, 5 + 1e5 * (steps - 4e-8) ** 2, 0, 1e-7, False)
    chart = SearchPicture(search, 80, 20).chart(search)
    rows = [plain(line)[chart.margin :] for line in chart.lines[: chart.rows]]
    lowest = [column for column, cell in enumerate(rows[-1]) if cell != " "]
    assert rows[0].strip() and abs(np.mean(lowest) - 0.4 * (chart.columns - 1)) < 2


def test_undefined_steps_are_shaded_and_do_not_flatten_the_curve():
    steps = np.linspace(0, 2, 161)
    search = Search(1, 1, steps, np.where(steps < 1, (steps - 0.5) ** 2, np.nan), 0, 2, False)
    chart = SearchPicture(search, 80, 12).chart(search)
    row = plain(chart.lines[3])[chart.margin :]
    assert abs(row.index("░") - chart.columns / 2) < 2 and row.endswith("░") and chart.y.high == 0.25


@pytest.mark.parametrize(("a", "b"), [(0.5, 1.5), (1.5, 0.5)])
def test_each_end_of_the_interval_bears_its_own_letter(a, b):
    steps = np.linspace(0, 2, 161)
    search = Search(1, 1, steps, (steps - 1) ** 2, a, b, False)
    chart = SearchPicture(search, 80, 12).chart(search)
    axis = plain(chart.lines[chart.rows])[chart.margin :]
    assert (axis.index("A"), axis.index("B")) == (chart.column_of(a), chart.column_of(b))
