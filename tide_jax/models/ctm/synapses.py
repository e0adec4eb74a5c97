"""CTM's synapse model: a U-Net of dense layers that all neurons share."""

from collections.abc import Sequence

import flax.linen as nn
import numpy as np
from jaxtyping import Array, Bool, Float

from tide_jax.config.model import ModelConfig
from tide_jax.layers import LayerNorm, dropout, linear

_BOTTOM_WIDTH = 16


def level_widths(config: ModelConfig) -> list[int]:
    """Return the width of each level, falling evenly from the neurons' to the bottom's."""
    return np.linspace(config.d_model, _BOTTOM_WIDTH, config.ctm.synapse_depth).astype(int).tolist()


def dropout_widths(config: ModelConfig) -> list[int]:
    """Return the width of each input that takes dropout, in order of use."""
    widths = level_widths(config)
    return widths[:-1] + widths[:0:-1] or [config.d_attn + config.d_model]


class Synapses(nn.Module):
    """[attention; activations] to pre-activations. One level is LN(GLU(Linear(x)))."""

    config: ModelConfig

    @nn.compact
    def __call__(
        self,
        x: Float[Array, "batch inputs"],
        keeps: Sequence[Bool[Array, "batch _"] | None] = (),
    ) -> Float[Array, "batch neurons"]:
        """`keeps` holds a dropout mask for each of `dropout_widths`, or nothing."""
        masks, (top, *lower) = iter(keeps), level_widths(self.config)

        def thinned(x: Array) -> Array:
            return dropout(x, next(masks, None), self.config.dropout)

        def block(x: Array, width: int, name: str) -> Array:
            return nn.silu(LayerNorm(name=f"{name}_norm")(linear(width, name)(x)))

        if not lower:
            return LayerNorm(name="first_norm")(nn.glu(linear(2 * top, "first")(thinned(x))))
        x, skips = block(x, top, "first"), []
        for level, width in enumerate(lower):
            skips.append(x)
            x = block(thinned(x), width, f"down{level}")
        for level, skip in reversed(list(enumerate(skips))):
            x = block(thinned(x), skip.shape[-1], f"up{level}")
            x = LayerNorm(name=f"skip{level}_norm")(x + skip)
        return x
