"""The SQLite file: making one, and refusing one that is not ours to open."""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from interopt.errors import UserError

FORMAT = 2
_APPLICATION = int.from_bytes(b"IOPT")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE records (kind TEXT, run INTEGER, number INTEGER, content TEXT, PRIMARY KEY (kind, run, number));
CREATE TABLE blobs (name TEXT PRIMARY KEY, content BLOB);
CREATE TABLE history (run INTEGER, first INTEGER, numbers BLOB, x BLOB, checksum INTEGER, PRIMARY KEY (run, first));
CREATE TABLE evaluations (fingerprint TEXT, name TEXT, x BLOB, answer BLOB, failure TEXT, checksum INTEGER);
"""


class Busy(UserError):
    pass


def damaged(path: Path, cause: object) -> UserError:
    return UserError(f"{path} is damaged ({cause}). It is left as it is.")


def refuse_if_taken(path: Path) -> None:
    if os.path.lexists(path):
        raise UserError(
            f"{path} exists already, and --job never overwrites. To go on with a job: interopt resume {path}"
        )


def version_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def blank() -> sqlite3.Connection:
    """An empty job. It is filled in memory, so that a job's file is whole from the moment that it has its name."""
    database = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    database.executescript(_SCHEMA)
    return database


def written_to(path: Path, source: sqlite3.Connection) -> sqlite3.Connection:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".interopt-{os.getpid()}.tmp")
    try:
        with closing(sqlite3.connect(temporary)) as copy:
            source.backup(copy)
        try:
            # Unlike a rename, this fails if the name has been taken meanwhile.
            os.link(temporary, path)
        except OSError:
            if os.path.lexists(path):
                raise
            temporary.rename(path)
    finally:
        for leftover in (temporary, Path(f"{temporary}-journal")):
            with suppress(OSError):
                leftover.unlink()
    return _connected(path, wait=2.0, is_for_writing=True)


def opened(path: Path, *, is_for_writing: bool) -> sqlite3.Connection:
    """A connection to a job file. Its header is checked first, since opening may change another program's database."""
    try:
        with path.open("rb") as file:
            header = file.read(100)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    if len(header) < 100 or not header.startswith(b"SQLite format 3\0"):
        raise UserError(f"{path} is not a job file, or it is damaged. It is left as it is.")
    if int.from_bytes(header[68:72]) != _APPLICATION:
        raise UserError(f"{path} is another program's database, not an interopt job. It is left as it is.")
    if (version := int.from_bytes(header[60:64])) > FORMAT:
        raise UserError(
            f"{path} has the newer format {version}, and this release reads up to {FORMAT}. Upgrade interopt."
        )
    try:
        return _connected(path, wait=0.5 if is_for_writing else 0.0, is_for_writing=is_for_writing)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            raise Busy(f"{path} is open in another process. Leave that one first.") from None
        raise damaged(path, error) from None


def _connected(path: Path, wait: float, is_for_writing: bool) -> sqlite3.Connection:
    database = sqlite3.connect(path, wait, isolation_level=None, check_same_thread=False)
    try:
        database.execute("PRAGMA trusted_schema = OFF")
        if is_for_writing:
            # The lock is held until the process ends, however it ends.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("PRAGMA synchronous = NORMAL")
            try:
                database.executescript("BEGIN EXCLUSIVE; COMMIT")
            except sqlite3.Error as error:
                if not error.sqlite_errorname.startswith("SQLITE_READONLY"):
                    raise
        database.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.Error:
        database.close()
        raise
    return database
