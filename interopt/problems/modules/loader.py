"""Running a user's file as a module, with the imports that plain Python would give it.

Each model's folder is a package under this module's name. So a process that the model spawns can import the model's
functions, and a file that is named like another module can be loaded without taking that module away from us.
"""

import builtins
import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ExtensionFileLoader, FrozenImporter, ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NoReturn
from urllib.parse import unquote

from interopt.errors import UserError
from interopt.problems.modules.dependencies import imported_files, module_files
from interopt.problems.textfile import decode
from interopt.problems.usercode import describe_exception

__path__: list[str] = []
# By top-level name: the folders whose module of that name hides another, each with the files that get it.
_hiding: dict[str, dict[Path, set[str]]] = {}
_plain_import = builtins.__import__


def run_file(path: Path, text: str) -> ModuleType:
    """The module that the text makes. What it imports from beside it is run anew too."""
    try:
        code = compile(text, str(path), "exec", dont_inherit=True)
    except SyntaxError as error:
        raise UserError(f"{type(error).__name__}: {error.msg} ({path.name}, line {error.lineno}).") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise UserError(f"{path.name} cannot be read as Python: {error}.") from None
    module = ModuleType(f"{_package_of(path.parent)}.{path.name.replace('%', '%25').replace('.', '%2E')}")
    # Dataclasses and pickle look a module up by name. The short name is the one in pickles that users may have kept.
    sys.modules[module.__name__] = sys.modules[f"interopt_model_{path.stem}"] = module
    files = imported_files(path, text)
    _forget(files)
    _execute(code, module, path, files)
    return module


def _package_of(folder: Path) -> str:
    return f"{__name__}.in_{hashlib.sha256(os.fsencode(folder)).hexdigest()[:8]}"


def _execute(code: CodeType, module: ModuleType, path: Path, files: list[Path]) -> None:
    module.__file__ = str(path)
    # Last, or a stray random.py would break the libraries that we import later.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    _prefer_neighbours(path, files)
    try:
        exec(code, vars(module))
    except (Exception, SystemExit) as error:
        raise UserError(f"Loading {path.name} raised {describe_exception(error)}.") from None


def _forget(files: list[Path]) -> None:
    """Have these files run again when they are next imported: they, or the data that they read, may have changed."""
    for file in files:
        # Python compares whole seconds, and so misses a quick edit that keeps the length.
        with suppress(OSError, NotImplementedError):
            compiled = Path(importlib.util.cache_from_source(str(file)))
            if compiled.stat().st_mtime_ns <= file.stat().st_ctime_ns:
                compiled.unlink()
    wanted = set(map(str, files))
    loaded = {name: vars(module) for name, module in sys.modules.copy().items() if type(module) is ModuleType}
    stale = {_top_level(name) for name, contents in loaded.items() if contents.get("__file__") in wanted}
    for name in loaded:
        # Compiled code cannot be loaded twice.
        if _top_level(name) in stale and not isinstance(loaded[name].get("__loader__"), ExtensionFileLoader):
            sys.modules.pop(name, None)


def _top_level(name: str) -> str:
    """The outermost package of a module, short of those that are made here."""
    depth = __name__.count(".") + 3 if name.startswith(f"{__name__}.") else 1
    return ".".join(name.split(".")[:depth])


def _prefer_neighbours(path: Path, files: list[Path]) -> None:
    """Let the user's files get the modules beside them, where another of the same name would be found first."""
    folder = path.parent
    for name in {file.relative_to(folder).parts[0].partition(".")[0] for file in files if file.is_relative_to(folder)}:
        own = next(module_files(folder, name), None)
        if own in (None, path) or name in sys.builtin_module_names or FrozenImporter.find_spec(name):
            continue
        with suppress(ValueError):
            if (first := importlib.util.find_spec(name)) and os.path.realpath(first.origin or "") != str(own.resolve()):
                _hiding.setdefault(name, {}).setdefault(folder, set()).update(map(str, [path, *files]))
                builtins.__import__ = _import


def _import(
    name: str,
    globals: Mapping[str, Any] | None = None,
    locals: Mapping[str, Any] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    top = name.partition(".")[0]
    if top in _hiding and globals and not level:
        for folder, importers in _hiding[top].items():
            if globals.get("__file__") in importers and any(module_files(folder, top)):
                module = _plain_import(f"{_package_of(folder)}.{name}", globals, locals, fromlist, 0)
                return module if fromlist else sys.modules[f"{_package_of(folder)}.{top}"]
    return _plain_import(name, globals, locals, fromlist, level)


class _ModelImporter(MetaPathFinder, Loader):
    """Finds a model's folder on `sys.path`, which a spawned process inherits, and the model in it."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, last = name.rpartition(".")
        if package == __name__:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [entry for entry in sys.path if _package_of(Path(entry)) == name][:1]
            return spec if spec.submodule_search_locations else None
        if package.startswith(__name__) and path and "%2E" in last:
            return ModuleSpec(name, self, origin=os.path.join(path[0], unquote(last)))
        return None

    def exec_module(self, module: ModuleType) -> None:
        """A pool waits for ever for a process that fails to import its task, so the task fails in its place."""
        assert module.__spec__ and module.__spec__.origin
        path = Path(module.__spec__.origin)
        try:
            text = decode(path.read_bytes())
            _execute(compile(text, str(path), "exec", dont_inherit=True), module, path, imported_files(path, text))
        except Exception as error:
            cause = f"Each process of a pool loads {path.name} again, so start the pool inside a function. {error}"

            def fail(*arguments: object, **keywords: object) -> NoReturn:
                raise RuntimeError(cause)

            def missing(name: str) -> object:
                if name.startswith("__"):
                    raise AttributeError(name)
                return fail

            vars(module)["__getattr__"] = missing


sys.meta_path.append(_ModelImporter())
