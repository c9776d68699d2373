import os

# The tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A local Dask cluster gives up a worker 15 s after its death, even one that a busy machine is still restarting.
os.environ.setdefault("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "1h")
# As pyproject.toml has it for this process, so for the commands that the tests start.
os.environ.setdefault("PYTHONWARNINGS", "error::DeprecationWarning")

import pytest


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.delenv("NO_COLOR", raising=False)
