"""Synchronisation: a leaky sum of the products of pairs of neurons."""

from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tide_jax import ops
from tide_jax.layers import uniform

DECAY_BOUNDS = (0.0, 15.0)


class Sums(NamedTuple):
    """The leaky sums of each pair's products, ν, and of ones, ξ."""

    products: Float[Array, "batch pairs"]
    weights: Float[Array, "batch pairs"]

    @classmethod
    def empty(cls, batch: Any, pairs: int) -> "Sums":
        """Return the sums before any tick. `batch` is a number, or symbolic in an export."""
        return cls(jnp.zeros((batch, pairs)), jnp.zeros((batch, pairs)))


class Synchrony(nn.Module):
    """ν ← e^−δ ν + r_i r_j and ξ ← e^−δ ξ + 1 over fixed pairs (i, j), read as ν / √ξ."""

    draw_pairs: Callable[[PRNGKeyArray], Int[Array, "2 pairs"]]
    decay_init: float = 0.0
    clamp: float = 0.0
    decay_spread: float = 0.0

    @nn.compact
    def __call__(
        self, sums: Sums, activity: Float[Array, "batch neurons"]
    ) -> tuple[Sums, Float[Array, "batch pairs"]]:
        pairs = self.variable(
            "constants", "pairs", lambda: self.draw_pairs(self.make_rng("params"))
        ).value
        first = uniform(self.decay_init, self.decay_init + self.decay_spread)
        decay = self.param("decay", first, pairs.shape[1:])
        keep = jnp.exp(-decay)[None]
        left, right = (ops.take_columns(activity, neurons) for neurons in pairs)
        products = keep * sums.products + left * right
        if self.clamp:
            products = jnp.clip(products, -self.clamp, self.clamp)
        weights = keep * sums.weights + 1
        return Sums(products, weights), products * jax.lax.rsqrt(weights)
