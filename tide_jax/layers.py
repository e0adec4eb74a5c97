"""Small layers that the models share, with PyTorch's initial values and epsilons."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tide_jax import ops

LAYER_NORM_EPSILON = 1e-5

fan_in_uniform = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")


def uniform(low: float, high: float) -> nn.initializers.Initializer:
    """Return an initialiser that draws from [low, high)."""
    return lambda key, shape, *_: jax.random.uniform(key, shape, minval=low, maxval=high)


def linear(features: int, name: str | None = None, *, bias: bool = True) -> nn.Dense:
    """Return a dense layer whose weights start in ±1/√inputs."""
    return nn.Dense(features, use_bias=bias, kernel_init=fan_in_uniform, name=name)


class Weights(nn.Module):
    """The kernel and bias of a `linear` layer, for a kernel that applies them itself."""

    @nn.compact
    def __call__(self, inputs: int, outputs: int) -> tuple[Array, Array]:
        kernel = self.param("kernel", fan_in_uniform, (inputs, outputs), jnp.float32)
        return kernel, self.param("bias", nn.initializers.zeros, (outputs,), jnp.float32)


def scaled(x: Array, scale: Array) -> Array:
    """Multiply the last axis of `x` by a vector."""
    return x * jnp.broadcast_to(scale, x.shape)


def rms_normalise(x: Float[Array, "*lead width"]) -> Float[Array, "*lead width"]:
    """Give the last axis a mean square of 1."""
    return x * jax.lax.rsqrt(jnp.square(x).mean(-1, keepdims=True) + 1e-6)


def dropout(x: Array, keep: Bool[Array, "..."] | None, rate: float) -> Array:
    """Apply a mask that was drawn beforehand, or none."""
    return x if keep is None else jnp.where(keep, x / (1 - rate), 0)


class LayerNorm(nn.Module):
    """LayerNorm over the last axis."""

    @nn.compact
    def __call__(self, x: Float[Array, "*lead width"]) -> Float[Array, "*lead width"]:
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:])
        x = scaled(ops.standardise(x, LAYER_NORM_EPSILON), scale)
        return x + jnp.broadcast_to(bias, x.shape)
