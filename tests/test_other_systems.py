"""What differs on Windows, on macOS and between versions of Python. Most of it can only be imitated here."""

import cmath
import csv
import io
import math
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pytest
from processes import COMMAND, posix_only
from support import ROSENBROCK, converse, solve, write

from interopt.cli import main
from interopt.errors import UserError
from interopt.problems import command_line, usercode
from interopt.problems.textfile import read_bytes
from interopt.store.files import replacing


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(command_line, "IS_WINDOWS", True)
    monkeypatch.setenv("PATHEXT", ".COM;.EXE;.BAT")


def test_backslashes_belong_to_paths_on_windows(on_windows):
    text = r"""C:\sim\run.exe "C:\My Data\" 'D:\a b' \\server\share #1 {a}"""
    words = (r"C:\sim\run.exe", "C:\\My Data\\", r"D:\a b", r"\\server\share", "#1", "{a}")
    assert command_line.split_words(text) == words
    assert [command_line.quoted(word) for word in words[:3:2]] == [r"C:\sim\run.exe", r'"D:\a b"']


def test_windows_finds_a_program_in_the_commands_folder_without_its_suffix(on_windows):
    Path("case/bin").mkdir(parents=True)
    files = [Path(write(name, "")) for name in ("case/sim.exe", "case/bin/go.bat", "case/sim", "sim.exe")]
    for word, file in (("sim", 0), (r".\sim", 0), ("./sim.exe", 0), (r"bin\go", 1)):
        assert command_line.locate(word, Path("case")) == files[file]


OUTSIDE = [
    *((name, -7.5) for name in ("sqrt", "log", "log2", "log10", "log1p", "acos", "asin", "acosh", "atanh")),
    *(("gamma", -7.0), ("lgamma", -7.0), ("sin", math.inf), ("atanh", 1.0), ("log", 0)),
]


@pytest.mark.parametrize(("name", "x"), OUTSIDE)
@pytest.mark.parametrize("is_reworded", [False, True])
def test_a_domain_error_is_known_however_python_words_it(name, x, is_reworded, monkeypatch):
    plain = getattr(math, name)

    def reworded(x):
        try:
            return plain(x)
        except ValueError:
            raise ValueError(f"{name} has no value at {x}") from None

    monkeypatch.setattr(math, name, reworded if is_reworded else plain)
    usercode._domain_messages.cache_clear()
    write(
        "model.py", f"import math\ninf = math.inf\nx0 = [1]\ndef f(x):\n    return 1 if x[0] == 1 else math.{name}({x})"
    )
    assert "ValueError" not in converse("CONDITION HOOKE; STEP", "model.py").out
    usercode._domain_messages.cache_clear()


@pytest.mark.parametrize("call", [lambda: float("x"), lambda: max([]), lambda: cmath.rect(1, "a"), lambda: 1 / 0])
def test_other_errors_are_still_errors(call):
    with pytest.raises((ValueError, TypeError, ZeroDivisionError)) as raised:
        call()
    assert not usercode.means_undefined(raised.value)


def test_a_coarse_clock_does_not_hide_that_calls_are_costly(monkeypatch):
    from interopt.store.jobs.reader import SavedJob

    monkeypatch.setattr("interopt.engine.evaluation.caller.time", time)
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    write("model.py", "import time" + ROSENBROCK.replace("calls.append(1)", "time.sleep(0.006)"))
    evaluations = solve("model.py", "--start", "1,1", "--job", "a.job")["evaluations"]
    saved = SavedJob(Path("a.job"))
    saved.connection.close()
    assert len(saved.answers) > evaluations / 2


def test_pipes_carry_utf_8_whatever_the_code_page(monkeypatch):
    typed = "\ufeffMINIMIZE (α - 2)^2\n".encode() + "TITLE Größe\nPROBLEM\n".encode("cp1252")
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed), "cp1252"))
    monkeypatch.setattr("sys.stdout", output := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["--plain"]) == 0
    assert all(word in output.buffer.getvalue().decode() for word in ("(α - 2)^2", "Größe"))


def test_a_chosen_code_page_gets_pictures_in_what_it_has():
    words = [COMMAND, "replay", write("s.opt", "LOAD wood\nSTEP 3\nPLOT")]
    output = subprocess.check_output(words, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"?" not in output.replace(b"NOW?", b"") and b"***" in output


@posix_only
def test_macos_is_asked_to_empty_the_drives_cache(monkeypatch):
    requests = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(
        "fcntl.fcntl", lambda descriptor, request: requests.append((request, os.fstat(descriptor).st_size))
    )
    with replacing(Path("a.txt")) as file:
        file.write("abc")
    assert requests == [(51, 3)]


@pytest.mark.parametrize(("name", "start"), [("größe", b"\xef\xbb\xbfrun,"), ("size", b"run,")])
def test_a_csv_has_the_mark_for_excel_only_if_it_needs_it(name, start):
    converse(f"MINIMIZE {name}^2; STEP; EXPORT a.csv")
    content = Path("a.csv").read_bytes()
    assert content.startswith(start) and name in next(csv.reader(content.decode().splitlines()))


def test_a_small_file_takes_little_memory_whatever_the_limit():
    tracemalloc.start()
    try:
        assert read_bytes(Path(write("a.csv", "1,2")), 500_000_000, "data file") == b"1,2"
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@posix_only
def test_an_endless_stream_still_meets_the_limit():
    with pytest.raises(UserError, match="over 1 MB"):
        read_bytes(Path("/dev/zero"), 1_000_000, "script")
