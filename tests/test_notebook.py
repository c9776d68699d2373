"""Results in a notebook, and `explore` there and with residuals."""

import io
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

import interopt
from interopt import optimize

X = np.linspace(0, 5, 30)
Y = 2 * X + 1 + 0.3 * np.random.default_rng(1).normal(size=30)


def misfit(p, y=Y):
    return p[0] * X + p[1] - y


def shown(result):
    """The page, which must be well-formed, its table by label, and the points of its curve."""
    page = ElementTree.fromstring(result._repr_html_())
    points = [pair.split(",") for line in page.findall(".//{*}polyline") for pair in line.get("points").split()]
    return page, {row[0].text: row[1].text for row in page.iter("tr")}, np.array(points, float)


@pytest.mark.parametrize("door", [interopt.minimize, optimize.minimize])
def test_a_result_shows_its_figures_and_its_descent(door):
    result = door(optimize.rosen, [-1.2, 1])
    page, table, points = shown(result)
    assert float(table["x[1]"]) == pytest.approx(1, abs=1e-4) and table["evaluations"] == str(result.nfev)
    assert "minimum" in "".join(page.itertext())
    assert len(points) >= result.nit - 2 and (np.diff(points, axis=0) >= 0).all()


def test_least_squares_shows_its_cost():
    result = optimize.least_squares(misfit, [0, 0])
    _, table, points = shown(result)
    assert float(table["cost"]) == pytest.approx(result.cost) and len(points) > 1


def test_a_long_run_stays_small_and_does_not_look_converged():
    result = interopt.minimize(optimize.rosen, np.zeros(20), method="SIMPLEX", options={"maxiter": 1500})
    page, table, points = shown(result)
    assert len(points) <= 600 and table["…"] == "13 more" and "final" not in "".join(page.itertext())


def test_a_users_text_stays_text():
    def failing(x):
        raise KeyError("<script>&</script>")

    page, _, points = shown(interopt.minimize(failing, [1]))
    assert "<script>&</script>" in "".join(page.itertext()) and not len(points)


@pytest.fixture
def in_notebook(monkeypatch):
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))


def test_in_a_notebook_explore_says_why_it_has_no_screen_and_solves(in_notebook, capsys):
    calls = []
    result = interopt.explore(lambda x: calls.append(0) or optimize.rosen(x), [-1.2, 1])
    assert "not a terminal" in capsys.readouterr().out
    assert result.success and result.nfev == len(calls)


def test_a_doubted_fit_names_no_command_there(in_notebook):
    message = interopt.explore(misfit, [0, 0], args=(X**2,)).message
    assert "pattern" in message and "MULTISTART" not in message


def test_explore_takes_residuals_as_a_fit(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("SOLVE\n"))
    result, (values, covariance) = interopt.explore(misfit, [0, 0], method="LM"), np.polyfit(X, Y, 1, cov=True)
    assert result.x == pytest.approx(values) and result.errors == pytest.approx(np.sqrt(np.diag(covariance)))
    assert result.dof == 28 and "STANDARD ERROR" in capsys.readouterr().out


def test_the_calls_limits_outlast_an_edit_of_the_fit(monkeypatch):
    lines = "FIT 0 = residuals(row, x1, x2) WHERE ROW > 10\nSUBJECT TO x2 <= 50\nSOLVE\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(lines))
    result = interopt.explore(misfit, [0, 0], bounds=[(None, 1.5), (None, None)])
    assert result.x == pytest.approx([1.5, np.mean((Y - 1.5 * X)[10:])])


def test_fewer_residuals_than_variables_are_a_plain_sum_of_squares(in_notebook):
    result = interopt.explore(lambda x: [x[0] + x[1] - 3, x[2] - 2], [0, 0, 0])
    assert result.fun < 1e-12 and result.x[2] == pytest.approx(2)


def test_a_function_that_raises_at_once_is_called_once(in_notebook):
    calls = []
    result = interopt.explore(lambda x: calls.append(0) or {}["gone"], [1.0])
    assert result.outcome == "error" and "gone" in result.message and len(calls) == 1
