"""The command's entry point."""

import gc
import sys

from interopt.imports import quick_imports


def main() -> int:
    with quick_imports():
        from interopt import cli

    status = cli.main()
    # The garbage collection at exit can take a tenth of the time. Only a user's code, with its open files, needs it.
    if "interopt.problems.modules.loader" not in sys.modules:
        gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(main())
