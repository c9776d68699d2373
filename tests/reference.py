"""Writes the two reference pages from the declarations that HELP uses: python tests/reference.py"""

import inspect
import textwrap
from pathlib import Path

from interopt.engine.penalties import PENALTIES
from interopt.methods import METHODS
from interopt.methods.base import Handles
from interopt.methods.linesearch import LINE_SEARCHES
from interopt.methods.parameters import as_text
from interopt.session.commands.inspecting.manual import STOP_CODES
from interopt.session.dialogue.conditions import GENERAL_PARAMETERS
from interopt.session.dialogue.syntax import COMMANDS, Group
from interopt.session.search_display import KEYS

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by tests/reference.py from the declarations in the source. -->"
HANDLES = {
    Handles.NOTHING: "by penalty",
    Handles.BOUNDS: "bounds; others by penalty",
    Handles.INEQUALITIES: "inequalities",
    Handles.EVERYTHING: "all",
}


def prose(documented):
    paragraphs = inspect.getdoc(documented).replace("*", "\\*").split("\n\n")
    return "\n\n".join(textwrap.fill(" ".join(each.split()), 120, break_on_hyphens=False) for each in paragraphs)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def parameters(declared):
    return table(
        ["Parameter", "Default", "Meaning"],
        [[f"`{each.name}`", as_text(each.default), each.meaning] for each in declared],
    )


def commands_page():
    yield "# Commands"
    yield NOTICE
    yield (
        "Letter case does not matter, and a unique prefix is enough. A command given with its arguments asks "
        "nothing. A\n"
        "command typed at any question accepts that question's default and runs. `HELP` shows the same text "
        "as this page."
    )
    for group in Group:
        yield f"## {group}"
        for command in (each for each in COMMANDS if each.group is group):
            yield from (
                f"### `{command.usage}`",
                f"{command.summary[0].upper()}{command.summary[1:]}.",
                prose(command.run),
            )
            if command.examples:
                yield "\n".join(f"    {each}" for each in command.examples)
    yield "## The line-search display"
    yield (
        "On the screen the keys act at the cursor, which the arrows, the mouse or a typed number move. In a "
        "script the\n"
        "position follows the key: `M 0.18`. After `M` or `R` the run is charged 10 evaluations for each "
        "drawing and one\n"
        "for each `P`. After `G` it is charged nothing."
    )
    yield table(["Key", "Does"], [[f"`{key}`", meaning] for key, meaning in KEYS.items()])
    yield "## Stop codes"
    yield "A stop code says why the loop ended. [The verdict](verdict.md) says what the point is."
    yield table(["Code", "Meaning"], [[f"`{code}`", meaning] for code, meaning in STOP_CODES])


def methods_page():
    yield from (
        "# Methods",
        NOTICE,
        "`CONDITION` chooses a method and a line search, `PENALTY` a penalty, and `SET` their parameters.",
    )
    rows = [
        [
            f"[`{each.name}`](#{each.name.lower()})",
            each.summary,
            "yes" * each.uses_gradient,
            "bounds" if each.needs_fit else HANDLES[each.handles],
        ]
        for each in METHODS.values()
    ]
    yield table(["Method", "What it is", "Gradient", "Constraints"], rows)
    yield from ("These parameters hold for every method:", parameters(GENERAL_PARAMETERS.values()))
    for heading, kinds in (("The methods", METHODS), ("Line searches", LINE_SEARCHES), ("Penalties", PENALTIES)):
        yield f"## {heading}"
        for name, kind in kinds.items():
            yield from (f"### {name}", prose(kind))
            if getattr(kind, "parameters", ()):
                yield parameters(kind.parameters)


def pages():
    return {
        DOCS / name: "\n\n".join(page()) + "\n"
        for name, page in (("commands.md", commands_page), ("methods.md", methods_page))
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
