import json
import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from figures import exported_figures, labels_of, legend_of, line_named
from support import converse, lines, replay, runs, write

import interopt

DATA = "t (s),y (V),s\n0,1,0.5\n1,3.5,0.5\n2,4.5,0.5\n3,7,0.5\n"
BOWL = "MINIMIZE (x - 1)^2 + 3*(y - 2)^2 + x*y; START 3, 3"


def figure_of(script):
    with exported_figures() as figures:
        finished = replay(f"{script} out.png", "--json")
    assert finished.status == 0, finished.err
    return figures[0], finished


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)


def test_each_kind_of_file_is_written_from_python():
    interopt.replay(write("a.opt", lines(f"{BOWL}; SOLVE; EXPORT a.png; EXPORT a.SVG; EXPORT a.pdf")))
    assert [Path(name).read_bytes()[:4] for name in ("a.png", "a.SVG", "a.pdf")] == [b"\x89PNG", b"<?xm", b"%PDF"]


def test_matplotlib_is_imported_late_and_pyplot_never():
    write("a.opt", lines(f"{BOWL}; SOLVE; PLOT"))
    write("b.opt", lines(f"{BOWL}; EXPORT a.svg"))
    code = """
        import sys, interopt
        interopt.replay("a.opt")
        assert "matplotlib" not in sys.modules
        interopt.replay("b.opt")
        assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
    """
    subprocess.run([sys.executable, write("check.py", code)], check=True)


def test_with_no_picture_yet_it_is_the_plot_of_the_current_run():
    figure, finished = figure_of(f"{BOWL}; SOLVE; NEW RUN 5, 5; CONDITION SIMPLEX; GO 4; EXPORT")
    [line], run = figure.axes[0].lines, finished.runs[-1]
    assert legend_of(figure) == ["run 2: SIMPLEX"] and labels_of(figure.axes[0]) == ("evaluations of f", "f")
    assert line.get_ydata()[[0, -1]].tolist() == [16 + 27 + 25, run["f"]]


@pytest.mark.parametrize(
    ("commands", "labels"),
    [
        ("CONTOUR; PLOT/ITER", ("iterations", "f")),
        ("PLOT; CONTOUR y, x; RUNS", ("y", "x")),
        ("CONTOUR; SLICE y; NEW RUN 1, 1; STEP", ("y", "f")),
        ("CONTOUR; LOAD wood; STEP", ("evaluations of f", "f")),
    ],
)
def test_it_is_the_last_picture_of_this_function(commands, labels):
    assert labels_of(figure_of(f"{BOWL}; STEP; {commands}; EXPORT")[0].axes[0]) == labels


def test_a_comparison_has_a_curve_and_a_path_for_each_run():
    figure, finished = figure_of(f"{BOWL}; COMPARE BFGS, SIMPLEX; EXPORT")
    assert [line.get_ydata()[-1] for line in figure.axes[0].lines] == [run["f"] for run in finished.runs]
    figure, finished = figure_of(f"{BOWL}; COMPARE BFGS, SIMPLEX; CONTOUR; EXPORT")
    for name in ("run 1: BFGS", "run 2: SIMPLEX"):
        assert line_named(figure, name).get_xydata()[[0, -1]].ravel() == pytest.approx([3, 3, 0, 2], abs=1e-3)


def test_a_map_and_a_plot_are_brought_up_to_date():
    figure, finished = figure_of(f"{BOWL}; CONDITION SIMPLEX; CONTOUR; GO 5; EXPORT")
    assert line_named(figure, "path").get_xydata()[-1].tolist() == finished.runs[0]["x"]
    assert "simplex" in legend_of(figure)
    figure, finished = figure_of(f"{BOWL}; PLOT; SOLVE; EXPORT")
    assert figure.axes[0].lines[0].get_ydata()[-1] == finished.runs[0]["f"]


def test_a_slice_is_f_with_its_infeasible_ground_shaded():
    figure, _ = figure_of("MINIMIZE x^2 + y; SUBJECT TO x + y >= 1; START 2, 0; SLICE x=-3:3; EXPORT")
    xs, ys = line_named(figure, "f").get_data()
    shaded = figure.axes[0].collections[0].get_paths()[0].vertices[:, 0]
    assert ys == pytest.approx(xs**2) and [shaded.min(), shaded.max()] == pytest.approx([-3, 1], abs=0.2)


def test_the_line_search_that_was_looked_at():
    with exported_figures() as figures:
        converse("MINIMIZE (x - 1)^2; START 3; CONDITION GRAD; GO 1,1; EXPORT out.png")
    assert labels_of(figures[0].axes[0]) == ("step", "f") and line_named(figures[0], "f").get_ydata()[0] == 4


def test_data_and_their_fit():
    write("d.csv", DATA)
    [axes] = figure_of("DATA d.csv; EXPORT")[0].axes
    assert labels_of(axes) == ("t (s)", "y (V)") and axes.lines[0].get_ydata().tolist() == [1, 3.5, 4.5, 7]
    figure, _ = figure_of("DATA d.csv; FIT y = a*t + b SIGMA s; SOLVE; CONTOUR; EXPORT FIT")
    (upper, lower), (ts, model) = figure.axes, line_named(figure, "model").get_data()
    assert model == pytest.approx(1.9 * ts + 1.15)
    assert lower.lines[0].get_ydata() == pytest.approx([-0.3, 0.9, -0.9, 0.3])
    assert upper.collections[0].get_segments()[1].tolist() == [[1, 3], [1, 4]]
    assert (upper.get_ylabel(), *labels_of(lower)) == ("y (V)", "t (s)", "residual / σ")


