"""The control: the same backbone with no recurrence above it."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.layers import LayerNorm, linear
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import Classifier, Context, Focus, Inputs, Output
from tide_jax.models.padding import distances, is_real, unpack


class FeedForward(Classifier):
    """logits = Linear(Dropout(LN(GLU(Linear(all tokens, side by side))))), in one tick.

    Each token is first narrowed to the width of an attention head, d_attn / heads. Nothing is
    pooled, so the head knows where every feature lies without a position code. Where the input
    changes with the tick, each tick answers from its own input alone. Sequences that differ
    in length are first averaged down to a fixed number of tokens.
    """

    title = "Feed-forward control"
    takes_padding = True

    def setup(self) -> None:
        config = self.config
        self.backbone = Backbone(config.backbone, positions=False, encoding=self.encoding)
        self.narrow = linear(config.d_attn // config.heads)
        self.hidden = linear(2 * config.d_head)
        self.norm = LayerNorm()
        self.dropout = nn.Dropout(config.dropout)
        self.classifier = linear(self.classes)

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        logits = self._head(self.backbone(inputs, train=train), train=train)
        return Output(logits.swapaxes(0, 1) if self.encoding.per_tick else logits[None])

    def start(self, inputs: Inputs) -> tuple[Context, tuple[()]]:
        return self.backbone(inputs, train=False), ()

    def tick(
        self, context: Context, state: tuple[()]
    ) -> tuple[tuple[()], Float[Array, "batch classes"], dict[str, Array]]:
        return state, self._head(context, train=False), {}

    @property
    def ticks(self) -> int:
        return self.config.ticks if self.encoding.per_tick else 1

    def _head(self, tokens: Context, *, train: bool) -> Float[Array, "batch *ticks classes"]:
        x, lengths = unpack(tokens)
        x = self.narrow(x) if lengths is None else _at_places(self.narrow(x), lengths)
        x = self.norm(nn.glu(self.hidden(x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1]))))
        return self.classifier(self.dropout(x, deterministic=not train))


def _at_places(tokens: Array, lengths: Array) -> Array:
    """Return the mean of the tokens near each of a few places, and the first and last tokens."""
    nearness = -jnp.square(distances(lengths, tokens))
    weights = nn.softmax(jnp.where(is_real(lengths, tokens)[..., None], nearness, -jnp.inf), 1)
    last = jnp.take_along_axis(tokens, lengths[:, None, None] - 1, 1)
    return jnp.concatenate([weights.mT @ tokens, tokens[:, :1], last], 1)
