"""The statistics half of LayerNorm."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.ops.tuning import tuned_or_plain


def _standardise(x: Array, epsilon: float) -> tuple[Array, Array]:
    centred = x - x.mean(-1, keepdims=True)
    scale = jax.lax.rsqrt(jnp.square(centred).mean(-1, keepdims=True) + epsilon)
    return centred * scale, scale


def standardise(x: Float[Array, "*lead width"], epsilon: float) -> Float[Array, "*lead width"]:
    """Give the last axis mean 0 and variance 1."""
    return tuned_or_plain(lambda: _tuned(x, epsilon), lambda: _standardise(x, epsilon)[0])


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _tuned(x: Array, epsilon: float) -> Array:
    """The derivative keeps only the result and 1/σ."""
    return _standardise(x, epsilon)[0]


@_tuned.defjvp
def _tuned_jvp(
    epsilon: float, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    y, scale = _standardise(*primals, epsilon)
    dx = tangents[0] * scale
    return y, dx - dx.mean(-1, keepdims=True) - y * (y * dx).mean(-1, keepdims=True)
