"""The SQLite file itself: its journal, its lock and its size."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from processes import Terminal, posix_only
from support import converse, exported, interopt, runs, write

from interopt.store.jobs import database, writer

# Dies in mid-transaction, after SQLite has had to write changed pages to the file.
CRASH = """
import os, sqlite3
file = sqlite3.connect("a.job", isolation_level=None)
file.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE records SET content = zeroblob(9000); DELETE FROM history")
os._exit(1)
"""
MANY_VARIABLES = """
import numpy as np
x0 = np.linspace(1, 2, 300)
def f(x):
    return float(x @ x + (x ** 4).sum())
"""


def query(statement):
    with closing(sqlite3.connect("a.job")) as file:
        return file.execute(statement).fetchone()[0]


def test_the_journal_of_a_deleted_job_is_not_played_into_a_new_one():
    converse("STEP 30", "wood", "--job", "a.job")
    subprocess.run([sys.executable, "-c", CRASH], check=False)
    Path("a.job").unlink()
    assert Path("a.job-journal").stat().st_size > 0
    assert interopt("replay", write("s.opt", "LOAD banana\nSTEP 2"), "--job", "a.job").status == 0
    assert exported("STEP", "resume", "a.job") == runs("LOAD banana; STEP 3")


@posix_only
@pytest.mark.parametrize("line", ["JOB", "JOB data/interopt/jobs/a.job", "DATA data/interopt/jobs/a.job"])
def test_nothing_that_reads_the_open_job_drops_its_lock(line):
    converse("STEP", "wood", "--job", "data/interopt/jobs/a.job")
    with Terminal("--plain", "resume", "data/interopt/jobs/a.job") as terminal:
        terminal.type(f"{line}\nHELP CODES\n")
        terminal.wait_for("STOP CODES")
        assert "open in another process" in converse("STEP", "resume").err


def test_history_is_written_in_chunks_even_after_a_resume(monkeypatch):
    monkeypatch.setattr(writer, "_CHUNK_BYTES", 4000)
    converse("CONDITION GRAD; STEP 500", "powell", "--job", "a.job")
    resumed = exported("STEP", "resume", "a.job")
    assert query("SELECT max(length(numbers) + length(x)) FROM history") <= 4000
    assert exported("RUNS", "resume", "a.job") == resumed == runs("LOAD powell; CONDITION GRAD; STEP 501")


def test_cheap_calls_do_not_pile_up(monkeypatch):
    monkeypatch.setattr("interopt.engine.evaluation.cache._BATCH_SECONDS", -1.0)
    monkeypatch.setattr("interopt.engine.evaluation.caller.COSTLY_SECONDS", np.inf)
    [run] = exported("CONDITION GRAD" + "; STEP" * 5, write("model.py", MANY_VARIABLES), "--job", "a.job")
    assert run["evaluations"] > 1500 and 0 < query("SELECT count(*) FROM evaluations") < 700
    assert os.path.getsize("a.job") < 8 * 300 * run["evaluations"] / 4


def test_a_costly_call_of_many_variables_is_kept_without_its_point(monkeypatch):
    monkeypatch.setattr("interopt.engine.evaluation.caller.COSTLY_SECONDS", -1.0)
    write("model.py", MANY_VARIABLES)
    [first] = exported("CONDITION GRAD; STEP", "model.py", "--job", "a.job")
    assert query("SELECT count(*) FROM evaluations") == first["evaluations"]
    assert query("SELECT max(length(x)) FROM evaluations") == 16
    again = exported("NEW RUN REPEAT; STEP", "resume", "a.job")[-1]
    assert again["history"] == first["history"] and query("SELECT count(*) FROM evaluations") == first["evaluations"]


def test_the_file_keeps_only_the_latest_matrices_for_undo(monkeypatch):
    monkeypatch.setattr(writer, "_UNDO_BYTES", 3 * 8 * 100**2)
    converse("STEP 10", "rosenbrock100", "--job", "a.job")
    assert query("SELECT count(*) FROM records WHERE kind = 'earlier'") == 3
    assert exported("UNDO 3; STEP 4", "resume", "a.job")[0]["x"] == runs("LOAD rosenbrock100; STEP 11")[0]["x"]


@pytest.mark.parametrize("code", ["SQLITE_IOERR_LOCK", "SQLITE_IOERR_RDLOCK", "SQLITE_PROTOCOL", "SQLITE_IOERR_READ"])
def test_a_folder_that_cannot_lock_or_be_read_is_not_called_damage(code, monkeypatch):
    converse("STEP", "wood", "--job", "a.job")

    def refuse(*_, **__):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorcode = getattr(sqlite3, code)
        raise error

    monkeypatch.setattr(sqlite3, "connect", refuse)
    said = converse("STEP", "resume", "a.job").err
    assert "damaged" not in said and ("cannot be locked" in said) == ("READ" not in code)


def test_a_commit_reaches_the_disk_on_macos_too():
    converse("STEP", "wood", "--job", "a.job")
    with closing(database.opened(Path("a.job"), is_for_writing=True)) as file:
        assert file.execute("PRAGMA fullfsync").fetchone() == (1,)
