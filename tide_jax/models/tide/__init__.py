"""TIDE, with a file for each part of the paper."""

from tide_jax.models.tide.core import Intervention, TIDECore
from tide_jax.models.tide.model import TIDE

__all__ = ["TIDE", "Intervention", "TIDECore"]
