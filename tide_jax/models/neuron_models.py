"""Neuron-level models (NLMs): a private two-layer network for every neuron."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax import ops
from tide_jax.layers import uniform

Window = Float[Array, "batch age neurons"]
Activity = Float[Array, "batch neurons"]


def slide(window: Window, newest: Activity) -> Window:
    """Drop the oldest entry of each neuron's window, and append the newest."""
    return jnp.concatenate([window.T[:, 1:], newest.T[:, None]], axis=1).T


class NeuronModels(nn.Module):
    """Each neuron's M → 2H map, a temperature, GLU, its H → 2 map, GLU."""

    hidden: int

    @nn.compact
    def __call__(self, window: Window, norm: ops.WindowNorm | None = None) -> Activity:
        _, ages, neurons = window.shape
        kernel, bias = self._layer("hidden", ages, 2 * self.hidden, neurons)
        temperature = self.param("temperature", nn.initializers.ones, (neurons,))
        hidden = ops.Layer(kernel / temperature[:, None, None], bias / temperature[:, None])
        output = self._layer("output", self.hidden, 2, neurons)
        return ops.neuron_networks(window, hidden, output, norm)

    def _layer(self, name: str, inputs: int, outputs: int, neurons: int) -> ops.Layer:
        bound = (inputs + outputs) ** -0.5
        return ops.Layer(
            self.param(f"w_{name}", uniform(-bound, bound), (neurons, outputs, inputs)),
            self.param(f"b_{name}", nn.initializers.zeros, (neurons, outputs)),
        )
