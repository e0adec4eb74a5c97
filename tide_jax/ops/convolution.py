"""Dense convolution and max pooling: XLA's own on accelerators, with detours on a CPU."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.ops import winograd
from tide_jax.ops.fusion import stored
from tide_jax.ops.tuning import tuned_or_plain

_LEAST_INPUTS = 8
"""Fewer channels than this cannot fill a vector register."""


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
    elif stride > 1 and inputs < _LEAST_INPUTS:
        return by_xla(x, kernel)
    elif stride > 1 or height * width < inputs // 2:  # On tiny maps XLA takes 200 times as long.
        on_cpu = functools.partial(_by_patches, stride)
    else:
        on_cpu = _with_own_gradient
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


@functools.partial(jax.checkpoint, prevent_cse=False)
def _by_planes(x: Array, kernel: Array) -> Array:
    """Do the same for few channels, with a shifted copy of each channel as a row of the product."""
    batch, height, width, inputs = x.shape
    size, reach = len(kernel), len(kernel) // 2
    planes = jnp.pad(jnp.moveaxis(x, -1, 0), [(0, 0), (0, 0), (reach, reach), (reach, reach)])
    shifted = [planes[..., i : i + height, j : j + width] for i, j in np.ndindex(size, size)]
    rows = jax.lax.optimization_barrier(jnp.stack(shifted).reshape(size * size * inputs, -1))
    y = jnp.tensordot(rows, kernel.reshape(len(rows), -1), (0, 0))
    return y.reshape(batch, height, width, kernel.shape[-1])


@jax.custom_jvp
def _with_own_gradient(x: Array, kernel: Array) -> Array:
    return _by_xla(1, x, kernel)


_with_own_gradient.defjvps(
    lambda dx, _, x, kernel: _by_xla(1, dx, kernel),
    lambda d, _, x, kernel: (_by_planes if x.shape[-1] < _LEAST_INPUTS else _by_rows)(x, d),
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


def halve(x: Float[Array, "batch height width channels"]) -> Float[Array, "batch _ _ channels"]:
    """A 2×2 max pool, which drops an odd last row or column."""
    batch, rows, columns = x.shape[0], x.shape[1] // 2, x.shape[2] // 2
    blocks = x[:, : 2 * rows, : 2 * columns].reshape(batch, rows, 2, columns, 2, x.shape[3])
    return tuned_or_plain(_largest, lambda _: nn.max_pool(x, (2, 2), (2, 2)), blocks)


def _corners(blocks: Array) -> list[Array]:
    return [blocks[:, :, i, :, j] for i in range(2) for j in range(2)]


@jax.custom_jvp
def _largest(blocks: Array) -> Array:
    return functools.reduce(jnp.maximum, _corners(blocks))


@_largest.defjvp
def _largest_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Keep only which corner won, the first of equals. The gradient is then one pass."""
    top, (a, b, c, _) = _largest(*primals), _corners(*primals)
    winner = stored(jnp.select([a == top, b == top, c == top], [0.0, 1.0, 2.0], 3.0))
    corner = jnp.arange(4.0).reshape(1, 1, 2, 1, 2, 1)
    return top, jnp.where(winner[:, :, None, :, None] == corner, tangents[0], 0).sum((2, 4))
