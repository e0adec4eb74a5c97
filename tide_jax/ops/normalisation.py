"""The statistics half of LayerNorm."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def _standardise(x: Array, epsilon: float) -> tuple[Array, Array]:
    centred = x - x.mean(-1, keepdims=True)
    scale = jax.lax.rsqrt(jnp.square(centred).mean(-1, keepdims=True) + epsilon)
    return centred * scale, scale


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def standardise(x: Float[Array, "*lead width"], epsilon: float) -> Float[Array, "*lead width"]:
    """Give the last axis mean 0 and variance 1. The derivative keeps only the result and 1/σ."""
    return _standardise(x, epsilon)[0]


@standardise.defjvp
def _standardise_jvp(
    epsilon: float, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    y, scale = _standardise(*primals, epsilon)
    dx = tangents[0] * scale
    return y, dx - dx.mean(-1, keepdims=True) - y * (y * dx).mean(-1, keepdims=True)
