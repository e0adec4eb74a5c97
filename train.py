"""The same as `tide train`."""

import sys

from tide_jax.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
