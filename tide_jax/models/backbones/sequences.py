"""Networks that turn token ids and floats into tokens."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tide_jax import ops
from tide_jax.models.layers import linear

Tokens = Float[Array, "batch length features"]

_SPAN = 5


class Embedding(nn.Module):
    """A vector for each id, plus a code of its position."""

    vocabulary: int
    features: int

    @nn.compact
    def __call__(self, ids: Int[Array, "batch length"]) -> Tokens:
        table = self.param("table", nn.initializers.normal(1.0), (self.vocabulary, self.features))
        vectors = ops.take_columns(jnp.asarray(table).T, ids.ravel()).T
        return Positions(name="positions")(vectors.reshape(*ids.shape, self.features))


class Features(nn.Module):
    """A token for each feature: its value times one vector, plus another that says which it is.

    As one token they would leave the attention no choice, and lose their size to its LayerNorm.
    """

    features: int

    @nn.compact
    def __call__(self, values: Float[Array, "batch length"]) -> Tokens:
        shape = (1, values.shape[1], self.features)
        direction = self.param("direction", nn.initializers.normal(1.0), shape)
        return values[..., None] * direction + self.param(
            "identity", nn.initializers.normal(1.0), shape
        )


class Series(nn.Module):
    """A token for each step: its features, a filter over its neighbours, and its position."""

    features: int

    @nn.compact
    def __call__(self, steps: Float[Array, "batch length inputs"]) -> Tokens:
        nearby = nn.gelu(nn.Conv(self.features, (_SPAN,), name="filter")(steps))
        tokens = linear(self.features, "own")(steps) + linear(self.features, "nearby")(nearby)
        return Positions(name="positions")(tokens)


class Positions(nn.Module):
    """Adds a learned code, which starts as waves from half a turn in all to half a turn a step."""

    @nn.compact
    def __call__(self, tokens: Tokens) -> Tokens:
        _, length, features = tokens.shape
        rates = np.pi * np.geomspace(1 / length, 1, (features + 1) // 2, endpoint=False)
        angles = np.outer(np.arange(length), rates)
        waves = np.concatenate([np.sin(angles), np.cos(angles)], -1)[:, :features]
        return tokens + self.param("code", lambda _: jnp.asarray(waves, jnp.float32))[None]
