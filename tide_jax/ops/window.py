"""The first layer of the neuron-level models."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def window_features(
    window: Float[Array, "batch age neurons"],
    recency: Float[Array, "age neurons"],
    scale: Float[Array, "age neurons"],
    shift: Float[Array, "age neurons"],
    kernel: Float[Array, "age hidden neurons"],
    epsilon: float,
) -> Float[Array, "batch hidden neurons"]:
    """Return each neuron's LayerNorm(window · recency) through its own kernel."""
    scaled = scale[:, None] * kernel
    folded = recency[:, None] * (scaled - scaled.mean(0))
    recency = recency[None]
    weighted = window * recency
    variance = jnp.square(weighted).mean(1) - jnp.square(weighted.mean(1))
    product = jnp.einsum("bmn,mhn->bhn", window, folded)
    return product * jax.lax.rsqrt(variance + epsilon)[:, None] + (shift[:, None] * kernel).sum(0)[None]
