"""Displays as figure files and as a page. matplotlib is imported only once one is wanted."""

from interopt.session.exporting import Drawable, Page


class MatplotlibFigures:
    """The `Figures` of every port."""

    def image(self, picture: Drawable, kind: str) -> bytes:
        from interopt.render.figures.files import image

        return image(picture, kind)

    def page(self, page: Page) -> bytes:
        from interopt.render.figures.page import html_of

        return html_of(page).encode(errors="replace")
