"""Dense convolution and max pooling: XLA's own on accelerators, with detours on a CPU."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.ops import winograd
from tide_jax.ops.tuning import tuned_or_plain

_LEAST_INPUTS = 8
"""With fewer channels, XLA's own convolution is the quickest."""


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
    on_cpu: Callable[[Array, Array], Array]
    if stride == 1 and winograd.pays(x, kernel):
        on_cpu = winograd.convolve
    elif inputs < _LEAST_INPUTS:
        return by_xla(x, kernel)
    elif stride > 1 or height * width < inputs // 2:  # On tiny maps XLA takes 200 times as long.
        on_cpu = functools.partial(_by_patches, stride)
    else:
        on_cpu = _with_gradient_by_rows
    return tuned_or_plain(on_cpu, by_xla, x, kernel)


def _by_xla(stride: int, x: Array, kernel: Array) -> Array:
    padding = [(len(kernel) // 2,) * 2] * 2
    return jax.lax.conv_general_dilated(
        x, kernel, (stride, stride), padding, dimension_numbers=("NHWC", "HWIO", "NHWC")
    )


@functools.partial(jax.checkpoint, prevent_cse=False)
def _by_rows(x: Array, kernel: Array) -> Array:
    """Apply all the kernel's rows in one product, whose transpose is twice as quick as XLA's."""
    size, _, inputs, _ = kernel.shape

    def shifted(maps: Array, axis: int, index: int) -> Array:
        ends = (size // 2 - index, index - size // 2, 0)
        padding = [ends if other == axis else (0, 0, 0) for other in range(4)]
        return jax.lax.pad(maps, jnp.zeros((), maps.dtype), padding)

    wide = jnp.concatenate([shifted(x, 2, column) for column in range(size)], -1)
    rows = wide.reshape(-1, size * inputs) @ kernel.transpose(1, 2, 0, 3).reshape(size * inputs, -1)
    parts = jnp.split(rows.reshape(*x.shape[:3], -1), size, -1)
    return functools.reduce(jnp.add, (shifted(part, 1, row) for row, part in enumerate(parts)))


@jax.custom_jvp
def _with_gradient_by_rows(x: Array, kernel: Array) -> Array:
    return _by_xla(1, x, kernel)


_with_gradient_by_rows.defjvps(
    lambda dx, _, x, kernel: _by_xla(1, dx, kernel),
    lambda d_kernel, _, x, kernel: _by_rows(x, d_kernel),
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
    return tuned_or_plain(
        lambda x: functools.reduce(jnp.maximum, _shifts(x, 3, 2, -jnp.inf)),
        lambda x: nn.max_pool(x, (3, 3), (2, 2), [(1, 1), (1, 1)]),
        x,
    )
