"""Warnings that point at the caller's own line."""

import inspect
import warnings


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    frame, levels = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("interopt."):
        frame, levels = frame.f_back, levels + 1
    warnings.warn(text, category, stacklevel=levels)


def ignore(what: str) -> None:
    warn(f"interopt ignores {what}.")
