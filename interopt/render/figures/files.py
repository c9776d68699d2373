"""Any picture as a figure, and that as the content of a file."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import singledispatch
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from interopt.render.figures import contour, convergence, families, fit, profiles, sections, sweep
from interopt.render.figures.style import SIZE, settings

# Without a date, the same picture gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


@singledispatch
def draw(picture: object, figure: Figure) -> str:
    """Draw the picture on an empty figure, and return its caption."""
    raise NotImplementedError(f"No function draws a {type(picture).__name__}.")


for _function in (
    contour.draw_map,
    convergence.draw_plot,
    convergence.draw_scaled_plot,
    families.draw_curves,
    families.draw_family_map,
    fit.draw_data,
    fit.draw_fit,
    profiles.draw_profiles,
    sections.draw_search,
    sections.draw_slices,
    sweep.draw_sweep,
):
    draw.register(_function)


@contextmanager
def _styled() -> Iterator[None]:
    """Our style in place of the user's own, which might hand their text to TeX."""
    with matplotlib.style.context(["default", settings()]), np.errstate(all="ignore"), warnings.catch_warnings():
        # matplotlib warns of a missing glyph or a tight layout, and draws the figure all the same.
        warnings.simplefilter("ignore", UserWarning)
        yield


def drawn(picture: object) -> tuple[Figure, str]:
    """The figure and its caption."""
    with _styled():
        figure = Figure(SIZE, layout="constrained")
        return figure, draw(picture, figure)


def saved(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    with _styled():
        figure.savefig(file, format=kind, metadata=_METADATA[kind])
    return file.getvalue()


def image(picture: object, kind: str) -> bytes:
    return saved(drawn(picture)[0], kind)