def test_exporting_changes_no_run_and_no_script():
    script = f"{BOWL}; STEP; CONTOUR; {{}}SOLVE; SAVE saved.opt"
    with exported_figures():
        assert runs(script.format("")) == runs(script.format("EXPORT a.png; "))
    assert "EXPORT" not in Path("saved.opt").read_text()


@pytest.mark.parametrize(
    ("command", "error"),
    [
        ("EXPORT a.jpg", "must end in .csv or .json or .txt or .png or .svg or .pdf or .html"),
        ("EXPORT FIT a.png", "needs a fit"),
        ("EXPORT nowhere/a.png", "there is no folder"),
    ],
)
def test_refusals(command, error):
    with exported_figures():
        assert error in replay(f"{BOWL}; {command}").err


def test_a_failed_export_leaves_the_old_file(monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    write("a.svg", "old")
    monkeypatch.setattr("interopt.store.files._flush_to_disk", fail)
    assert "No space left" in replay(f"{BOWL}; EXPORT a.svg").err
    assert Path("a.svg").read_text() == "old" and sorted(os.listdir()) == ["a.svg", "script.opt"]


@pytest.mark.parametrize("command", ["EXPORT", "EXPORT FIT"])
def test_the_data_are_never_overwritten(command):
    write("d.svg", DATA)
    assert "holds your data" in replay(f"DATA d.svg; FIT y = a*t; {command} ./d.svg").err
    assert Path("d.svg").read_text() == DATA


def test_the_page_has_everything_needs_nothing_and_keeps_text_as_text():
    title, heading = "<script>alert(1)</script> & $x$", "</text><img src=x>"
    write("d.csv", DATA.replace("(V)", f"({heading})"))
    script = f"DATA d.csv; FIT y = a*t + b; TITLE {title}; SOLVE; CONTOUR; SLICE; EXPORT job.html; EXPORT job.json"
    assert replay(script).status == 0
    page, [run] = Parsed("job.html"), json.loads(Path("job.json").read_text())["runs"]
    text = "\n".join(page.texts)
    assert {title, f"y ({heading})", "Problem", "Answer", "Verdict", "Figures", "Runs", "Script"} <= set(page.texts)
    assert {"a = 1.9", "STANDARD ERROR"} <= set(page.texts) and f"OUTCOME = {run['outcome']}. " in text
    assert "\nSOLVE\nCONTOUR\nSLICE" in text and page.tags.count("svg") == 4
    assert not {"script", "img", "link", "iframe"} & set(page.tags) and "http:" not in Path("job.html").read_text()
    ids = [value for key, value in page.attributes if key == "id"]
    links = [value for key, value in page.attributes if key in ("href", "src", "clip-path")]
    assert len(ids) == len(set(ids)) and links
    assert {each.removeprefix("url(").strip("#)") for each in links} <= set(ids)


def test_the_page_of_a_multistart_tells_its_best_run():
    finished = replay("MINIMIZE (x^2 - 1)^2 + x/4; START 1.5; MULTISTART 6; EXPORT job.html", "--json")
    heading = next(text for text in Parsed("job.html").texts if text.startswith("Answer of run"))
    values = [run["f"] for run in finished.runs]
    assert values[int(heading.split()[-1]) - 1] == pytest.approx(np.min(values)) and np.ptp(values) > 0.4


def test_the_data_are_known_by_any_of_their_names():
    """As a name in other capitals is, on macOS and Windows."""
    os.link(write("d.csv", DATA), "same.csv")
    assert "holds your data" in replay("DATA d.csv; FIT y = a*t; EXPORT FIT same.csv").err


@pytest.mark.parametrize("commands", ["EXPORT", "FIT y = a*(day - 19723) + b; SOLVE; EXPORT FIT"])
def test_dates_are_drawn_as_dates(commands):
    write("d.csv", "day,y\n2024-01-01,1\n2024-03-01,2\n2024-06-01,4\n")
    axes = figure_of(f"DATA d.csv; {commands}")[0].axes[-1]
    ticks = dict(zip((each.get_text() for each in axes.get_xticklabels()), axes.get_xticks(), strict=True))
    assert ticks["Mar"] == axes.lines[0].get_xdata()[1]


def test_a_script_shows_a_line_search_if_it_answers_it():
    figure, _ = figure_of("MINIMIZE (x - 1)^2; START 3; CONDITION GRAD; GO 1,1; G; EXPORT")
    assert labels_of(figure.axes[0]) == ("step", "f")


def test_a_page_has_the_errors_and_intervals_that_were_found():
    replay("MINIMIZE (a - 1)^2 + (b - 2)^2/9; SOLVE; SET ERRORDEF=1; ERRORS a + b; PROFILE b; EXPORT a.html")
    text = " ".join(re.sub("<[^>]*>", " ", Path("a.html").read_text(encoding="utf-8")).split())
    assert "STANDARD ERROR a 1 1 b 2 3 a + b 3 3.1623" in text and "FROM TO b 2 -3 +3 -1 5" in text
    write("d.csv", "t,y\n0,1\n1,3.5\n2,4.5\n3,7\n")
    replay("DATA d.csv; FIT y = a + b*t; SOLVE; ERRORS 95%; EXPORT a.html")
    page = Path("a.html").read_text(encoding="utf-8")
    assert page.count("STANDARD ERROR") == 1 and "95% FROM" in page


def test_a_page_sums_up_the_start_of_a_family():
    replay("MINIMIZE sum((x[k] - k)^2, k, 1, 50); SOLVE; EXPORT a.html")
    assert "THE START</h3><ul><li>x[1:50] = 1</li></ul>" in Path("a.html").read_text(encoding="utf-8")
