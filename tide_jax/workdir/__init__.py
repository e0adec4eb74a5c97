"""The folder that holds a run."""

from tide_jax.workdir.folder import Workdir, create_workdir
from tide_jax.workdir.migrations import FORMAT_VERSION

__all__ = ["FORMAT_VERSION", "Workdir", "create_workdir"]
