"""Dense convolution and max pooling: XLA's own on accelerators, with detours on a CPU."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def conv(
    x: Float[Array, "batch height width inputs"],
    kernel: Float[Array, "size size inputs outputs"],
    stride: int = 1,
) -> Float[Array, "batch _ _ outputs"]:
    """Correlate with an odd kernel, padding each side with size // 2 zeros as PyTorch does."""
    kernel = kernel.astype(x.dtype)
    _, height, width, inputs = x.shape
    if len(kernel) == 1:
        return x[:, ::stride, ::stride] @ kernel[0, 0]
    by_xla = functools.partial(_by_xla, stride)
    if height * width >= inputs // 2:
        return by_xla(x, kernel)
    # With few pixels and many channels, XLA's CPU code can take 200 times as long.
    return jax.lax.platform_dependent(
        x, kernel, cpu=functools.partial(_by_patches, stride), default=by_xla
    )


def _by_xla(stride: int, x: Array, kernel: Array) -> Array:
    padding = [(len(kernel) // 2,) * 2] * 2
    return jax.lax.conv_general_dilated(
        x, kernel, (stride, stride), padding, dimension_numbers=("NHWC", "HWIO", "NHWC")
    )


def _shifts(x: Array, size: int, stride: int, fill: float = 0.0) -> list[Array]:
    """Return, for each of a window's size² offsets, the pixels at that offset."""
    height, width = x.shape[1:3]
    x = jnp.pad(x, [(0, 0), (size // 2,) * 2, (size // 2,) * 2, (0, 0)], constant_values=fill)
    return [
        x[:, i : i + height : stride, j : j + width : stride]
        for i in range(size)
        for j in range(size)
    ]


def _by_patches(stride: int, x: Array, kernel: Array) -> Array:
    patches = jnp.concatenate(_shifts(x, len(kernel), stride), -1)
    return patches @ kernel.reshape(-1, kernel.shape[-1])


def max_pool(x: Float[Array, "batch height width channels"]) -> Float[Array, "batch _ _ channels"]:
    """ResNet's 3×3 max pool with stride 2. On a CPU, shifted copies have the quicker gradient."""
    return jax.lax.platform_dependent(
        x,
        cpu=lambda x: functools.reduce(jnp.maximum, _shifts(x, 3, 2, -jnp.inf)),
        default=lambda x: nn.max_pool(x, (3, 3), (2, 2), [(1, 1), (1, 1)]),
    )
