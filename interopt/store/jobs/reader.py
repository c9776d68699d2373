"""Reading a job file. Nothing in it is run."""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from interopt.engine.evaluation.answers import OBJECTIVE, OUTPUTS, Answer
from interopt.engine.evaluation.cache import key_of
from interopt.engine.evaluation.resources import Resources
from interopt.engine.run import Run
from interopt.errors import UserError
from interopt.problems.problem import Problem
from interopt.store.jobs import codec, database, migrations
from interopt.store.jobs.runs import outlined_problem, restored_run


class SavedJob:
    """The content of a job file. It holds the file's lock until its `connection` is closed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.connection = database.opened(path, is_for_writing=True)
        with self.reading():
            if (verdict := self.connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise ValueError(verdict.splitlines()[-1])
            self._records: dict[tuple[str, int], list[Any]] = defaultdict(list)
            version = database.version_of(self.connection)
            for kind, run, _, content in self.connection.execute("SELECT * FROM records ORDER BY kind, run, number"):
                self._records[kind, run].append(
                    codec.decode(migrations.upgraded_record(version, kind, content), self._blob)
                )
            [self.session], [self.problem] = self._records["session", 0], self._records["problem", 0]
            self.lines = self._records["line", 0]
            self.run_count = sum(kind == "run" for kind, _ in self._records)
            self.answers = dict(self._answers(version))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Whatever goes wrong inside refuses the file, and closes it."""
        try:
            yield
        except UserError:
            self.connection.close()
            raise
        except (sqlite3.Error, ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            self.connection.close()
            raise database.refusal(self.path, error) from None

    def run(self, number: int, problem: Problem | None, resources: Resources) -> Run:
        """A saved run. Without its `problem` it can be shown, but cannot go on."""
        [record], [outline] = self._records["run", number], self._records["outline", number]
        run = restored_run(record, problem or outlined_problem(outline), resources)
        chunks = self.connection.execute("SELECT * FROM history WHERE run = ? ORDER BY first", [number])
        for _, first, numbers, xs, checksum in chunks:
            if zlib.crc32(numbers + xs) != checksum:
                raise ValueError("a checksum of its history is wrong")
            run.history.unpack(first, numbers, xs)
        run.history.truncate(run.state.iteration + 1)
        run.history.some_x = record["some_x"]
        if len(run.history) != run.state.iteration + 1:
            raise ValueError(f"rows of run {number} are missing")
        run.log = self._records["log", number]
        run.undo_entries.extend(self._records["earlier", number] if problem else ())
        return run

    def _blob(self, name: str) -> bytes:
        content: bytes = self.connection.execute("SELECT content FROM blobs WHERE name = ?", [name]).fetchone()[0]
        if codec.digest(content) != name:
            raise ValueError("a blob does not match its name")
        return content

    def _answers(self, version: int) -> Iterator[tuple[bytes, Answer]]:
        for fingerprint, name, x, values, failure, checksum in self.connection.execute("SELECT * FROM evaluations"):
            if zlib.crc32(x + values) != checksum:
                raise ValueError("a checksum of its evaluations is wrong")
            if migrations.is_passing_failure(version, failure):
                continue
            key = x if fingerprint is None else key_of(fingerprint, name, np.frombuffer(x, "<f8").astype(float))
            if failure:
                yield key, codec.decode_failure(migrations.upgraded_failure(version, failure))
            elif name == OUTPUTS:
                yield key, codec.decode_outputs(values)
            else:
                numbers = np.frombuffer(values, "<f8").astype(float)
                yield key, float(numbers[0]) if name == OBJECTIVE else numbers
