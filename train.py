"""The same as `tide train`."""

import sys

from tide_jax.cli import main
from tide_jax.runtime.launch import restart_tuned

if __name__ == "__main__":
    restart_tuned()
    sys.argv.insert(1, "train")
    sys.exit(main())
