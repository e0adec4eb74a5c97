"""Cross-attention: the synchrony z asks the tokens one question a tick."""

import math
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tide_jax.config.model import ModelConfig
from tide_jax.layers import LayerNorm, dropout, fan_in_uniform, linear
from tide_jax.models.padding import PLACES, Padded, distances, is_real, unpack


class CrossAttention(nn.Module):
    """a = LN(Attention(z·W_Q, tokens·W_K, tokens·W_V)·W_O), with z added inside if asked."""

    config: ModelConfig
    on_grid: bool = True
    """Whether tokens that can form a square do so, as a picture's do. Otherwise they are a row."""

    @nn.compact
    def __call__(
        self,
        latent: Float[Array, "batch latent"],
        tokens: Float[Array, "batch tokens features"] | Padded,
        keep: Bool[Array, "batch heads tokens"] | None,
    ) -> tuple[Float[Array, "batch latent"], Float[Array, "batch heads tokens"]]:
        config, (tokens, lengths) = self.config, unpack(tokens)
        batch, heads, width = latent.shape[0], config.heads, config.d_attn // config.heads
        shape = (tokens.shape[-1], config.d_attn)
        w_k = self.param("w_k", fan_in_uniform, shape).reshape(-1, heads, width)
        w_v = self.param("w_v", fan_in_uniform, shape).reshape(-1, heads, width)
        small = nn.initializers.variance_scaling(
            config.query_init_scale**2 / 3, "fan_in", "uniform"
        )
        query = nn.Dense(config.d_attn, False, kernel_init=small, name="query")(latent)
        query = query.reshape(batch, heads, width)

        # W_K moves onto the query and W_V onto the result, so a tick reads only the tokens.
        probe = (query.swapaxes(0, 1) @ (w_k.transpose(1, 2, 0) * width**-0.5)).swapaxes(0, 1)
        weights = nn.softmax(with_fields(self, probe @ tokens.mT, lengths))
        seen = dropout(weights, keep, config.dropout) @ tokens
        seen = (seen.swapaxes(0, 1) @ w_v.swapaxes(0, 1)).swapaxes(0, 1)

        drive = linear(latent.shape[-1], "output", bias=False)(seen.reshape(batch, config.d_attn))
        if config.attention_residual:
            drive += latent
        return LayerNorm(name="norm")(drive), weights


def with_fields(
    attention: Any,
    scores: Float[Array, "batch heads tokens"],
    lengths: Int[Array, "batch"] | None = None,
) -> Array:
    """Add each head's learned bias over the tokens, if the module's config asks for one.

    With `lengths`, the bias is stretched over each sequence, and padding gets no attention.
    """
    if width := attention.config.head_fields:
        places, on_grid = scores.shape[2] if lengths is None else PLACES, attention.on_grid
        first = head_fields(scores.shape[1], places, width, on_grid=on_grid)
        fields = attention.param("fields", lambda _: jnp.asarray(first, jnp.float32))
        if lengths is None:
            return scores + fields[None]
        scores += (nn.relu(1 - distances(lengths, scores.mT)) @ fields.T).mT
    if lengths is None:
        return scores
    return jnp.where(is_real(lengths, scores.mT)[:, None], scores, -jnp.inf)


def head_fields(heads: int, tokens: int, width: float, *, on_grid: bool) -> np.ndarray:
    """Return the log of a Gaussian over the tokens for each head. Their centres tile the input."""
    side = math.isqrt(tokens)
    if on_grid and side * side == tokens:
        rows = np.array_split(np.arange(heads), round(heads**0.5))
        centres = [
            (y, x) for y, row in zip(_cells(len(rows)), rows, strict=True) for x in _cells(len(row))
        ]
        places = [(y, x) for y in _cells(side) for x in _cells(side)]
        offsets = (np.array(centres)[:, None] - places) * len(rows)
    else:
        offsets = (_cells(heads)[:, None] - _cells(tokens))[..., None] * heads
    # It is flat beyond two spacings, which leaves far tokens a gradient.
    return -np.minimum(np.square(offsets).sum(-1), 4) / width**2 / 2


def _cells(count: int) -> np.ndarray:
    """Return the middles of so many equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count
