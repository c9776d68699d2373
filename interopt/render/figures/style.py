"""What all figures share: sizes, colours, the marks of runs, and the legend."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.patches import Patch

from interopt.errors import shorten
from interopt.store.text import printable

# In inches: the width of the text on a page.
SIZE = (6.4, 4.2)
# Okabe and Ito's colours, which the colour-blind can tell apart. Their yellow is too faint on white.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = _COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#000000",
)
GREY = "#8c8c8c"
# The three lengths have no common factor, so no two of 280 runs look alike.
_MARKERS = "os^DvPX<"
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (8, 1.5, 1, 1.5, 1, 1.5)))
# A legend names so many runs. The others are grey.
MOST_NAMED_RUNS = 12
OTHER_RUNS: dict[str, Any] = {"color": GREY, "linewidth": 0.6, "alpha": 0.7, "zorder": 1.9}
INFEASIBLE: dict[str, Any] = {"facecolor": "#ececec", "edgecolor": "#b4b4b4", "hatch": "////", "linewidth": 0}
UNDEFINED: dict[str, Any] = {"facecolor": "white", "edgecolor": "#b4b4b4", "hatch": "xxx", "linewidth": 0}
HERE: dict[str, Any] = {"marker": "D", "markersize": 6, "color": VERMILION, "markeredgecolor": "white", "zorder": 5}
# More points than these are put into SVG and PDF as pixels, or the file would take minutes to open.
MOST_VECTOR_POINTS = 5000
# For the scripts that matplotlib's own font lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "WenQuanYi Zen Hei",
    "Hiragino Sans",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
)
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
# About as many characters as fit across a legend, and as an entry's mark and gaps take.
_LEGEND_WIDTH, _ENTRY_MARGIN = 104, 9


@cache
def settings() -> dict[str, Any]:
    installed = {font.name for font in fontManager.ttflist}
    return {
        # No label is ever mathematics, so a user's $ is a dollar sign wherever it stands.
        "text.parse_math": False,
        "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed), "sans-serif"],
        "font.size": 9,
        "legend.fontsize": 8,
        "legend.frameon": False,
        "legend.handlelength": 2.8,
        "legend.columnspacing": 1.4,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-4, 6),
        "axes.axisbelow": True,
        "grid.color": "#e6e6e6",
        "grid.linewidth": 0.6,
        "hatch.linewidth": 0.5,
        "lines.linewidth": 1.4,
        "lines.markersize": 4,
        "lines.markeredgewidth": 0.8,
        "figure.constrained_layout.wspace": 0.06,
        "figure.constrained_layout.hspace": 0.05,
        "savefig.dpi": 300,
        "agg.path.chunksize": 10_000,
        # Text stays text, which can be searched and edited. Many journals refuse Type 3 fonts.
        "svg.fonttype": "none",
        "pdf.fonttype": 42,
        "svg.hashsalt": "interopt",
    }


def label(text: str, most: int = 60) -> str:
    """A user's text, fit for a figure."""
    return shorten(_NOT_IN_XML.sub("\ufffd", printable(text)), most)


def run_style(number: int) -> dict[str, Any]:
    """A run looks the same in every figure of several, and differs from the others in grey too."""
    colour, marker, dashes = (each[(number - 1) % len(each)] for each in (_COLOURS, _MARKERS, _DASHES))
    return {"color": colour, "marker": marker, "linestyle": dashes}


def spread(count: int, most: int) -> list[int]:
    """At most `most` of `count` indices, evenly spaced, with the first and the last."""
    return [int(index) for index in np.unique(np.linspace(0, count - 1, min(count, most)).round())]


class Legend:
    """Collects entries, one for each label. It stands beneath the axes, where it hides nothing."""

    def __init__(self) -> None:
        self._entries: dict[str, Artist] = {}

    def add(self, text: str, artists: Sequence[Artist], most: int = 60) -> None:
        if artists:
            self._entries.setdefault(label(text, most), artists[0])

    def add_area(self, text: str, style: dict[str, Any]) -> None:
        self.add(text, [Patch(**style)])

    def put_on(self, figure: Figure) -> None:
        texts = list(self._entries)
        if not texts:
            return
        columns = next((count for count in range(len(texts), 1, -1) if _width(texts, count) <= _LEGEND_WIDTH), 1)
        rows = -(-len(texts) // columns)
        figure.set_figheight(figure.get_figheight() + 0.17 * rows)
        # matplotlib drops a label that begins with an underscore, so the texts are set afterwards.
        legend = figure.legend(
            list(self._entries.values()), ["-"] * len(texts), loc="outside lower center", ncols=-(-len(texts) // rows)
        )
        for entry, text in zip(legend.get_texts(), texts, strict=True):
            entry.set_text(text)


def _width(texts: list[str], columns: int) -> int:
    lengths = np.array([len(text) + _ENTRY_MARGIN for text in texts])
    return sum(int(column.max()) for column in np.array_split(lengths, columns))
