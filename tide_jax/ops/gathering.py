"""Picking columns and ticks, so that the gradient is quick to add back."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from tide_jax.ops.tuning import tuned_or_plain

_WIDEST = 8192
"""Beyond so many columns, a product costs more than adding the gradient back pick by pick."""


def take_columns(
    x: Float[Array, "batch width"], picks: Int[ArrayLike, "picks"]
) -> Float[Array, "batch picks"]:
    """Return `x[:, picks]`."""
    return tuned_or_plain(_as_rows, _by_product, x, jnp.asarray(picks))


def _as_rows(x: Array, picks: Array) -> Array:
    """A CPU copies and adds whole rows quickly."""
    rows = jax.lax.optimization_barrier(x.T).at[picks].get(mode="clip")
    return jax.lax.optimization_barrier(rows).T


def _by_product(x: Array, picks: Array) -> Array:
    """An accelerator adds at repeated indices slowly, so the gradient is a product."""
    if x.shape[1] > _WIDEST:
        return x[:, picks]
    return _take(x, picks, jax.nn.one_hot(picks, x.shape[1], dtype=x.dtype))


@jax.custom_jvp
def _take(x: Array, picks: Array, one_hot: Array) -> Array:
    return x[:, picks]


@_take.defjvp
def _take_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _take(*primals), tangents[0] @ primals[2].T


@jax.custom_jvp
def take_ticks(
    x: Shaped[Array, "ticks batch width"], ticks: Int[Array, "picks batch"]
) -> Shaped[Array, "picks batch width"]:
    """Return each example's values at its own ticks. The gradient is one pass, with no scatter."""
    return jnp.take_along_axis(x, ticks[..., None], 0, mode="clip")


@take_ticks.defjvp
def _take_ticks_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    places = jax.nn.one_hot(primals[1], len(primals[0]), dtype=bool, axis=1)[..., None]
    return take_ticks(*primals), jnp.stack([jnp.where(x, tangents[0], 0).sum(0) for x in places])
