"""Two linear layers in a row, multiplied out into one where there are enough rows to pay for it."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.ops.shares import device_shares
from tide_jax.ops.tuning import tuned_or_plain

Affine = tuple[Array, Array]
"""A kernel, (inputs, outputs), and a bias."""


def two_layers(
    a: Float[Array, "*lead _"], b: Float[Array, "*lead _"], first: Affine, second: Affine
) -> Float[Array, "*lead _"]:
    """Return second([b; first([a; b])])."""
    rows = math.prod(a.shape[:-1])
    if not isinstance(rows, int) or rows // device_shares(rows) <= len(second[1]):
        return _in_turn(a, b, first, second)
    return tuned_or_plain(_folded, _in_turn, a, b, first, second)


def _apply(layer: Affine, *parts: Array) -> Array:
    y = jnp.concatenate(parts, -1) @ layer[0]
    return y + jnp.broadcast_to(layer[1], y.shape)


def _in_turn(a: Array, b: Array, first: Affine, second: Affine) -> Array:
    return _apply(second, b, _apply(first, a, b))


def _folded(a: Array, b: Array, first: Affine, second: Affine) -> Array:
    of_b, of_first = jnp.split(second[0], [b.shape[-1]])
    kernel = first[0] @ of_first + jnp.pad(of_b, [(a.shape[-1], 0), (0, 0)])
    return _apply((kernel, first[1] @ of_first + second[1]), a, b)
