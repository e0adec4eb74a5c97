"""The one speed setting that must be in place before Python starts."""

import os
import platform
import sys

ENVIRONMENT = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
"""XLA maps a step's scratch memory afresh at every step; huge pages spare it most page faults."""


def restart_tuned() -> None:
    """Start this script again under `ENVIRONMENT`, unless the user has set those variables.

    Only a plain `python SCRIPT ...` on glibc restarts: never a notebook, debugger or profiler.
    """
    plain = sys.orig_argv[1:] == sys.argv and "jax" not in sys.modules
    if plain and platform.libc_ver()[0] == "glibc" and not ENVIRONMENT.keys() & os.environ.keys():
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | ENVIRONMENT)
