"""Bringing a job file up to date. Only what has changed is written, in one transaction."""

import sqlite3
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from interopt.engine.evaluation.answers import Failure, Outputs
from interopt.engine.evaluation.cache import Evaluation, key_of
from interopt.engine.history import MOST_VARIABLES_KEPT, Row
from interopt.engine.log import LogEntry
from interopt.engine.run import Run, UndoEntry
from interopt.problems.draft import Draft
from interopt.store.jobs import codec, database, migrations
from interopt.store.jobs.problems import problem_record
from interopt.store.jobs.runs import outline_of, record_of

_Key = tuple[str, int, int]
# SQLite refuses a row of over 1 GB, and each chunk of history is copied in memory as it is written.
_CHUNK_BYTES = 8_000_000
# A method's matrices are kept for UNDO up to this size in all.
_UNDO_BYTES = 100_000_000
# A call is found again by its key alone, so beyond so many variables its point is not worth the space.
_MOST_VARIABLES_STORED = 64


@dataclass
class Snapshot:
    """`session` and each of `lines` are plain values, which the session makes and reads."""

    session: dict[str, Any]
    lines: Sequence[tuple[str | None, ...]]
    draft: Draft
    runs: Sequence[Run]
    summary: dict[str, Any]


@dataclass
class _SavedRun:
    run: Run
    marks: tuple[object, ...] = ()
    log: list[LogEntry] = field(default_factory=list)
    undo_entries: dict[int, UndoEntry] = field(default_factory=dict)


