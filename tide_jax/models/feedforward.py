"""The control: the same backbone with no recurrence above it."""

import flax.linen as nn
from jaxtyping import Array, Float

from tide_jax.models.backbones import Backbone
from tide_jax.models.base import Classifier, Focus, Images, Output
from tide_jax.models.layers import LayerNorm, linear

Tokens = Float[Array, "batch tokens features"]


class FeedForward(Classifier):
    """logits = Linear(Dropout(LN(GLU(Linear(all tokens, side by side))))), in one tick.

    Each token is first narrowed to the width of an attention head, d_attn / heads. Nothing is
    pooled, so the head knows where every feature lies without a position code.
    """

    def setup(self) -> None:
        config = self.config
        self.backbone = Backbone(config.backbone, positions=False)
        self.narrow = linear(config.d_attn // config.heads)
        self.hidden = linear(2 * config.d_head)
        self.norm = LayerNorm()
        self.dropout = nn.Dropout(config.dropout)
        self.classifier = linear(self.classes)

    def __call__(self, images: Images, *, train: bool, focus: Focus | None = None) -> Output:
        return Output(self._head(self.backbone(images, train=train), train=train)[None])

    def start(self, images: Images) -> tuple[Tokens, tuple[()]]:
        return self.backbone(images, train=False), ()

    def tick(
        self, context: Tokens, state: tuple[()]
    ) -> tuple[tuple[()], Float[Array, "batch classes"], dict[str, Array]]:
        return state, self._head(context, train=False), {}

    @property
    def ticks(self) -> int:
        return 1

    def _head(self, tokens: Tokens, *, train: bool) -> Float[Array, "batch classes"]:
        x = self.narrow(tokens)
        x = self.norm(nn.glu(self.hidden(x.reshape(x.shape[0], x.shape[1] * x.shape[2]))))
        return self.classifier(self.dropout(x, deterministic=not train))
