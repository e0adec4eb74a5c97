"""The folder that holds a run."""

from tide_jax.workdir.folder import FORMAT_VERSION, Workdir, create_workdir

__all__ = ["FORMAT_VERSION", "Workdir", "create_workdir"]
