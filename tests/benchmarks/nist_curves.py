"""The NIST StRD nonlinear regression sets through our curve_fit and SciPy's, with default settings.

    python tests/benchmarks/nist_curves.py FOLDER [--each]

FOLDER is that of nist.py. A fit passes with its parameters right to 6 digits and its standard errors to 4. Lanczos1's
errors are at rounding level, and are not judged. Calls are counted in the model. Calls and CPU time are ratios to
SciPy's with the same `method`, as geometric means over the fits in which both have 3 digits.
"""

import argparse
import json
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.optimize
from nist import digits

import interopt.optimize

NAMES = vars(np) | {"atan": np.arctan}


class Trial(NamedTuple):
    values: float = 0.0
    errors: float = 0.0
    squares: float = np.inf
    calls: int = 0
    seconds: float = 0.0
    outcome: str = "raised"


def problem_of(folder, case):
    """The model as a user would write it, xdata and ydata."""
    table = np.genfromtxt(folder / f"{case['name']}.csv", delimiter=",", names=True)
    left, right = case["model"].replace("^", "**").split("=")
    inputs = [name for name in table.dtype.names if name != "y"]
    parameters = ", ".join(f"b{number + 1}" for number in range(len(case["values"])))
    space = NAMES | {"calls": []}
    exec(f"def model(data, {parameters}):\n calls.append(0); {', '.join(inputs)} = data\n return {right}", space)
    columns = np.squeeze([table[name] for name in inputs])
    return space["model"], space["calls"], columns, eval(left, NAMES | {"y": table["y"]})


def trial(curve_fit, problem, case, start, method):
    model, calls, x, y = problem
    seconds = np.inf
    for _ in range(1 if start is None else 2):
        calls.clear()
        began = time.process_time()
        try:
            values, covariance, details, *_ = curve_fit(model, x, y, start, method=method, full_output=True)
        except (RuntimeError, ValueError):
            return Trial()
        seconds = min(seconds, time.process_time() - began)
    errors = 4 if case["name"] == "Lanczos1" else digits(np.sqrt(np.diag(covariance)), case["errors"])
    squares = details["fvec"] @ details["fvec"]
    return Trial(digits(values, case["values"]), errors, squares, len(calls), seconds, details.get("outcome", ""))


def ratio(pairs, field):
    return np.exp(np.mean([np.log(getattr(ours, field) / getattr(theirs, field)) for ours, theirs in pairs]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--each", action="store_true", help="print every fit")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = json.loads((options.folder / "certified.json").read_text())
    for method, has_start in (("lm", True), ("trf", True), ("lm", False)):
        pairs, passes = [], np.zeros(2, int)
        for case in cases:
            problem = problem_of(options.folder, case)
            for start in case["starts"] if has_start else [None]:
                pair = [trial(each.optimize.curve_fit, problem, case, start, method) for each in (interopt, scipy)]
                is_least = [each.squares <= case["rss"] * (1 + 1e-6) + 1e-22 for each in pair]
                passes += [each.values >= 6 and each.errors >= 4 for each in pair] if has_start else is_least
                pairs.append(pair)
                if options.each:
                    cells = (f"{a:5.1f} {b:5.1f} {n:6} {1e3 * t:7.1f} ms {word:8}" for a, b, _, n, t, word in pair)
                    print(f"{case['name']:10}", *cells, "" if is_least[0] else "not the least")
        both = [pair for pair in pairs if min(each.values for each in pair) >= 3]
        print(
            f"method={method}, {'from both starts' if has_start else 'without p0, the certified sum'}: "
            f"ours {passes[0]} of {len(pairs)}, SciPy's {passes[1]}; to 3 digits "
            f"{' and '.join(str(sum(pair[side].values >= 3 for pair in pairs)) for side in (0, 1))}; "
            f"calls {ratio(both, 'calls'):.2f}, time {ratio(both, 'seconds'):.1f}; "
            f"our median {1e3 * np.median([ours.seconds for ours, _ in pairs]):.1f} ms, "
            f"longest {max(ours.seconds for ours, _ in pairs):.2f} s;",
            dict(Counter(ours.outcome for ours, _ in pairs)),
        )


if __name__ == "__main__":
    main()
