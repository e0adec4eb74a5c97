"""Picking columns of a matrix, with a product for a gradient: adding at indices is slow."""

import jax
from jaxtyping import Array, ArrayLike, Float, Int

from tide_jax.ops.tuning import tuned_or_plain

_WIDEST_ON_CPU, _WIDEST = 512, 8192
"""Beyond so many columns, the product costs more than adding the gradient back pick by pick."""


def take_columns(
    x: Float[Array, "batch width"], picks: Int[ArrayLike, "picks"]
) -> Float[Array, "batch picks"]:
    """Return `x[:, picks]`."""

    def up_to(widest: int) -> Array:
        if x.shape[1] > widest:
            return x[:, picks]
        return _take(x, picks, jax.nn.one_hot(picks, x.shape[1], dtype=x.dtype))

    return tuned_or_plain(lambda: up_to(_WIDEST_ON_CPU), lambda: up_to(_WIDEST))


@jax.custom_jvp
def _take(x: Array, picks: Array, one_hot: Array) -> Array:
    return x[:, picks]


@_take.defjvp
def _take_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _take(*primals), tangents[0] @ primals[2].T