class JobWriter:
    """Writes a job. Without a `connection`, the first `save` makes the file. A failed write changes nothing."""

    def __init__(self, path: Path, connection: database.JobConnection | None = None) -> None:
        self.path = path
        self._connection = connection
        self._draft: Draft | None = None
        # The rows of cheap calls that were written since a run last moved on, and those of the stretch before.
        self._cheap_rows: list[int] = []
        self._older_cheap_rows: list[int] = []
        self._forget()

    @property
    def exists(self) -> bool:
        return self._connection is not None

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def add(self, evaluations: list[Evaluation]) -> None:
        with self._transaction():
            self._insert(evaluations)

    def save(self, snapshot: Snapshot, evaluations: list[Evaluation]) -> None:
        with self._transaction():
            if self._draft is None:
                for table in ("records", "blobs", "history"):
                    self._execute(f"DELETE FROM {table}")
            self._put(("session", 0, 0), snapshot.session)
            self._put(("summary", 0, 0), snapshot.summary)
            if snapshot.draft is not self._draft:
                self._put(("problem", 0, 0), problem_record(snapshot.draft))
            self._save_lines(list(snapshot.lines))
            if self._save_runs(snapshot.runs):
                self._drop_cheap_calls()
            self._insert(evaluations)
            self._drop_unused_blobs()
            self._draft = snapshot.draft

    def _forget(self) -> None:
        """Forget what has been written, so that the next `save` writes everything."""
        self._draft = None
        self._lines: list[tuple[str | None, ...]] = []
        self._runs: list[_SavedRun] = []
        self._blobs_of: dict[_Key, set[str]] = {}
        self._stored_blobs: set[str] = set()
        # By identity, with the value itself so that its identity cannot pass to another.
        self._names: dict[int, tuple[object, str]] = {}

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._target = self._connection or database.blank()
        cheap_rows = self._cheap_rows.copy(), self._older_cheap_rows
        try:
            if self._connection:
                self._connection.renew_lock()
            self._execute("BEGIN")
            migrations.upgrade(self._target)
            yield
            self._execute("COMMIT")
            self._connection = self._connection or database.written_to(self.path, self._target)
        except BaseException:
            self._forget()
            self._cheap_rows, self._older_cheap_rows = cheap_rows
            with suppress(sqlite3.Error):
                self._execute("ROLLBACK")
            raise
        finally:
            if self._target is not self._connection:
                self._target.close()

    def _execute(self, statement: str, *values: object) -> None:
        self._target.execute(statement, values)

    def _insert(self, evaluations: list[Evaluation]) -> None:
        for each in evaluations:
            failure = codec.encode_failure(each.answer) if isinstance(each.answer, Failure) else None
            if isinstance(each.answer, Outputs):
                values = codec.encode_outputs(each.answer)
            else:
                values = np.asarray(() if failure else each.answer, "<f8").tobytes()
            is_small = len(each.x) <= _MOST_VARIABLES_STORED
            point = np.asarray(each.x, "<f8").tobytes() if is_small else key_of(each.fingerprint, each.name, each.x)
            row = (
                each.fingerprint if is_small else None,
                each.name,
                point,
                values,
                failure,
                zlib.crc32(point + values),
            )
            inserted = self._target.execute("INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?)", row)
            if not each.is_costly and inserted.lastrowid:
                self._cheap_rows.append(inserted.lastrowid)

    def _drop_cheap_calls(self) -> None:
        """Delete cheap calls whose effect is in the saved state. The latest stay: their iteration may be unfinished."""
        self._target.executemany("DELETE FROM evaluations WHERE rowid = ?", zip(self._older_cheap_rows))
        self._cheap_rows, self._older_cheap_rows = [], self._cheap_rows

    def _put(self, key: _Key, value: object) -> None:
        used: set[str] = set()

        def put_blob(shared: object, content: Callable[[], bytes]) -> str:
            if id(shared) not in self._names:
                name = codec.digest(data := content())
                self._names[id(shared)] = (shared, name)
                if name not in self._stored_blobs:
                    self._execute("INSERT INTO blobs VALUES (?, ?)", name, data)
                    self._stored_blobs.add(name)
            used.add(name := self._names[id(shared)][1])
            return name

        self._execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", *key, codec.encode(value, put_blob))
        if used or key in self._blobs_of:
            self._blobs_of[key] = used

    def _delete(self, key: _Key) -> None:
        self._execute("DELETE FROM records WHERE kind = ? AND run = ? AND number = ?", *key)
        self._blobs_of.pop(key, None)

    def _drop_unused_blobs(self) -> None:
        used = set().union(*self._blobs_of.values())
        for name in self._stored_blobs - used:
            self._execute("DELETE FROM blobs WHERE name = ?", name)
        self._stored_blobs, self._names = used, {key: entry for key, entry in self._names.items() if entry[1] in used}

    def _save_lines(self, lines: list[tuple[str | None, ...]]) -> None:
        same = next((k for k, pair in enumerate(zip(lines, self._lines, strict=False)) if pair[0] != pair[1]), None)
        self._replace_tail("line", 0, min(len(lines), len(self._lines)) if same is None else same, self._lines, lines)
        self._lines = lines

    def _replace_tail(self, kind: str, run: int, same: int, old: Sequence[object], new: Sequence[object]) -> None:
        for number in range(len(new), len(old)):
            self._delete((kind, run, number))
        for number in range(same, len(new)):
            self._put((kind, run, number), new[number])

    def _save_runs(self, runs: Sequence[Run]) -> bool:
        """Returns whether any run had new iterations."""
        while self._runs and (len(self._runs) > len(runs) or self._runs[-1].run is not runs[len(self._runs) - 1]):
            number = len(self._runs)
            self._execute("DELETE FROM records WHERE run = ?", number)
            self._execute("DELETE FROM history WHERE run = ?", number)
            self._blobs_of = {key: names for key, names in self._blobs_of.items() if key[1] != number}
            self._runs.pop()
        for run in runs[len(self._runs) :]:
            self._runs.append(_SavedRun(run))
            self._put(("outline", len(self._runs), 0), outline_of(run.stated_problem))
            run.history.saved = 0
        has_moved_on = any(run.history.saved < len(run.history) for run in runs)
        for number, saved in enumerate(self._runs, 1):
            run = saved.run
            # The state, the settings and the estimates are kept in `marks`, so their identities stay theirs.
            marks = (
                id(run.state),
                id(run.settings),
                id(run.kept_estimates),
                run.is_closed,
                run.evaluator.calls,
                len(run.evaluator.caller.uncharged),
            )
            if marks != saved.marks[:-3] or len(run.log) != len(saved.log):
                self._save_run(number, saved)
                saved.marks = (*marks, run.state, run.settings, run.kept_estimates)
        return has_moved_on

    def _save_run(self, number: int, saved: _SavedRun) -> None:
        run, history = saved.run, saved.run.history
        self._put(("run", number, 0), record_of(run))
        if history.saved < len(history):
            self._execute("DELETE FROM history WHERE run = ? AND first >= ?", number, history.saved)
            count = max(_CHUNK_BYTES // (8 * (len(Row._fields) + min(run.problem.size, MOST_VARIABLES_KEPT))), 1)
            for first in range(history.saved, len(history), count):
                numbers, xs = history.packed(first, first + count)
                row = (number, first, numbers, xs, zlib.crc32(numbers + xs))
                self._execute("INSERT INTO history VALUES (?, ?, ?, ?, ?)", *row)
            history.saved = len(history)
        same = min(len(saved.log), len(run.log))
        while same and saved.log[same - 1] is not run.log[same - 1]:
            same -= 1
        self._replace_tail("log", number, same, saved.log, run.log)
        saved.log[same:] = run.log[same:]
        size = run.problem.size
        held = size * (size if run.settings.method.keeps_matrix else 4)
        held += run.state.method_state.sparse_numbers if run.state.method_state else 0
        most = max(_UNDO_BYTES // (8 * held), 1)
        undo_entries = {each.state.iteration: each for each in list(run.undo_entries)[-most:]}
        for iteration in saved.undo_entries.keys() - undo_entries.keys():
            self._delete(("earlier", number, iteration))
        for iteration, each in undo_entries.items():
            if saved.undo_entries.get(iteration) is not each:
                self._put(("earlier", number, iteration), each)
        saved.undo_entries = undo_entries
