"""`python -m tide_jax` is the `tide` command."""

import sys

from tide_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
