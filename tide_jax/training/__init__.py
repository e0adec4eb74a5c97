"""Training: the objective, the step, and the loop around it."""

from tide_jax.training.learner import Learner
from tide_jax.training.trainer import train

__all__ = ["Learner", "train"]
