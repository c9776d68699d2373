import subprocess
import sys

# What the first prompt can do without. Each takes milliseconds to import, or far more.
DEFERRED = {
    "matplotlib",
    "plotext",
    "scipy",
    "interopt.engine.studies.uncertainty.profile",
    "interopt.methods.trust.method",
    "interopt.problems.modules.loader",
}


def test_the_screen_starts_without_the_heavy_modules():
    code = "import sys, interopt.cli, interopt.tui.app as app; app.screen_session().open('wood'); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "textual" in loaded and not loaded & DEFERRED
