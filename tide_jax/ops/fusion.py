"""Keeping XLA's CPU backend from computing a value again for each of its readers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


@jax.custom_jvp
def computed_once(x: Array) -> Array:
    """Return `x`, stored in memory.

    Optimisation barriers are gone by the time XLA fuses loops, but it never repeats a division.
    """
    return jax.lax.platform_dependent(
        x, cpu=lambda x: x / jax.lax.optimization_barrier(jnp.ones_like(x)), default=lambda x: x
    )


computed_once.defjvps(lambda tangent, _, x: tangent)
