"""Typed options, and the ways to load and change them."""

from tide_jax.config.files import load_config
from tide_jax.config.root import Config
from tide_jax.config.values import differences, from_dict, override, to_dict

__all__ = ["Config", "differences", "from_dict", "load_config", "override", "to_dict"]
