"""The optimiser. `project` works alone, on any model."""

from tide_jax.optim.chain import build_optimiser, learning_rate
from tide_jax.optim.clipping import clip_by_group_norm
from tide_jax.optim.projection import project

__all__ = ["build_optimiser", "clip_by_group_norm", "learning_rate", "project"]
