"""Class labels: the one rule for reading them, and matching them to a model's classes."""

from tide_jax.compat import keep_former_names

keep_former_names(__name__)
