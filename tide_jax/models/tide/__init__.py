"""TIDE, with a file for each part of the paper."""

from tide_jax.models.tide.core import TIDECore
from tide_jax.models.tide.model import TIDE

__all__ = ["TIDE", "TIDECore"]
