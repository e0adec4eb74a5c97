"""The memory's readout and the output head."""

import flax.linen as nn
from jaxtyping import Array, Bool, Float

from tide_jax import ops
from tide_jax.config.model import ModelConfig
from tide_jax.layers import LayerNorm, Weights, dropout, linear, rms_normalise


class Head(nn.Module):
    """logits = Linear(Dropout(LN(GLU(Linear([z; f_read([m; z])]))))).

    Under `config.readout="rates"` it is given the E rates, and is one linear layer.
    """

    config: ModelConfig
    classes: int

    @nn.compact
    def __call__(
        self,
        latent: Float[Array, "*lead latent"],
        memory: Float[Array, "*lead memory"] | None,
        keep: Bool[Array, "*lead hidden"] | None = None,
    ) -> Float[Array, "*lead classes"]:
        config = self.config
        if config.readout == "rates":
            return linear(self.classes, "classifier")(latent)
        if memory is None:
            x = linear(2 * config.d_head, "hidden")(latent)
        else:
            width = latent.shape[-1] + config.d_mem
            read = Weights(name="read")(width, config.d_mem)
            hidden = Weights(name="hidden")(width, 2 * config.d_head)
            x = ops.two_layers(rms_normalise(memory), latent, read, hidden)
        x = LayerNorm(name="norm")(nn.glu(x))
        return linear(self.classes, "classifier")(dropout(x, keep, config.dropout))
