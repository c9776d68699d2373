"""The commands. Each module here declares its own with `@command` when it is imported, so a new one needs no entry."""

from importlib import import_module
from pkgutil import walk_packages

for _module in walk_packages(__path__, f"{__name__}."):
    import_module(_module.name)
