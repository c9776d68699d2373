"""The commands. Each module here declares its own with `@command` when it is imported, so a new one needs no entry."""

from collections.abc import Iterator

from interopt.session.dialogue.syntax import COMMANDS


def _modules() -> Iterator[str]:
    from pkgutil import walk_packages

    return (each.name for each in walk_packages(__path__, f"{__name__}."))


COMMANDS.modules = _modules
