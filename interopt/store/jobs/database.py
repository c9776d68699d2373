"""The SQLite file: making one, and refusing one that is not ours to open."""

import os
import sqlite3
import sys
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

# The bytes on which SQLite takes its locks, by its file format.
_LOCK_OFFSET, _LOCK_LENGTH = 0x40000000, 512
_LOCK_FAILURES = (
    sqlite3.SQLITE_IOERR_LOCK,
    sqlite3.SQLITE_IOERR_RDLOCK,
    sqlite3.SQLITE_IOERR_UNLOCK,
    sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_NOLFS,
)
_NO_LOCKS = "its folder cannot be locked, as is common on a network. Use a local folder"
# These say something about the disk or the folder, and nothing about the file's content.
_SYSTEM_FAILURES = (
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_NOMEM,
)
# The device and inode of each job that this process has open for writing.
_held: set[tuple[int, int]] = set()


class Busy(UserError):
    """The job is open in another process."""


class OpenHere(UserError):
    """The job is open in this process."""


class JobConnection(sqlite3.Connection):
    """A connection that can hold its file's lock for as long as it is open.

    POSIX drops all of a process's locks on a file when any descriptor of it is closed. So `opened` never reads a file
    that is held, and `renew_lock` makes good what other code may have dropped, such as DATA given the job's name.
    """

    _identity: tuple[int, int] | None = None
    _descriptor: int | None = None

    def hold(self, path: Path) -> None:
        self._identity = _identity_of(path)
        _held.add(self._identity)
        with suppress(OSError):
            self._descriptor = os.open(path, os.O_RDWR)

    def renew_lock(self) -> None:
        if sys.platform != "win32" and self._descriptor is not None:
            import fcntl

            with suppress(OSError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, _LOCK_LENGTH, _LOCK_OFFSET)

    def close(self) -> None:
        super().close()
        if self._identity is not None:
            _held.discard(self._identity)
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._identity = self._descriptor = None

    def __del__(self) -> None:
        self.close()


def _identity_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _code_of(error: object) -> int:
    """SQLite's extended result code, whose low byte is the primary one; 0 for any other error."""
    return int(getattr(error, "sqlite_errorcode", 0))


def refusal(path: Path, error: Exception) -> UserError:
    """Why a job cannot be read."""
    code = _code_of(error)
    if code & 0xFF == sqlite3.SQLITE_BUSY:
        return Busy(f"{path} is open in another process. Leave that one first.")
    if code in _LOCK_FAILURES:
        return UserError(f"{path} cannot be opened: {_NO_LOCKS}.")
    if code & 0xFF in _SYSTEM_FAILURES:
        return UserError(f"Cannot read {path}: {error}.")
    return UserError(f"{path} is damaged ({error}). It is left as it is.")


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


def written_to(path: Path, source: sqlite3.Connection) -> JobConnection:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".interopt-{os.getpid()}.tmp")
    try:
        # SQLite would play the journal of a deleted job into a new file of the same name.
        _remove(temporary, Path(f"{temporary}-journal"))
        if not os.path.lexists(path):
            Path(f"{path}-journal").unlink(missing_ok=True)
        with closing(sqlite3.connect(temporary)) as copy:
            copy.execute("PRAGMA fullfsync = ON")
            source.backup(copy)
        try:
            # Unlike a rename, this fails if the name has been taken meanwhile.
            os.link(temporary, path)
        except OSError:
            if os.path.lexists(path):
                raise
            temporary.rename(path)
    except sqlite3.Error as error:
        raise OSError(_NO_LOCKS if _code_of(error) in _LOCK_FAILURES else str(error)) from error
    finally:
        _remove(temporary, Path(f"{temporary}-journal"))
    return _connected(path, wait=2.0, is_for_writing=True)


def _remove(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def opened(path: Path, *, is_for_writing: bool) -> JobConnection:
    """A connection to a job file. Its header is checked first, since opening may change another program's database."""
    try:
        if _identity_of(path) in _held:
            raise OpenHere("That is the job that you are in.")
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
        raise refusal(path, error) from None


def _connected(path: Path, wait: float, is_for_writing: bool) -> JobConnection:
    database = sqlite3.connect(path, timeout=wait, isolation_level=None, check_same_thread=False, factory=JobConnection)
    try:
        database.execute("PRAGMA trusted_schema = OFF")
        if is_for_writing:
            # The lock is held until the process ends, however it ends.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("PRAGMA synchronous = NORMAL")
            # On macOS a plain fsync leaves the data in the drive's cache.
            database.execute("PRAGMA fullfsync = ON")
            database.hold(path)
            try:
                database.executescript("BEGIN EXCLUSIVE; COMMIT")
            except sqlite3.Error as error:
                if _code_of(error) & 0xFF != sqlite3.SQLITE_READONLY:
                    raise
        database.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.Error:
        database.close()
        raise
    return database
