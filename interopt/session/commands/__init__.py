"""The commands. Importing a module declares its commands."""

from interopt.session.commands import (
    checks,
    experiments,
    files,
    fitting,
    looking,
    manual,
    problem,
    running,
    settings,
    starting,
    sumt,
    views,
)
from interopt.session.commands.problem import load_problem
from interopt.session.commands.starting import announce, ask_opening_questions

__all__ = [
    "announce",
    "ask_opening_questions",
    "checks",
    "experiments",
    "files",
    "fitting",
    "load_problem",
    "looking",
    "manual",
    "problem",
    "running",
    "settings",
    "starting",
    "sumt",
    "views",
]
