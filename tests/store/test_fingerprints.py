"""A resume notices a change to any of the code, and to nothing else."""

import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from processes import posix_only, program, wait_until
from support import converse, exported, write

from interopt.problems.python_file import read_python_file
from interopt.problems.simulators.black_box import read_program

MODEL = "x0 = [1, 1]\ndef f(x):\n    return (x[0] - 3) ** 4 + x[1] ** 2 + C"


def tree(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write(name, text)


def is_closed_by_resume():
    return "has changed since" in converse("RUNS", "resume", "a.job").out


@pytest.mark.parametrize(
    ("imports", "files"),
    [
        ("from pk.core import C", {"pk/__init__.py": ""}),
        ("from pk import core; C = core.C", {}),
        ("from pk import C", {"pk/__init__.py": "from .inner.a import C", "pk/inner/a.py": "from ..core import *"}),
        ("import os; import pk.core as c; C = c.C", {}),
        ("import importlib; C = importlib.import_module('pk.core').C", {}),
        ("import sys, pathlib\nsys.path.append(str(pathlib.Path(__file__).parent / 'pk'))\nfrom core import C", {}),
    ],
)
def test_a_change_to_a_package_beside_the_model_is_noticed(imports, files, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    tree({"model.py": f"{imports}\n{MODEL}", "pk/core.py": "C = 0", "pk/unused.py": ""} | files)
    try:
        [old] = exported("STEP", "model.py", "--job", "a.job")
        write("pk/unused.py", "C = 5")
        assert not is_closed_by_resume()
        write("pk/core.py", "C = 7")
        assert exported("STEP", "resume", "a.job")[1]["history"][0]["f"] == pytest.approx(old["f"] + 7)
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] in ("pk", "core")]:
            del sys.modules[name]


@posix_only
@pytest.mark.parametrize("command", ["sim", "env A=1 nice sim", "sh -e -u bin/sim"])
def test_a_change_to_a_program_on_the_path_is_noticed_and_one_to_its_log_is_not(command, monkeypatch):
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)
    program("echo $1 | tee -a $2", "bin/sim")
    converse(f"MINIMIZE COMMAND {command} {{a}} log; CONDITION HOOKE; STEP", "--job", "a.job")
    assert not is_closed_by_resume()
    program("echo 7", "bin/sim")
    assert is_closed_by_resume()


@pytest.mark.parametrize("command", ["python -u -B -O run.py", "python -m pk"])
def test_the_imports_of_a_commands_script_count(command):
    tree({"run.py": "import pk.core", "pk/__main__.py": "from pk import core", "pk/core.py": "C = 0"})
    before = read_program(f"{command} {{a}}", Path()).fingerprint
    write("pk/core.py", "C = 7")
    assert read_program(f"{command} {{a}}", Path()).fingerprint != before


@pytest.mark.parametrize("edited", ["never", "before the first resume", "after it"])
def test_a_job_that_has_no_hash_of_its_package_goes_by_the_dates(edited):
    tree({"model.py": f"from dated.core import C\n{MODEL}", "dated/core.py": "C = 0", "dated/__init__.py": ""})
    converse("STEP", "model.py", "--job", "a.job")
    digest = read_python_file(Path("model.py")).digest
    with closing(sqlite3.connect("a.job")) as database, database:
        for pair in ((f',["digest","{digest.whole}"]', ""), (digest.whole, digest.plain)):
            database.execute("UPDATE records SET content = replace(content, ?, ?)", pair)
    if edited != "before the first resume":
        assert [run["iterations"] for run in exported("STEP", "resume", "a.job")] == [2]
    if edited != "never":
        wait_until(lambda: os.stat(write("dated/core.py", "C = 7")).st_mtime > os.stat("a.job").st_mtime)
    assert is_closed_by_resume() == (edited != "never")
