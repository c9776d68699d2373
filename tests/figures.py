"""Reading figures back."""

from contextlib import contextmanager
from unittest import mock

from interopt.render.figures import files


@contextmanager
def exported_figures():
    """The figures that are exported as images meanwhile. They are not rendered, which takes most of the time."""
    figures = []
    with mock.patch.object(files, "saved", lambda figure, kind: figures.append(figure) or b""):
        yield figures


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def line_named(figure, name):
    """The first line that is drawn as the legend's entry is."""
    sample = figure.legends[0].legend_handles[legend_of(figure).index(name)]

    def look(line):
        return line.get_color(), line.get_marker(), line.get_linestyle()

    return next(line for axes in figure.axes for line in axes.lines if look(line) == look(sample))


def labels_of(axes):
    return axes.get_xlabel(), axes.get_ylabel()
