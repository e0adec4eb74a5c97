"""Keeping XLA's CPU backend from computing a value again for each of its readers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tide_jax.ops.tuning import tuned_or_plain


def computed_once(x: Array) -> Array:
    """Return `x`, which a CPU then stores in memory."""
    return tuned_or_plain(stored, lambda x: x, x)


@jax.custom_jvp
def stored(x: Array) -> Array:
    """Barriers are gone by the time XLA fuses loops, but it never repeats a division."""
    return x / jax.lax.optimization_barrier(jnp.ones_like(x))


stored.defjvps(lambda tangent, _, x: tangent)
