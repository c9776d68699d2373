import gc
import os
import signal
import sqlite3
import threading
import time
from types import SimpleNamespace

# The tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A local Dask cluster gives up a worker 15 s after its death, even one that a busy machine is still restarting.
os.environ.setdefault("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "1h")
# As pyproject.toml has it for this process, so for the commands that the tests start.
os.environ.setdefault("PYTHONWARNINGS", "error::DeprecationWarning")

import pytest

# The collector would otherwise search the imported libraries and the collected tests again and again.
gc.set_threshold(50_000, 20, 20)


def pytest_collection_finish():
    # A shell starts a background job with Ctrl+C ignored, and the commands that the tests interrupt would inherit that.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.freeze()


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.delenv("NO_COLOR", raising=False)


@pytest.fixture(autouse=True)
def only_sleep_makes_a_call_costly(monkeypatch):
    """Time calls by what they sleep. By the real clock, a busy machine would make a cheap function costly."""
    slept, real_sleep = threading.local(), time.sleep

    def clock():
        return getattr(slept, "seconds", 0.0)

    def sleep(seconds):
        real_sleep(seconds)
        slept.seconds = clock() + seconds

    monkeypatch.setattr(time, "sleep", sleep)
    monkeypatch.setattr("interopt.engine.evaluation.caller.time", SimpleNamespace(perf_counter=clock))


@pytest.fixture(autouse=True)
def commits_do_not_wait_for_the_disk(monkeypatch):
    """Only a power cut could show the difference. The commands that the tests start still wait."""

    def execute(connection, statement, *values):
        return sqlite3.Connection.execute(
            connection, statement.replace("synchronous = NORMAL", "synchronous = OFF"), *values
        )

    monkeypatch.setattr("interopt.store.jobs.database.JobConnection.execute", execute)
