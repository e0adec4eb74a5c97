"""CTM's cross-attention: the action synchrony asks the tokens one question a tick."""

from typing import NamedTuple

import flax.linen as nn
from jaxtyping import Array, Bool, Float, Int

from tide_jax.config.model import ModelConfig
from tide_jax.layers import LayerNorm, dropout, linear
from tide_jax.models.attention import with_fields
from tide_jax.models.base import Tokens
from tide_jax.models.padding import Padded, unpack


class Context(NamedTuple):
    """An input as the ticks see it."""

    keys: Float[Array, "batch *ticks heads width tokens"]
    values: Float[Array, "batch *ticks heads width tokens"]
    lengths: Int[Array, "batch"] | None = None


class Attention(nn.Module):
    """Multi-head attention of Linear(synchrony) over LN(Linear(tokens))."""

    config: ModelConfig
    on_grid: bool = True

    def setup(self) -> None:
        width = self.config.d_attn
        self.embedding, self.norm, self.action = linear(width), LayerNorm(), linear(width)
        self.query, self.value, self.output = linear(width), linear(width), linear(width)
        self.key = linear(width, bias=False)  # A bias would shift all of a head's scores alike.

    def context(self, tokens: Tokens | Padded) -> Context:
        """Return the keys and values of the tokens."""
        tokens, lengths = unpack(tokens)
        x = self.norm(self.embedding(tokens))
        heads = self.config.heads
        shape = (*x.shape[:-2], heads, self.config.d_attn // heads, x.shape[-2])
        return Context(self.key(x).mT.reshape(shape), self.value(x).mT.reshape(shape), lengths)

    @nn.compact
    def __call__(
        self,
        synchrony: Float[Array, "batch pairs"],
        context: Context,
        keep: Bool[Array, "batch heads tokens"] | None,
    ) -> tuple[Float[Array, "batch d_attn"], Float[Array, "batch heads tokens"]]:
        batch, heads, width, _ = context.keys.shape
        query = self.query(self.action(synchrony)).reshape(batch, heads, width, 1)
        scores = (query * width**-0.5 * context.keys).sum(2)
        weights = nn.softmax(with_fields(self, scores, context.lengths))
        seen = (dropout(weights, keep, self.config.dropout)[:, :, None] * context.values).sum(3)
        return self.output(seen.reshape(batch, heads * width)), weights
