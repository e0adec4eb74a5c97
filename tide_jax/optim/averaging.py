"""A running average of the weights."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree


def update_average(average: PyTree, latest: PyTree, decay: float, step: Int[Array, ""]) -> PyTree:
    """Return a + (1 − d)(x − a), with d = min(decay, (1 + step) / (10 + step)).

    The smaller d of the first steps forgets the random start. Integer arrays are copied.
    """
    rate = jnp.maximum(1 - decay, 9 / (10 + step.astype(jnp.float32)))

    def blend(old: Array, new: Array) -> Array:
        return old + rate * (new - old) if jnp.issubdtype(new.dtype, jnp.floating) else new

    return jax.tree.map(blend, average, latest)
