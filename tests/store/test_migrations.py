"""What format 1 kept as English is read as data: failures, script lines and statements.

Release 0.1.0 wrote program.job, from `MADE_BY` and with `SIM` as its program.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from processes import posix_only
from support import ROOT, converse, write

from interopt.engine.evaluation.answers import Failure
from interopt.engine.evaluation.cache import Evaluation
from interopt.problems.simulators.black_box import read_program
from interopt.store.jobs.reader import SavedJob
from interopt.store.jobs.writer import JobWriter

pytestmark = posix_only

FORMAT_1 = ROOT / "tests/fixtures/format-1"
FOLDER = "/tmp/interopt-fixture-program"
MADE_BY = (
    "DATA data.csv; TITLE THE SECOND COMMAND; LET c = 9; MAXIMIZE COMMAND ./sim {a}; SUBJECT TO a <= c; "
    "SET TIMEOUT=0.25; NEW RUN 2; NEW RUN 3; NEW RUN 5; CONDITION HOOKE; STEP 1"
)
SIM = """\
#!/bin/sh
echo "$1" >> calls.log
case "$1" in
    2.0) echo mesh is tangled >&2; echo giving up >&2; exit 3;;
    3.0) echo still meshing >&2; sleep 600;;
esac
echo "$1"
"""
FAILURES = [
    Failure("The program failed with status 3", ("mesh is tangled", "giving up")),
    Failure("The program was stopped at the TIMEOUT of 0.25 s", ("still meshing",), 0.25),
]


@pytest.fixture
def job():
    """The job as a.job, as if it had been made in the current folder."""
    Path(write("sim", SIM)).chmod(0o755)
    shutil.copy(FORMAT_1 / "program.job", "a.job")
    fingerprint = read_program("./sim {a}", Path()).fingerprint
    with closing(sqlite3.connect("a.job")) as database, database:
        [[old]] = database.execute("SELECT DISTINCT fingerprint FROM evaluations")
        database.execute("UPDATE evaluations SET fingerprint = ?", [fingerprint])
        for pair in ((old, fingerprint), (FOLDER, json.dumps(str(Path.cwd()))[1:-1])):
            database.execute("UPDATE records SET content = replace(content, ?, ?)", pair)
    return "a.job"


def test_stored_failures_are_reused_but_a_timeout_only_under_the_same_limit(job):
    for _ in ("format 1", "rewritten"):
        out = converse("NEW RUN 2; NEW RUN 3", "resume", job).out
        assert "“mesh is tangled | giving up”" in out and "TIMEOUT of 0.25 s at a = 3" in out
        assert not Path("calls.log").exists()
    converse("SET TIMEOUT=2; NEW RUN 2; NEW RUN 3", "resume", job)
    assert Path("calls.log").read_text() == "3.0\n"


def test_an_evaluation_that_is_added_before_the_first_save_leaves_the_file_in_one_format(job):
    failure, before = Failure("f raised\nOverflowError", ('["é"]',), 1 / 3), SavedJob(Path(job))
    with closing(JobWriter(Path(job), before.connection)) as writer:
        writer.add([Evaluation("another", "f", np.ones(1), failure)])
    after = SavedJob(Path(job))
    after.connection.close()
    assert list(after.answers.values()) == [*FAILURES, 5, 5.5, failure]
    assert after.lines == before.lines


def test_the_lines_keep_their_meaning(job):
    Path("elsewhere").mkdir()
    write("data.csv", "a,b\n1,2\n")
    assert "holds your data" in converse("SAVE elsewhere/a.opt; EXPORT data.csv", "resume", job).out
    expected = MADE_BY.replace("data.csv", "../data.csv").replace("./sim", 'IN ".." ./sim')
    expected = expected.replace("NEW RUN 2; NEW RUN 3; ", "")
    assert Path("elsewhere/a.opt").read_text().splitlines()[1:] == expected.split("; ")


def test_a_run_whose_program_has_changed_keeps_its_statement(job):
    write("sim", SIM + "# changed\n")
    for _ in ("format 1", "rewritten"):
        converse("STEP; EXPORT report.txt", "resume", job)
        first_run, _, second_run = Path("report.txt").read_text().partition("RUN # 2")
        for run in (first_run, second_run):
            assert "\nLET c = 9\nMAXIMIZE COMMAND ./sim {a}\nSUBJECT TO a <= c\n" in run


def test_a_new_measurement_joins_those_of_format_1():
    shutil.copy(FORMAT_1 / "measured.job", "a.job")
    converse("MEASURED 7, 8 = 50; SAVE a.opt", "resume", "a.job")
    lines = Path("a.opt").read_text().splitlines()
    assert lines[lines.index("START 1, 1") - 1] == "MEASURED 7, 8 = 50"


def test_a_call_that_a_signal_ended_from_outside_is_tried_again(job):
    with closing(sqlite3.connect(job)) as database, database:
        killed = "The program was killed by signal 15\nlast words"
        database.execute("UPDATE evaluations SET failure = ? WHERE failure LIKE '%status 3%'", [killed])
    for _ in ("format 1", "rewritten"):
        out = converse("NEW RUN 2", "resume", job).out
        assert "mesh is tangled" in out and "by signal" not in out
