"""The commands. Each module here declares its own with `@command` when it is imported, so a new one needs no entry."""

from importlib import import_module
from pkgutil import iter_modules

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
