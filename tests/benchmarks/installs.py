"""The committed tree, installed from a wheel and from a git URL, with the lowest declared versions and the newest.

    python tests/benchmarks/installs.py [PYTHON FOR THE NEWEST]

Outside the checkout, each installation runs the screen, a fit with a figure, a large model and SciPy's interface.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import large_models

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))
from processes import Terminal  # noqa: E402

FROM_PYTHON = """
import numpy as np
from interopt.optimize import curve_fit, minimize, rosen
assert minimize(rosen, [-1.2, 1], method="SLSQP", bounds=[(-2, 2)] * 2).success
found = curve_fit(lambda t, a, k: a * np.exp(-k * t), np.arange(9), 3 * 0.5 ** np.arange(9))[0]
assert np.allclose(found, [3, np.log(2)])
"""


def run(*command):
    finished = subprocess.run([str(each) for each in command], capture_output=True, text=True)
    assert not finished.returncode, (command, finished.stdout[-500:], finished.stderr[-1500:])
    return finished.stdout


def lowest_versions():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [re.sub(r">=([^,]+).*", r"==\1", each) for each in declared]


def use(programs):
    command = programs / "interopt"
    Path("start.opt").write_text("LOAD wood\nSTEP\n")
    with Terminal("start.opt", command=str(command)) as terminal:
        terminal.wait_for("WHAT NOW?")
        terminal.type("SOLVE\r")
        terminal.wait_for("OUTCOME = minimum")
        terminal.type("\x11")
        assert terminal.wait_for_the_end() == 0
    Path("fit.png").unlink(missing_ok=True)
    Path("fit.opt").write_text("DATA decay.csv\nFIT counts = a*exp(-t/tau) + b\nSOLVE\nEXPORT FIT fit.png\n")
    run(command, "replay", "fit.opt")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    for name, size in (("chain", 2000), ("oscillator", 2000), ("chain", 30)):
        Path("large.opt").write_text(large_models.script(name, size) + "EXPECT OUTCOME = minimum\n")
        run(command, "replay", "large.opt")
    run(programs / "python", "-c", FROM_PYTHON)


def main(folder, newest_python):
    os.environ.pop("PYTHONPATH", None)
    os.environ["XDG_DATA_HOME"] = os.environ["XDG_STATE_HOME"] = str(folder)
    shutil.copy(ROOT / "sessions/decay.csv", folder)
    run("git", "clone", ROOT, "clone")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "./clone")
    sources = {"wheel": next(folder.glob("interopt-*.whl")), "git URL": f"git+{(folder / 'clone').as_uri()}"}
    for versions, python, pins in (("lowest", sys.executable, lowest_versions()), ("newest", newest_python, [])):
        run(python, "-m", "venv", versions)
        programs = folder / versions / "bin"
        for kind, source in sources.items():
            run(programs / "pip", "uninstall", "-y", "interopt")
            run(programs / "pip", "install", source, *pins)
            use(programs)
            listed = re.findall(r"^(?:numpy|scipy|textual|qdldl)==.*", run(programs / "pip", "freeze"), re.MULTILINE)
            print(f"{kind}, {versions}: all ran, with", run(programs / "python", "-V").strip(), *listed, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as made:
        os.chdir(made)
        main(Path(made), sys.argv[1] if len(sys.argv) > 1 else sys.executable)
