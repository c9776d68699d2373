"""What the hint line says while a command is being typed, and what the function keys do."""

import re

from interopt.errors import UserError
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.dialogue.syntax import COMMANDS
from interopt.tui.views.view import View
from interopt.tui.widgets.bars import Keys
from interopt.tui.widgets.prompt_line import completions

SHORTCUTS = {
    "f2": ("STEP", "step"),
    "f3": ("GO 1,1", "pick"),
    "f4": ("SOLVE", "solve"),
    "f5": ("PLOT", "plot"),
    "f6": ("TABLE", "table"),
    "f7": ("CONTOUR", "map"),
    "f8": ("UNDO", "undo"),
}
QUIT = ("^Q", "quit")


def typing_hint(typed: str, question: Prompt) -> str:
    """The usage of the command, or what Tab would complete; empty if neither is known."""
    if not re.match(r"\s*[A-Za-z]", typed):
        return ""
    head = typed.rpartition(" ")[0]
    candidates = [each.split(",")[-1].removeprefix(head).strip() for each in completions(typed, question)]
    try:
        command = COMMANDS.find(typed)[0]
        if len(candidates) < 2 and (question.asks is Asks.COMMAND or COMMANDS.interrupting(typed)):
            return f"{command.usage}: {command.summary}"
    except UserError:
        pass
    return "Tab completes: " + "  ".join(candidates) if candidates else ""


def keys_at(question: Prompt, view: View) -> Keys:
    shortcuts = [(key.upper(), label) for key, (_, label) in SHORTCUTS.items()]
    if question.asks is not Asks.COMMAND:
        return (("Enter", "accept"), ("Esc", "cancel"), ("F1", "help"), *shortcuts[:3], QUIT)
    return (
        (*view.KEYS, QUIT) if view.KEYS else (("F1", "help"), *shortcuts, ("Tab", "complete"), ("↑", "history"), QUIT)
    )
