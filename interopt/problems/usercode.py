"""Describing an exception raised in a user's code."""

import sysconfig
import traceback
from pathlib import Path

from interopt.errors import shorten

_PACKAGE = str(Path(__file__).parents[1])


def describe_exception(error: BaseException) -> str:
    """The exception, and the deepest line that is the user's own rather than a library's or ours."""
    libraries = (_PACKAGE, sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    detail = shorten(" ".join(str(error).split()), 300)
    text = f"{type(error).__name__}: {detail}" if detail else type(error).__name__
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else text
