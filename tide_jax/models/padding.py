"""Sequences of unequal length in one batch. Nothing may depend on how much padding they have."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

PLACES = 16
"""A weight that belongs to a place is kept for so many, spread evenly over any sequence."""


class Padded(NamedTuple):
    """The tokens of sequences, and how many of each come before its padding."""

    tokens: Float[Array, "batch steps features"]
    lengths: Int[Array, "batch"]


def unpack(context: Array | Padded) -> tuple[Array, Int[Array, "batch"] | None]:
    """Return the tokens, and their lengths if they are padded."""
    return context if isinstance(context, Padded) else (context, None)


def is_real(lengths: Int[Array, "batch"], like: Array) -> Bool[Array, "batch steps"]:
    """Mark the steps that are not padding, in an array that leads with (batch, step)."""
    return jnp.arange(like.shape[1])[None] < lengths[:, None]


def progress(lengths: Int[Array, "batch"], like: Array) -> Float[Array, "batch steps"]:
    """Return how far along its sequence each step is, from 0 at the first to 1 at the last."""
    return jnp.arange(like.shape[1])[None] / jnp.maximum(lengths - 1, 1)[:, None]


def distances(lengths: Int[Array, "batch"], like: Array) -> Float[Array, "batch steps places"]:
    """Return how many places lie between each step and each of the `PLACES`."""
    along = progress(lengths, like)[..., None] * (PLACES - 1)
    return jnp.abs(along - jnp.arange(PLACES)[None, None])


def at_tick(logits: Array, tick: Int[Array, "batch"]) -> Array:
    """Pick from any array (tick, batch, ...) each example's own tick, counted from 1."""
    # A sum, as the gradient of an index is a scatter, which is slow on a GPU.
    marked = jnp.arange(1, len(logits) + 1)[:, None] == tick[None]
    return jnp.where(jnp.expand_dims(marked, range(2, logits.ndim)), logits, 0).sum(0)


def real_ticks(lengths: Int[Array, "batch"], ticks: int) -> Bool[Array, "ticks batch"]:
    """Mark the ticks that are not padding."""
    return jnp.arange(ticks)[:, None] < lengths[None]


def held(tree: PyTree, lengths: Int[Array, "batch"] | None, ticks: int) -> PyTree:
    """In each array (tick, batch, ...), repeat an example's last real tick through its padding."""
    if lengths is None:
        return tree

    def hold(x: Array) -> Array:
        if x.shape[:2] != (ticks, *lengths.shape):
            return x
        real = jnp.expand_dims(real_ticks(lengths, ticks), range(2, x.ndim))
        return jnp.where(real, x, at_tick(x, lengths)[None].astype(x.dtype))

    return jax.tree.map(hold, tree)
