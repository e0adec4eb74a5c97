"""Keeping XLA's CPU backend from computing a value again for each of its readers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tide_jax.ops.linear import linear
from tide_jax.ops.tuning import tuned_or_plain


def computed_once(x: Array) -> Array:
    """Return `x`, which a CPU then stores in memory."""
    return tuned_or_plain(stored, lambda x: x, x)


def stored(x: Array) -> Array:
    """Return `x`, which is then stored in memory, as is its gradient."""
    return linear(_divided_by_one, _divided_by_one, x)


def _divided_by_one(x: Array) -> Array:
    """Barriers are gone by the time XLA fuses loops, but it never repeats a division."""
    # A loop that writes in place is not vectorised, and one with a reshape in it never does.
    x, one = jax.lax.optimization_barrier(x[None])[0], jnp.ones((), x.dtype)
    return x / jax.lax.clamp(one, x, one)  # A plain 1 would be simplified away.
