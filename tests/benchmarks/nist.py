"""The NIST StRD nonlinear regression sets through DATA, FIT and SOLVE, beside SciPy's least_squares.

    python tests/benchmarks/nist.py FOLDER [--other-starts N]

FOLDER holds a CSV file for each set, and certified.json with the models, starts and certified values. A run passes
with its parameters right to 6 digits, its standard errors to 4, and the outcome minimum. Lanczos1's errors are at
rounding level, and are not judged. SciPy is judged on the parameters alone.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import interopt
from interopt.problems.data.reader import read_table
from interopt.problems.fit.model import Fit
from interopt.problems.fit.statement import parse_fit


def digits(values, certified):
    with np.errstate(divide="ignore"):
        return float(np.nan_to_num(-np.log10(np.abs(np.array(values) / certified - 1))).min())


def ours(folder, case, start):
    lines = [f"DATA {folder / case['name']}.csv", f"FIT {case['model']}"]
    lines += [] if start is None else [f"START {', '.join(map(repr, start))}"]
    with tempfile.TemporaryDirectory() as scratch:
        script = Path(scratch, "fit.opt")
        script.write_text("\n".join([*lines, "SOLVE"]))
        try:
            return interopt.replay(script)[-1]
        except ValueError:
            return None


def passes(result, case):
    are_errors_right = case["name"] == "Lanczos1" or digits(result.errors, case["errors"]) >= 4
    return result.success and digits(result.x, case["values"]) >= 6 and are_errors_right


def reaches_the_least(result, case):
    """From other starts, terms of a model may come out in another order, so the sum of squares decides."""
    return bool(result and result.success and result.fun <= case["rss"] * (1 + 1e-6) + 1e-22)


def theirs(folder, case, start, **settings):
    fit = Fit(parse_fit(case["model"]), {}, read_table(folder / f"{case['name']}.csv"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return digits(least_squares(fit.residuals, start, **settings).x, case["values"]) >= 6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=lambda text: Path(text).absolute())
    parser.add_argument("--other-starts", type=int, default=10, metavar="N", help="seeded starts for each set")
    options = parser.parse_args()
    folder, cases = options.folder, json.loads((options.folder / "certified.json").read_text())
    pairs = [(case, start) for case in cases for start in case["starts"]]
    results = [ours(folder, case, start) for case, start in pairs]
    failed = [
        case["name"] for (case, _), result in zip(pairs, results, strict=True) if not (result and passes(result, case))
    ]
    least = min(digits(result.x, case["values"]) for (case, _), result in zip(pairs, results, strict=True) if result)
    print(f"interopt: {len(pairs) - len(failed)} of {len(pairs)}, parameters to {least:.1f} digits or more", *failed)
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 100_000}
    for label, settings in (
        ("defaults", {}),
        ("tight", tight),
        ("tight, central differences", tight | {"jac": "3-point"}),
    ):
        print(f"least_squares, {label}: {sum(theirs(folder, *pair, **settings) for pair in pairs)} of {len(pairs)}")
    failed = [case["name"] for case in cases if not reaches_the_least(ours(folder, case, None), case)]
    print(f"interopt without START: {len(cases) - len(failed)} of {len(cases)} reach the certified sum", *failed)
    random, failed = np.random.default_rng(0), []
    for case in cases:
        for _ in range(options.other_starts):
            start = case["values"] * 2.0 ** random.uniform(-1, 1, len(case["values"]))
            result = ours(folder, case, start.tolist())
            if not reaches_the_least(result, case):
                failed.append(f"{case['name']}:{result.outcome if result else 'refused'}")
    count = options.other_starts * len(cases)
    print(
        f"interopt from starts up to a factor 2 off: {count - len(failed)} of {count} reach the certified sum", *failed
    )


if __name__ == "__main__":
    main()
