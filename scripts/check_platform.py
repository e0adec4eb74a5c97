"""Refuse a platform that JAX or Grain has no wheels for, before anything is installed.

python scripts/check_platform.py
"""

import platform
import sys


def refusal(version: "tuple[int, ...]", system: str, machine: str) -> str:
    """Return why this Python cannot run tide-jax, and the way out; or nothing."""
    if not (3, 11) <= version[:2] <= (3, 14):
        return "tide-jax needs Python 3.11 to 3.14. Try: make PYTHON=python3.13"
    if (system, machine) == ("Darwin", "x86_64"):
        return (
            "JAX has no wheels for Intel Macs. Use a Linux container. On Apple silicon this Python "
            "runs under Rosetta: install one for arm64."
        )
    return ""


def check() -> None:
    """End the program if this platform is refused."""
    if message := refusal(sys.version_info[:2], platform.system(), platform.machine()):
        sys.exit(message)


if __name__ == "__main__":
    check()
