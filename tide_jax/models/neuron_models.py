"""Neuron-level models (NLMs): a private two-layer network for every neuron."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax import ops
from tide_jax.models.layers import LAYER_NORM_EPSILON, uniform

Window = Float[Array, "batch age neurons"]
Activity = Float[Array, "batch neurons"]


def slide(window: Window, newest: Activity) -> Window:
    """Drop the oldest entry of each neuron's window, and append the newest."""
    return jnp.concatenate([window.T[:, 1:], newest.T[:, None]], axis=1).T


class NeuronModels(nn.Module):
    """Each neuron's M → 2H map, a temperature, GLU, its H → 2 map, GLU."""

    hidden: int

    @nn.compact
    def __call__(
        self, window: Window, norm: tuple[Float[Array, "neurons age"], ...] | None = None
    ) -> Activity:
        """`norm` = (recency, scale, shift) first takes LayerNorm(window · recency) over age."""
        _, ages, neurons = window.shape
        w_hidden, b_hidden = self._layer("hidden", ages, 2 * self.hidden, neurons)
        w_output, b_output = self._layer("output", self.hidden, 2, neurons)
        temperature = self.param("temperature", nn.initializers.ones, (neurons,))
        w_hidden /= temperature[:, None, None]
        if norm is None:
            x = ops.mix(w_hidden, window.T)
        else:
            x = ops.window_features(window.T, *norm, w_hidden, LAYER_NORM_EPSILON)
        x = nn.glu(x + (b_hidden / temperature[:, None])[..., None], axis=1)
        x = ops.mix(w_output, x) + b_output[..., None]
        return nn.glu(x, axis=1)[:, 0].T

    def _layer(self, name: str, inputs: int, outputs: int, neurons: int) -> tuple[Array, Array]:
        bound = (inputs + outputs) ** -0.5
        return (
            self.param(f"w_{name}", uniform(-bound, bound), (neurons, outputs, inputs)),
            self.param(f"b_{name}", nn.initializers.zeros, (neurons, outputs)),
        )
