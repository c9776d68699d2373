"""What the hint line says while a command is being typed, and what the function keys do."""

import re

from interopt.errors import UserError
from interopt.session.dialogue.port import Asks, Prompt
from interopt.session.dialogue.syntax import COMMANDS
from interopt.store.text import printable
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
    candidates = [printable(each.split(",")[-1].removeprefix(head).strip()) for each in completions(typed, question)]
    try:
        command = COMMANDS.find(typed)[0]
        if len(candidates) < 2 and (question.asks is Asks.COMMAND or COMMANDS.interrupting(typed)):
            return f"{command.usage}: {command.summary}"
    except UserError:
        pass
    return "Tab completes: " + "  ".join(candidates) if candidates else ""


def keys_at(question: Prompt, own_keys: Keys, *, has_iterations: bool) -> Keys:
    """The footer at a question. `own_keys` are those of the view or the pane that has the keyboard."""
    shortcuts = [(key.upper(), label) for key, (_, label) in SHORTCUTS.items()]
    if question.asks is not Asks.COMMAND:
        return (("Enter", "accept"), ("Esc", "cancel"), ("F1", "help"), *shortcuts[:3], QUIT)
    moving = [*[("[ ]", "timeline")] * has_iterations, ("Tab", "variables"), ("⇧Tab", "next view")]
    if own_keys:
        taken = {key for key, _ in own_keys}
        return (*own_keys, *(each for each in moving if each[0] not in taken), QUIT)
    step, pick, solve, *others = shortcuts
    return (("F1", "help"), step, solve, *moving, pick, *others, ("↑", "history"), QUIT)
