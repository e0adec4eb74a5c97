"""Networks that turn token ids and floats into tokens.

Where inputs are masked, a gap holds 0, `present` marks the rest, and `lengths` says where each
sequence's padding begins.
"""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tide_jax import ops
from tide_jax.layers import linear
from tide_jax.models.padding import is_real, progress

Tokens = Float[Array, "batch length features"]

_SPAN = 5
_REACHES = 2.0 ** np.arange(-1, 10)
_WAVES = np.pi * np.arange(1, 5)


class Embedding(nn.Module):
    """A vector for each id, plus a code of its position."""

    vocabulary: int
    features: int

    @nn.compact
    def __call__(
        self,
        ids: Int[Array, "batch length"],
        present: Array | None = None,
        lengths: Array | None = None,
    ) -> Tokens:
        table = self.param("table", nn.initializers.normal(1.0), (self.vocabulary, self.features))
        vectors = ops.take_columns(jnp.asarray(table).T, ids.ravel()).T
        vectors = vectors.reshape(*ids.shape, self.features)
        if present is not None:
            gap = self.param("gap", nn.initializers.zeros, (1, 1, self.features))
            vectors = jnp.where(present[..., None], vectors, gap)
        return Positions(name="positions")(vectors, lengths)


class Features(nn.Module):
    """A token for each feature: its value times one vector, plus another that says which it is.

    As one token they would leave the attention no choice, and lose their size to its LayerNorm.
    """

    features: int

    @nn.compact
    def __call__(
        self, values: Float[Array, "batch length"], present: Array | None = None
    ) -> Tokens:
        shape = (1, values.shape[1], self.features)
        direction = self.param("direction", nn.initializers.normal(1.0), shape)
        tokens = values[..., None] * direction
        if present is not None:
            gap = self.param("gap", nn.initializers.zeros, shape)
            tokens = jnp.where(present[..., None], tokens, gap)
        return tokens + self.param("identity", nn.initializers.normal(1.0), shape)


class Series(nn.Module):
    """A token for each step: its features, a filter over its neighbours, and its position."""

    features: int

    @nn.compact
    def __call__(
        self,
        steps: Float[Array, "batch length inputs"],
        present: Array | None = None,
        lengths: Array | None = None,
    ) -> Tokens:
        nearby = nn.Conv(self.features, (_SPAN,), name="filter")(steps)
        if present is not None:
            # Padding is no gap: it must look like the zeros past the end of an unpadded sequence.
            gaps = ~present if lengths is None else ~present & is_real(lengths, steps)[..., None]
            zeros = nn.initializers.zeros
            notice = nn.Conv(
                self.features, (_SPAN,), use_bias=False, kernel_init=zeros, name="gaps"
            )
            nearby += notice(gaps.astype(steps.dtype))
        nearby = nn.gelu(nearby)
        tokens = linear(self.features, "own")(steps) + linear(self.features, "nearby")(nearby)
        return Positions(name="positions")(tokens, lengths)


class Positions(nn.Module):
    """Adds a learned code, which starts as waves from half a turn in all to half a turn a step.

    Sequences of any length get a learned mixture of `landmarks` instead.
    """

    @nn.compact
    def __call__(self, tokens: Tokens, lengths: Array | None = None) -> Tokens:
        if lengths is not None:
            start = nn.initializers.normal(0.25)
            mixture = nn.Dense(tokens.shape[-1], use_bias=False, kernel_init=start, name="mixture")
            return tokens + mixture(landmarks(lengths, tokens))
        _, length, features = tokens.shape
        rates = np.pi * np.geomspace(1 / length, 1, (features + 1) // 2, endpoint=False)
        angles = np.outer(np.arange(length), rates)
        waves = np.concatenate([np.sin(angles), np.cos(angles)], -1)[:, :features]
        return tokens + self.param("code", lambda _: jnp.asarray(waves, jnp.float32))[None]


def landmarks(lengths: Int[Array, "batch"], like: Array) -> Float[Array, "batch length _"]:
    """Say how near each step is to either end, how far along it is, and how long its sequence is.

    All are smooth in the length, so a longer sequence than any in training looks like a long one.
    """
    step = jnp.broadcast_to(jnp.arange(like.shape[1])[None], like.shape[:2])
    from_ends = step, jnp.maximum(lengths[:, None] - 1 - step, 0)
    nearness = [jnp.exp(-x[..., None] / _REACHES[None, None]) for x in from_ends]
    along = jnp.cos(progress(lengths, like)[..., None] * _WAVES[None, None])
    size = jnp.broadcast_to(jnp.log(lengths / 16)[:, None], step.shape)[..., None]
    return jnp.concatenate([*(x - 0.5 for x in nearness), along, size], -1)
