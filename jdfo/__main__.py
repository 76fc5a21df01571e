"""`python -m jdfo`, which is the same as `jdfo`."""

import sys

from jdfo.cli import main

if __name__ == "__main__":
    sys.exit(main())
