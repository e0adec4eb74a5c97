"""Picking columns of a matrix, with a gradient that a CPU computes quickly."""

import jax
from jaxtyping import Array, ArrayLike, Float, Int

_WIDEST = 512
"""Beyond so many columns, adding the gradient back one pick at a time is quicker."""


def take_columns(
    x: Float[Array, "batch width"], picks: Int[ArrayLike, "picks"]
) -> Float[Array, "batch picks"]:
    """Return `x[:, picks]`."""
    if x.shape[1] > _WIDEST:
        return x[:, picks]
    return _take(x, picks, jax.nn.one_hot(picks, x.shape[1], dtype=x.dtype))


@jax.custom_jvp
def _take(x: Array, picks: Array, one_hot: Array) -> Array:
    return x[:, picks]


@_take.defjvp
def _take_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _take(*primals), jax.lax.platform_dependent(
        tangents[0],
        cpu=lambda dx: dx @ primals[2].T,
        default=lambda dx: dx[:, primals[1]],
    )
