"""A model with a redundant parameter has a minimum, wherever along its valley the run ends."""

import numpy as np
import pytest
from support import last_run, write

T = np.arange(1.0, 13)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", ["a*b*t + c", "a*exp(b)*t + c + d", "a*(t - b) + c*d", "a*t/b + c"])
def test_a_redundant_straight_line_reaches_the_least_squares_line(model, seed):
    random = np.random.default_rng(seed)
    y = 1 + 10 ** random.uniform(-1, 4) * T + random.normal(0, 0.01, len(T))
    write("data.csv", "t,y\n" + "\n".join(f"{t},{value}" for t, value in zip(T, y, strict=True)))
    start = ", ".join(f"{name}={random.uniform(0.3, 6)}" for name in "abcd" if name in model.replace("exp", ""))
    run = last_run(f"DATA data.csv; FIT y = {model}; START {start}; SOLVE")
    assert run["outcome"] == "minimum" and "not unique" in run["message"] and "multipliers" not in run
    assert run["f"] == pytest.approx(np.polyfit(T, y, 1, full=True)[1][0], rel=1e-6)
