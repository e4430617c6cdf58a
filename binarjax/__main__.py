"""Run the command line as ``python -m binarjax``."""

import sys

from binarjax.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
