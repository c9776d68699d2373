"""The user's folder of jobs."""

import os
import re
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from interopt.errors import UserError, did_you_mean, listing, shorten

SUFFIX = ".job"


class Listed(NamedTuple):
    path: Path
    saved: str
    about: str
    state: str
    # The code that resuming it runs.
    runs_code: str = ""
    is_usable: bool = False


def jobs_folder() -> Path:
    from platformdirs import user_data_path

    return user_data_path("interopt", appauthor=False) / "jobs"


def new_path(label: str) -> Path:
    name = re.sub(r"[^A-Za-z0-9]+", "-", label.removesuffix(".py").removesuffix(".opt"))[:24].strip("-") or "job"
    stem = f"{name}-{time.strftime('%m%d-%H%M')}"
    paths = (jobs_folder() / f"{stem}{f'-{count}' * (count > 1)}{SUFFIX}" for count in range(1, 100_000))
    return next(path for path in paths if not os.path.lexists(path))


def saved_paths() -> list[Path]:
    """The job files in the user's folder, the latest first."""
    times = {}
    with suppress(OSError):
        for path in jobs_folder().glob(f"*{SUFFIX}"):
            with suppress(OSError):
                times[path] = path.stat().st_mtime_ns
    return sorted(times, key=times.__getitem__, reverse=True)


def find_job(name: str | None) -> Path:
    """A file, or a name from the list, or the beginning of one."""
    if name and os.path.exists(name):
        return Path(name)
    paths = saved_paths()
    if not name:
        if not paths:
            raise UserError(f"There is no saved job in {jobs_folder()}. For one kept with --job, name its file.")
        return paths[0]
    found = [path for path in paths if name in (path.stem, path.name)] or [
        path for path in paths if path.stem.startswith(name)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise UserError(f"{shorten(name)} could be {listing(path.stem for path in found)}.")
    hint = did_you_mean(name, [path.stem for path in paths]) or " interopt jobs lists them."
    raise UserError(f"There is no job {shorten(name, 200)}.{hint}")


def listed(path: Path) -> Listed:
    import sqlite3

    from interopt.store.jobs import codec, database

    saved = ""
    try:
        saved = time.strftime("%Y-%m-%d %H:%M", time.localtime(path.stat().st_mtime))
        with closing(database.opened(path, is_for_writing=False)) as connection:
            [content] = connection.execute("SELECT content FROM records WHERE kind = 'summary'").fetchone()
        summary: dict[str, Any] = codec.decode(content)
        return Listed(path, saved, str(summary["about"]), str(summary["state"]), str(summary["runs_code"]), True)
    except database.OpenHere:
        return Listed(path, saved, "", "the job that you are in")
    except database.Busy:
        return Listed(path, saved, "", "open in another process")
    except (OSError, sqlite3.Error, ValueError, TypeError, LookupError):
        return Listed(path, saved, "", "cannot be read; resume says why")
