"""A job as one HTML page, which loads nothing and runs nothing."""

import re
from collections.abc import Iterable
from functools import singledispatch
from html import escape
from xml.etree import ElementTree

from interopt.render.figures.files import drawn, saved
from interopt.session.displays import Cells, Grid, Message
from interopt.session.exporting import Listing, Page
from interopt.store.text import printable

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2127; background: white; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.25 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae0; break-after: avoid }
h3, th { font-size: .75rem; letter-spacing: .04em; color: #56606b }
h3 { margin: 1.2rem 0 .3rem }
pre, li { font: .875rem/1.5 ui-monospace, Menlo, Consolas, monospace }
pre { background: #f4f6f8; padding: .8rem 1rem; white-space: pre-wrap }
ul { list-style: none; padding: 0; margin: .6rem 0; display: flex; flex-wrap: wrap; gap: .1rem 2rem }
.table { overflow-x: auto; margin: .6rem 0 }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #e4e8ec }
.text { text-align: left }
.good, .warning, .error { padding: .5rem 1rem; border-left: 4px solid }
.good { border-color: #009e73; background: #ebf7f3 }
.warning { border-color: #e69f00; background: #fdf6e6 }
.error { border-color: #d55e00; background: #fcefe6 }
.heading { font-weight: bold }
.hint, figcaption { color: #56606b; font-size: .875rem }
figure { margin: 1.5rem auto; max-width: 46rem; break-inside: avoid }
figcaption { text-align: center }
svg { width: 100%; height: auto; stroke-linejoin: round }
@media print { table, th { font-size: 7pt } th, td { padding: 1pt 3pt } }
"""


def _element(tag: str, text: str, kind: str = "") -> str:
    """The one way by which text gets into the page."""
    content = "\n".join(escape(printable(line)) for line in text.split("\n"))
    return f'<{tag} class="{kind}">{content}</{tag}>' if kind else f"<{tag}>{content}</{tag}>"


def _heading(text: str) -> str:
    return _element("h3", text) if text else ""


def html_of(page: Page) -> str:
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _element("title", page.title),
        f"<style>{_STYLE}</style>\n</head>\n<body>",
        _element("h1", page.title),
    ]
    for heading, contents in page.sections:
        parts.append(_element("h2", heading))
        for content in contents:
            parts.append(_html(content, f"part{len(parts)}"))
    return "\n".join([*parts, "</body>\n</html>\n"])


@singledispatch
def _html(picture: object, name: str) -> str:
    """A part of the page, whose `name` no other has. Whatever is not text is a figure."""
    figure, caption = drawn(picture)
    return f"<figure>{_inline(saved(figure, 'svg'), name, caption)}{_element('figcaption', caption)}</figure>"


@_html.register
def _message(message: Message, name: str) -> str:
    lines = _element("pre", "\n".join(message.lines)) if message.lines else ""
    return _element("p", message.text, message.tone) + lines


@_html.register
def _listing(listing: Listing, name: str) -> str:
    return _element("pre", listing.text)


@_html.register
def _cells(cells: Cells, name: str) -> str:
    return f"{_heading(cells.heading)}<ul>{''.join(_element('li', cell) for cell in cells.cells)}</ul>"


@_html.register
def _grid(grid: Grid, name: str) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        elements = (_element(tag, cell, "text" * (index in grid.text_columns)) for index, cell in enumerate(cells))
        return f"<tr>{''.join(elements)}</tr>"

    rows = "\n".join([row("th", grid.rows[0]), *(row("td", cells) for cells in grid.rows[1:])])
    return f'{_heading(grid.heading)}<div class="table"><table>\n{rows}\n</table></div>'


def _inline(svg: bytes, name: str, caption: str) -> str:
    """An SVG file as an element of the page: without namespaces or a style sheet, and with ids of its own."""
    root = ElementTree.fromstring(svg)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        attributes = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        element.attrib = {key: _renamed(key, value, name) for key, value in attributes.items()}
    for definitions in root.findall("defs[style]"):
        root.remove(definitions)
    del root.attrib["width"], root.attrib["height"]
    root.attrib |= {"role": "img", "aria-label": printable(caption)}
    return ElementTree.tostring(root, encoding="unicode")


def _renamed(attribute: str, value: str, prefix: str) -> str:
    if attribute == "id":
        return f"{prefix}-{value}"
    return re.sub("^#" if attribute == "href" else r"url\(#", rf"\g<0>{prefix}-", value)
