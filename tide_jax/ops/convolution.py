"""Dense convolution and max pooling, with derivatives that are quick on a CPU."""

import functools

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
    if len(kernel) == 1:
        return x[:, ::stride, ::stride] @ kernel[0, 0]
    return jax.lax.platform_dependent(
        x,
        kernel,
        cpu=functools.partial(_on_cpu, stride),
        default=functools.partial(_by_xla, stride),
    )


def _by_xla(stride: int, x: Array, kernel: Array) -> Array:
    padding = [(len(kernel) // 2,) * 2] * 2
    return jax.lax.conv_general_dilated(
        x, kernel, (stride, stride), padding, dimension_numbers=("NHWC", "HWIO", "NHWC")
    )


def shifts(x: Array, size: int, stride: int = 1) -> list[Array]:
    """Return, for each of a window's size² offsets, the pixels at that offset."""
    height, width = x.shape[1:3]
    x = jnp.pad(x, [(0, 0), (size // 2,) * 2, (size // 2,) * 2, (0, 0)])
    return [
        x[:, i : i + height : stride, j : j + width : stride]
        for i in range(size)
        for j in range(size)
    ]


def _by_patches(stride: int, x: Array, kernel: Array) -> Array:
    patches = jnp.concatenate(shifts(x, len(kernel), stride), -1)
    return patches @ jax.lax.optimization_barrier(kernel.reshape(-1, kernel.shape[-1]).T).T


_on_cpu = jax.custom_jvp(_by_xla, nondiff_argnums=(0,))


@_on_cpu.defjvp
def _on_cpu_jvp(
    stride: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """XLA is slow at the kernel's gradient; through patches it is one matrix product."""
    (x, kernel), (dx, dkernel) = primals, tangents
    return _on_cpu(stride, x, kernel), _by_xla(stride, dx, kernel) + _by_patches(stride, x, jax.lax.optimization_barrier(dkernel))


def max_pool(x: Float[Array, "batch height width channels"]) -> Float[Array, "batch _ _ channels"]:
    """ResNet's 3×3 max pool with stride 2."""
    import flax.linen as nn
    return nn.max_pool(x, (3, 3), (2, 2), [(1, 1), (1, 1)])
