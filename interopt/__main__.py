import sys

from interopt.cli import main

sys.exit(main())
