"""The command's entry point."""

import sys

from interopt.imports import quick_imports


def main() -> int:
    with quick_imports():
        from interopt import cli

    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
