"""The built-in problems: one `.opt` script each, whose first command is its `TITLE`."""

from functools import cache
from pathlib import Path

from interopt.problems.formula.names import natural_key

_FOLDER = Path(__file__).parent


@cache
def names() -> tuple[str, ...]:
    return tuple(sorted((script.stem for script in _FOLDER.glob("*.opt")), key=natural_key))


def path(name: str) -> Path:
    return _FOLDER / f"{name}.opt"


def title(name: str) -> str:
    lines = path(name).read_text(encoding="utf-8").splitlines()
    return next(line for line in lines if line.startswith("TITLE ")).removeprefix("TITLE ")
