"""The same as `tide eval`."""

import sys

from tide_jax.cli import main

if __name__ == "__main__":
    sys.exit(main(["eval", *sys.argv[1:]]))
