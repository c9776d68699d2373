"""What runs under plain Python runs here, on the screen too."""

import json
import signal
from pathlib import Path

import pytest
from processes import Terminal, posix_only, run_command, wait_until
from support import runs, write

DEMANDING = """
import signal, sqlite3, statistics, sys, time
database = sqlite3.connect(":memory:")
def too_late(*_):
    raise TimeoutError
signal.signal(signal.SIGALRM, too_late)
x0 = [1.0]
def f(x):
    signal.signal(signal.SIGALRM, too_late)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.001)
        time.sleep(600)
    except TimeoutError:
        sys.stdout.buffer.write("größe\\n".encode(sys.stdout.encoding))
    return database.execute("SELECT (? - ?) * (? - ?)", [x[0], statistics.C] * 2).fetchone()[0]
def yoursa(x, g):
    return -g * database.execute("SELECT 1").fetchone()[0]
"""
POOLED = """
import multiprocessing, statistics
x0 = [1.0]
def square(value):
    return (value - statistics.C) ** 2
def pool(made=[]):
    made += [] if made else [multiprocessing.get_context("spawn").Pool(1)]
    return made[0]
def f(x):
    return sum(pool().map(square, x.tolist()))
"""


@posix_only
def test_connections_handlers_and_streams_work_on_the_screen():
    write("statistics.py", "C = 3")
    write("model.py", DEMANDING)
    script = "LOAD model.py\nCONDITION YA\nSTEP\nEXPORT out.json"
    with Terminal(write("s.opt", script)) as terminal:
        terminal.wait_for("größe")
        wait_until(Path("out.json").exists)
        terminal.type("\x11")
        assert terminal.wait_for_the_end() == 0
    assert json.loads(Path("out.json").read_text())["runs"][0]["x"] == pytest.approx([3], abs=1e-4)


@posix_only
@pytest.mark.parametrize(
    ("call", "ending", "status"),
    [
        ("time.sleep(600)", "quit", 0),
        # Like compiled code, this never looks at signals.
        ("hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)", "quit", 0),
        ("hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)", "terminate", 143),
    ],
)
def test_the_screen_can_be_left_while_f_does_not_return(call, ending, status):
    write("model.py", f"import hashlib, time\nx0 = [1]\ndef f(x):\n    open('busy', 'w').close()\n    {call}")
    with Terminal(write("s.opt", "LOAD model.py\nSTEP")) as terminal:
        terminal.wait_for("Working")
        wait_until(Path("busy").exists)
        terminal.type("\x11") if ending == "quit" else terminal.process.send_signal(signal.SIGTERM)
        assert terminal.wait_for_the_end() == status and b"Traceback" not in terminal.everything


@posix_only
def test_a_forked_pool_does_not_end_the_screen_and_code_that_wants_the_keyboard_is_told():
    forking = "with multiprocessing.get_context('fork').Pool(2) as pool: pool.apply_async(time.sleep, [600])"
    quiet = "import multiprocessing, time, warnings\nwarnings.simplefilter('ignore')"
    write("model.py", f"{quiet}\nx0 = [1]\ndef f(x):\n    {forking}\n    return float(input())")
    with Terminal(write("s.opt", "LOAD model.py\nSTEP")) as terminal:
        terminal.wait_for("keyboard")
        terminal.type("\x11")
        assert terminal.wait_for_the_end() == 0


def test_a_spawned_pool_finds_the_models_functions_and_its_neighbours():
    write("statistics.py", "C = 3")
    [run] = json.loads(run_command("solve", write("my.model.py", POOLED), "--json").stdout)["runs"]
    assert run["x"] == pytest.approx([3])


def test_a_pool_that_is_spawned_on_loading_is_told_why_it_cannot_work():
    write("model.py", POOLED.replace("def square", "multiprocessing.get_context('spawn').Pool(1).close()\ndef square"))
    assert "start the pool inside a function" in run_command("solve", "model.py").stdout


def test_a_neighbour_hides_a_library_from_the_model_alone():
    import statistics

    for folder, value in (("a", 3), ("b", 4)):
        Path(folder).mkdir()
        write(f"{folder}/statistics.py", "from aid import C")
        write(f"{folder}/aid.py", f"C = {value}")
        write(f"{folder}/model.py", "x0 = [1]\ndef f(x):\n    import statistics\n    return (x[0] - statistics.C) ** 2")
    assert [run["x"][0] for run in runs("LOAD a/model.py; SOLVE; LOAD b/model.py; SOLVE")] == pytest.approx([3, 4])
    assert __import__("statistics") is statistics


def test_a_library_that_is_installed_beside_the_model_is_loaded_once():
    for folder in ("installed_here", "Other_Name-1.0.dist-info"):
        Path(folder).mkdir()
    write("Other_Name-1.0.dist-info/RECORD", "installed_here/__init__.py,,\n")
    write("installed_here/__init__.py", "import pathlib\npathlib.Path('once').mkdir()")
    write("model.py", "import installed_here\nx0 = [1]\ndef f(x):\n    return x[0] ** 2")
    assert runs("LOAD model.py; LOAD model.py; SOLVE")[0]["outcome"] == "minimum"
