"""The commands. Importing a module declares its commands, in the order that `HELP` shows them."""

from interopt.session.commands import checks, files, looking, manual, problem, running, settings, starting
from interopt.session.commands.problem import load_problem
from interopt.session.commands.starting import announce, ask_opening_questions

__all__ = [
    "announce",
    "ask_opening_questions",
    "checks",
    "files",
    "load_problem",
    "looking",
    "manual",
    "problem",
    "running",
    "settings",
    "starting",
]
