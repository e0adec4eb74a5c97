"""The `tide` command."""

from tide_jax.cli.main import main

__all__ = ["main"]
