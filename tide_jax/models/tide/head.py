"""The memory's readout and the output head."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tide_jax.config.model import ModelConfig
from tide_jax.models.layers import LayerNorm, dropout, linear, rms_normalise


class Head(nn.Module):
    """logits = Linear(Dropout(LN(GLU(Linear([z; f_read([m; z])])))))."""

    config: ModelConfig
    classes: int

    @nn.compact
    def __call__(
        self,
        latent: Float[Array, "*lead latent"],
        memory: Float[Array, "*lead memory"] | None,
        keep: Bool[Array, "*lead hidden"] | None = None,
    ) -> Float[Array, "*lead classes"]:
        config, x = self.config, latent
        if memory is not None:
            read = linear(config.d_mem, "read")(jnp.concatenate([rms_normalise(memory), x], -1))
            x = jnp.concatenate([x, read], -1)
        x = LayerNorm(name="norm")(nn.glu(linear(2 * config.d_head, "hidden")(x)))
        return linear(self.classes, "classifier")(dropout(x, keep, config.dropout))
