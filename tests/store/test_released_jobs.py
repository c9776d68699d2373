"""Job files that a release wrote open whole, and go on as they did in that release."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, exported, write

FORMAT_1 = ROOT / "tests/fixtures/format-1"
RELEASED = json.loads((FORMAT_1 / "expected.json").read_text())
SAME_AS_SAVED = ("variables", "method", "stop", "outcome", "message", "x", "f", "evaluations", "history")
# These keep nothing but the point, or nothing that their next iterations use.
MEMORYLESS = ("GRAD", "ESQ", "YA", "YB", "NEWTON")


def copy_of(name):
    """The job as a.job, with the files that it names in the current folder."""
    for file, text in RELEASED["files"].items():
        write(file, text)
    shutil.copy(FORMAT_1 / f"{name}.job", "a.job")
    here = json.dumps(str(Path.cwd()))[1:-1]
    with closing(sqlite3.connect("a.job")) as database, database:
        database.execute("UPDATE records SET content = replace(content, ?, ?)", (RELEASED["folder"], here))
    return "a.job"


def iterates(results):
    return np.concatenate([row["x"] for run in results for row in run["history"]])


@pytest.mark.parametrize("name", RELEASED["jobs"])
def test_a_job_of_format_1_opens_whole_and_again_once_it_is_rewritten(name):
    job = copy_of(name)
    for _ in range(2):
        for run, saved in zip(exported("RUNS", "resume", job), RELEASED["jobs"][name]["saved"], strict=True):
            assert {key: run[key] for key in SAME_AS_SAVED} == {key: saved[key] for key in SAME_AS_SAVED}


@pytest.mark.parametrize("name", RELEASED["jobs"])
def test_a_job_of_format_1_goes_on_to_the_released_iterates(name):
    released = RELEASED["jobs"][name]
    results = exported(released["lines"], "resume", copy_of(name))
    # Another processor may round a matrix product differently.
    assert iterates(results) == pytest.approx(iterates(released["continued"]), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    "name", [name for name in RELEASED["jobs"] if name.startswith("method-") and name[7:] not in MEMORYLESS]
)
def test_those_iterates_need_the_stored_memory(name):
    forgetful = exported("UNDO; RESTART 4,0", "resume", copy_of(name))
    assert iterates(forgetful) != pytest.approx(iterates(RELEASED["jobs"][name]["continued"]), rel=1e-6, abs=1e-9)


def test_a_job_of_format_1_with_several_runs_can_be_saved_and_solved():
    job, then = copy_of("several-runs"), json.loads((FORMAT_1 / "several-runs.json").read_text())
    for run, saved in zip(exported("SAVE saved.opt", "resume", job), then["runs"], strict=True):
        assert {key: run[key] for key in SAME_AS_SAVED} == {key: saved[key] for key in SAME_AS_SAVED}
    assert "FIX x1" in Path("saved.opt").read_text()
    last = exported("UNDO 2; RELEASE x1; SOLVE", "resume", job)[-1]
    assert last["outcome"] == "minimum" and last["f"] == pytest.approx(-44)
