"""What EXPORT hands to the port to be drawn, and the record of the pictures that it can choose from."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from interopt.engine.run import Run
from interopt.numerics.arrays import Vector
from interopt.problems.draft import Draft
from interopt.session.displays import Display, Plot
from interopt.session.pictures import Picture, Search

if TYPE_CHECKING:
    from interopt.problems.data.table import Table


class ScaledPlot(NamedTuple):
    """A plot as the user has set it on the screen. `window` is the counts that it is zoomed to."""

    plot: Plot
    is_logarithmic: bool
    is_logarithmic_across: bool = False
    window: tuple[float, float] | None = None


class DataPlot(NamedTuple):
    """One column of a table against another."""

    source: str
    x_name: str
    y_name: str
    xs: Vector
    ys: Vector
    x_is_date: bool = False

    @classmethod
    def of(cls, table: "Table", columns: tuple[int, int] | None = None) -> "DataPlot":
        """`columns` count those that hold numbers from 1, and 0 is the line of the file. By default, the first two."""
        from interopt.problems.data.table import Column

        usable = [Column("line", "", table.lines.astype(float))]
        usable += [each for each in table.columns if each.values is not None and not each.flaw]
        x, y = (usable[index] for index in columns or (int(len(usable) > 2), min(len(usable) - 1, 2)))
        assert x.values is not None and y.values is not None
        return cls(table.file_name, x.heading or x.name, y.heading or y.name, x.values, y.values, x.is_date)


Drawable = Plot | ScaledPlot | DataPlot | Search | Picture


class Listing(NamedTuple):
    """Lines that are shown as they are."""

    text: str


class Page(NamedTuple):
    title: str
    # Each with its heading.
    sections: Sequence[tuple[str, Sequence[Display | Drawable | Listing]]]


class Figures(Protocol):
    """Makes the content of files. The session cannot draw, so its port brings one of these."""

    def image(self, picture: Drawable, kind: str) -> bytes:
        """`kind` is png, svg or pdf."""

    def page(self, page: Page) -> bytes: ...


class _Shown(NamedTuple):
    picture: Drawable
    draft: Draft
    # Of a picture that follows the run: the run's state when it was drawn, and the way to draw it again.
    state: object
    redraw: Callable[[Run], Picture] | None

    def is_of(self, draft: Draft) -> bool:
        return self.draft.objective is draft.objective and self.draft.names == draft.names

    def at(self, run: Run | None) -> Drawable:
        return self.redraw(run) if self.redraw and run and run.state is not self.state else self.picture


class ShownPictures:
    """The latest picture of each type."""

    def __init__(self) -> None:
        self._by_type: dict[type, _Shown] = {}

    def __bool__(self) -> bool:
        return bool(self._by_type)

    def add(
        self, picture: Drawable, draft: Draft, state: object = None, redraw: Callable[[Run], Picture] | None = None
    ) -> None:
        self._by_type.pop(type(picture), None)
        self._by_type[type(picture)] = _Shown(picture, draft, state, redraw)

    def latest(self, draft: Draft, run: Run | None) -> Iterator[Drawable]:
        """Those of this function, the latest first. What follows the run on a screen is drawn for it as it is now."""
        return (each.at(run) for each in reversed(self._by_type.values()) if each.is_of(draft))
