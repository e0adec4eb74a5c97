"""What a neuron's own recent past adds to its current."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tide_jax import ops
from tide_jax.config.model import ModelConfig
from tide_jax.layers import LAYER_NORM_EPSILON
from tide_jax.models.circuits import neurons_of
from tide_jax.models.neuron_models import Activity, NeuronModels, Window


class History(nn.Module):
    """NLM(LayerNorm_X(window · softmax(−age/τ_X))), the norm being shared by a population."""

    config: ModelConfig

    @nn.compact
    def __call__(self, window: Window) -> Activity:
        age = np.arange(self.config.nlm_window, dtype=np.float32)[::-1]
        recency = nn.softmax(-age / neurons_of(self.config).each("tau")[:, None].astype(np.float32))
        scale = self._by_population("scale", nn.initializers.ones)
        shift = self._by_population("bias", nn.initializers.zeros)
        norm = ops.WindowNorm(recency, scale, shift, LAYER_NORM_EPSILON)
        return NeuronModels(self.config.nlm_hidden, name="neurons")(window, norm)

    def _by_population(self, name: str, init: nn.initializers.Initializer) -> Array:
        populations, ages = neurons_of(self.config).populations, self.config.nlm_window
        rows = self.param(name, init, (len(populations), ages))
        pairs = zip(jnp.split(rows, len(rows)), populations, strict=True)
        return jnp.concatenate([jnp.broadcast_to(row, (x.size, ages)) for row, x in pairs])
