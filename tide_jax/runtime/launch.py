"""Settings for a process that is ours alone: the `tide` command."""

import atexit
import gc
import os
import platform
import sys

ENVIRONMENT = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
"""XLA maps a step's scratch memory afresh at every step; huge pages spare it most page faults."""


def take_process() -> None:
    """Set this process up as the `tide` command."""
    restart_tuned()
    gc.set_threshold(50_000)  # Importing and tracing make many objects, and little garbage.
    atexit.register(gc.freeze)  # Nor need Python search them all as it exits.


def restart_tuned() -> None:
    """Start this script again under `ENVIRONMENT`, unless the user has set those variables.

    Only a plain `python SCRIPT` or `python -m tide_jax` on glibc restarts: never a notebook,
    debugger or profiler.
    """
    words = sys.orig_argv[1:]
    plain = words in (sys.argv, ["-m", "tide_jax", *sys.argv[1:]]) and "jax" not in sys.modules
    if plain and platform.libc_ver()[0] == "glibc" and not ENVIRONMENT.keys() & os.environ.keys():
        os.execve(sys.executable, [sys.executable, *words], os.environ | ENVIRONMENT)
