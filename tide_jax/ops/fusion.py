"""Keeping XLA's CPU backend from fusing loops that are quicker apart."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tide_jax.ops.linear import linear
from tide_jax.ops.tuning import tuned_or_plain


def computed_once(x: Array) -> Array:
    """Return `x`, which a CPU then does not compute again for each of its readers."""
    return tuned_or_plain(stored, lambda x: x, x)


def stored(x: Array) -> Array:
    """Return `x`. If it has several readers it is then stored in memory, as is its gradient."""
    return linear(_divided_by_one, _divided_by_one, x)


def _divided_by_one(x: Array) -> Array:
    """Barriers are gone by the time XLA fuses loops, but it never repeats a division."""
    # A loop that writes in place is not vectorised, and one with a reshape in it never does.
    x, one = jax.lax.optimization_barrier(x[None])[0], jnp.ones((), x.dtype)
    return x / jax.lax.clamp(one, x, one)  # A plain 1 would be simplified away.


def moved(x: Array, source: int, destination: int) -> Array:
    """`jnp.moveaxis` in a loop of its own. Fused with its neighbours, it misses the cache more."""
    there, back = (source, destination), (destination, source)
    return linear(functools.partial(_copy, *there), functools.partial(_copy, *back), x)


def _copy(source: int, destination: int, x: Array) -> Array:
    return _fenced(jnp.moveaxis(_fenced(x), source, destination))


def _fenced(x: Array) -> Array:
    """Nothing is fused across a loop, even one that never runs."""
    return jax.lax.while_loop(lambda _: jax.lax.optimization_barrier(False), jnp.negative, x)
