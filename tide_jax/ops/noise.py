"""The noise of circuits with many sites, which the C++ kernels can draw for themselves.

A value is the sum of the four bytes of a hash of its seed, site, tick and neuron, which is close to
normal. JAX's own normal numbers would take several times as long as the tick.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

Seeds = UInt32[Array, "batch"]

BYTES_DEVIATION = math.sqrt(4 * (256**2 - 1) / 12)
"""The standard deviation of a sum of four random bytes."""


def draw(
    seeds: Seeds, tick: Int[ArrayLike, ""], shape: tuple[int, ...]
) -> Float[Array, "batch rows columns neurons"]:
    """Return one tick's noise, with mean 0 and variance 1.

    Args:
        seeds: One for each example.
        tick: Which tick of the call, counted from 0.
        shape: (batch, rows, columns, neurons). The nodes of a graph are one row.
    """
    row, column, neuron = (jax.lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in (1, 2, 3))
    place = _scramble(_scramble(seeds[:, None, None, None] + row) + column)
    bits = _scramble(_scramble(place + jnp.uint32(tick)) + neuron * np.uint32(0x9E3779B9))
    total = functools.reduce(jnp.add, ((bits >> shift) & 0xFF for shift in (0, 8, 16, 24)))
    return (total.astype(jnp.float32) - 510) / BYTES_DEVIATION


def _scramble(x: Array) -> Array:
    x = (x ^ (x >> 16)) * np.uint32(0x21F0AAAD)
    x = (x ^ (x >> 15)) * np.uint32(0x735A2D97)
    return x ^ (x >> 15)
