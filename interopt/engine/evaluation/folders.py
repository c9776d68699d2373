"""The folders in which a simulator's calls were made."""

import os
import shutil
import threading
from collections.abc import Collection
from pathlib import Path

from interopt.engine.evaluation.answers import Answer, Failure, Outputs

_PREFIX = "interopt-call-"


def new_folder() -> str:
    import tempfile

    return tempfile.mkdtemp(prefix=_PREFIX)


def remove_folder(folder: str) -> bool:
    """Remove a call's folder, if it is on this machine. The name may come from a job file, so no other is touched."""
    path = Path(folder)
    import tempfile

    if not (path.name.startswith(_PREFIX) and path.parent == Path(tempfile.gettempdir()) and os.path.isdir(path)):
        return False
    shutil.rmtree(path, ignore_errors=True)
    return True


class CallFolders:
    """The folders that still exist, to which any thread may add."""

    def __init__(self) -> None:
        self.last_failure = ""
        # For each, whether a run has used its call. Until then nobody can tell if it is the best.
        self._is_used: dict[str, bool] = {}
        self._lock = threading.Lock()

    def __contains__(self, folder: str) -> bool:
        return folder in self._is_used

    def __len__(self) -> int:
        return len(self._is_used)

    def add(self, answer: Answer, *, only_if_here: bool = False) -> None:
        folder = answer.folder if isinstance(answer, Outputs | Failure) else ""
        if folder and (not only_if_here or os.path.isdir(folder)):
            with self._lock:
                self._is_used[folder] = False
                self.last_failure = folder if isinstance(answer, Failure) else self.last_failure

    def mark_used(self, folder: str) -> None:
        with self._lock:
            if folder in self._is_used:
                self._is_used[folder] = True

    def take_all_but(self, kept: Collection[str], *, even_unused: bool) -> list[str]:
        """The folders to be removed, which are forgotten here. That of the last failure stays."""
        with self._lock:
            due = [folder for folder, is_used in self._is_used.items() if is_used or even_unused]
            due = [folder for folder in due if folder not in kept and folder != self.last_failure]
            for folder in due:
                del self._is_used[folder]
        return due
