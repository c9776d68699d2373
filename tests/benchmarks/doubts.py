"""How often a fit is doubted, for right models and for wrong ones: python tests/benchmarks/doubts.py [seeds]"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from misfits import right_fits, wrong_fits

SIZES = (12, 40, 200, 2000)


def main(seeds=200):
    for fits in (right_fits, wrong_fits):
        doubted, kinds = Counter(), Counter()
        for size in SIZES:
            for seed in range(seeds):
                for name, judged in fits(np.random.default_rng([size, seed]), size).items():
                    found = judged()
                    doubted[name, size] += found.is_doubted
                    kinds.update((name, kind) for kind in ("pattern", "scatter", "outliers") if getattr(found, kind))
        print(f"{fits.__name__ + ', % doubted':24}" + "".join(f"{size:>7}" for size in SIZES) + " rows")
        for name in dict.fromkeys(name for name, _ in doubted):
            shares = "".join(f"{100 * doubted[name, size] / seeds:7.1f}" for size in SIZES)
            print(f"{name:24}{shares}  ", *(f"{kind} {count}" for (own, kind), count in kinds.items() if own == name))
        print(f"In all: {doubted.total()} of {len(doubted) * seeds}\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
