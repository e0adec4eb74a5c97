"""The Continuous Thought Machine (Darlow et al. 2025), TIDE's baseline."""

from tide_jax.models.ctm.model import CTM
from tide_jax.models.ctm.official_weights import import_ctm

__all__ = ["CTM", "import_ctm"]
