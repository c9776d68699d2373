"""A debugger for function minimization."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from interopt.api import explore, minimize, replay
    from interopt.result import Result

__all__ = ["Result", "explore", "minimize", "replay"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """The API is imported on first use, so that the command does not wait for it."""
    if name not in __all__:
        raise AttributeError(f"module 'interopt' has no attribute {name!r}")
    from interopt import api

    return getattr(api, name)
