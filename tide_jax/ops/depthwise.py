"""Depthwise convolutions: XLA's own on accelerators, by Fourier transform on a CPU.

XLA's CPU code for them is a scalar loop. Here the transforms are matrix products over leading
spatial axes, with batch and channels contiguous, and all kernels share the input's transform.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.ops.fusion import stored
from tide_jax.ops.mixing import transform
from tide_jax.ops.tuning import tuned_or_plain

_LARGEST_DIRECT = 5
"""Up to this size, adding shifted copies is the quicker way to a kernel's result."""


def depthwise_bank(
    x: Float[Array, "height width batch *channels"],
    kernels: Sequence[Float[Array, "_ _ *channels"]],
) -> list[Float[Array, "height width batch *channels"]]:
    """Correlate `x` with each odd, square kernel under zero padding."""
    return tuned_or_plain(_on_cpu, _by_xla, x, list(kernels))


def _by_xla(x: Array, kernels: list[Array]) -> list[Array]:
    channels = math.prod(x.shape[3:])
    return [
        jax.lax.conv_general_dilated(
            x.reshape(*x.shape[:3], channels),
            kernel.reshape(*kernel.shape[:2], 1, channels).astype(x.dtype),
            window_strides=(1, 1),
            padding="SAME",
            dimension_numbers=("HWNC", "HWIO", "HWNC"),
            feature_group_count=channels,
        ).reshape(x.shape)
        for kernel in kernels
    ]


@jax.custom_jvp
def _on_cpu(x: Array, kernels: list[Array]) -> list[Array]:
    return _quickest(x, kernels, _by_fourier(x, kernels))


@_on_cpu.defjvp
def _on_cpu_jvp(primals: tuple, tangents: tuple) -> tuple[list[Array], list[Array]]:
    results, result_tangents = jax.jvp(_by_fourier, primals, tangents)
    return _quickest(primals[0], primals[1], results), result_tangents


def _quickest(x: Array, kernels: list[Array], by_fourier: list[Array]) -> list[Array]:
    return [
        _by_shifts(x, kernel) if len(kernel) <= _LARGEST_DIRECT else result
        for kernel, result in zip(kernels, by_fourier, strict=True)
    ]


def _by_shifts(x: Array, kernel: Array) -> Array:
    height, width = x.shape[:2]
    reach = _LARGEST_DIRECT // 2  # The same for every kernel, so that one padded copy serves all.
    padded = jnp.pad(x.astype(kernel.dtype), [(reach, reach)] * 2 + [(0, 0)] * (x.ndim - 2))
    starts = list(enumerate(range(reach - len(kernel) // 2, reach + len(kernel) // 2 + 1)))
    terms = (
        padded[top : top + height, left : left + width] * kernel[None, None, None, i, j]
        for i, top in starts
        for j, left in starts
    )
    return stored(functools.reduce(jnp.add, terms)).astype(x.dtype)


def _by_fourier(x: Array, kernels: list[Array]) -> list[Array]:
    reach = max(len(kernel) for kernel in kernels) // 2
    # Periods of at least side + reach, so that nothing wraps into the picture.
    counts = [-(-(side + reach) // 2) for side in x.shape[:2]]
    down, along = (_waves(np.arange(side), n) for side, n in zip(x.shape, counts, strict=False))
    spectrum = transform(along, transform(down, x.astype(kernels[0].dtype), 0), 1)
    results = []
    for kernel in kernels:
        offsets = len(kernel) // 2 - np.arange(len(kernel))
        rows, columns = (jnp.asarray(_waves(offsets, n) / n, kernel.dtype) for n in counts)
        response = jnp.einsum("lj,kj...->kl...", columns, jnp.tensordot(rows, kernel, 1))
        product = _times(spectrum, response[:, :, None])
        results.append(transform(down.T, transform(along.T, product, 1), 0).astype(x.dtype))
    return results


def _waves(places: np.ndarray, count: int) -> np.ndarray:
    """Return cosines, then sines, of the frequencies ½, 1½, ... over a period of 2·count.

    Half frequencies have no constant wave and no lone highest one, so all pair up.
    """
    angles = np.pi * np.outer(np.arange(count) + 0.5, places) / count
    return np.concatenate([np.cos(angles), np.sin(angles)])


@jax.custom_jvp
def _times(spectrum: Array, response: Array) -> Array:
    """Multiply as complex numbers do along both axes, cosines being real and sines imaginary."""
    return _product(spectrum, response)


def _product(turned: Array, parted: Array) -> Array:
    """Return Σ i^a·j^b·turned · parted_ab. The gradient of `turned` is one pass over the arrays."""
    shape = (2, len(turned) // 2, 2, turned.shape[1] // 2)
    x, parts = (y.reshape(*shape, *y.shape[2:]) for y in (turned, parted))

    def times_i(y: Array, axis: int) -> Array:
        signs = np.array([-1, 1], y.dtype).reshape([2 if n == axis else 1 for n in range(y.ndim)])
        return jnp.flip(y, axis) * signs

    terms = (
        y * parts[a : a + 1, :, b : b + 1]
        for a, row in enumerate((x, times_i(x, 0)))
        for b, y in enumerate((row, times_i(row, 2)))
    )
    return functools.reduce(jnp.add, terms).reshape(turned.shape)


def _along_response(d: Array, _: Array, spectrum: Array, response: Array) -> Array:
    # Transposed, the second flip keeps XLA from splitting the product to fuse it with the sum.
    return _product(jnp.flip(jnp.broadcast_to(jnp.flip(d, 0), spectrum.shape), 0), spectrum)


_times.defjvps(lambda d, _, spectrum, response: _product(d, response), _along_response)
