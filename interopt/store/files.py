"""Writing a file so that a failure leaves the old one whole."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from interopt.errors import UserError


def _flush_to_disk(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # There, fsync stops at the drive's cache. Not every file system can do more.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


@contextmanager
def replacing(path: Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    target = Path(os.path.realpath(path)) if "\0" not in str(path) else path
    temporary = target.parent / f".interopt-{os.getpid()}.tmp"
    try:
        with temporary.open("w", encoding=encoding, errors="replace", newline="") as file:
            yield file
            file.flush()
            _flush_to_disk(file.fileno())
        with suppress(OSError):
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except FileNotFoundError:
        raise UserError(f"Cannot write {path}: there is no folder {path.parent}.") from None
    except (OSError, ValueError) as error:
        raise UserError(f"Cannot write {path}: {getattr(error, 'strerror', None) or error}.") from None
    finally:
        with suppress(OSError, ValueError):
            temporary.unlink()
