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
    height, width = x.shape[:2]
    reach = max(len(kernel) for kernel in kernels) // 2
    periods = (height + reach, width + reach)  # Long enough that nothing wraps into the picture.
    pixels = _Fourier(np.arange(height), np.arange(width), periods)
    spectrum = pixels.forward(x.astype(kernels[0].dtype))
    swapped = jnp.concatenate(jnp.split(spectrum, 2, axis=1)[::-1], 1)
    results = []
    for kernel in kernels:
        offsets = len(kernel) // 2 - np.arange(len(kernel))
        response = _Fourier(offsets, offsets, periods).of_kernel(kernel)[:, :, None]
        real, imaginary = jnp.split(response, 2, axis=1)
        same = jnp.concatenate([real, real], 1)
        crossed = jnp.concatenate([-imaginary, imaginary], 1)
        results.append(pixels.inverse(spectrum * same + swapped * crossed).astype(x.dtype))
    return results


class _Fourier:
    """The 2-D transform of real values at given rows and columns.

    A spectrum is (k, 2·l, batch, *channels), with the real parts before the imaginary ones.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, periods: tuple[int, int]) -> None:
        k = np.arange(periods[0] // 2 + 1)
        down = np.exp(-2j * np.pi * np.outer(k, rows) / periods[0])
        along = np.exp(-2j * np.pi * np.outer(np.arange(periods[1]), columns) / periods[1])
        self.down = np.stack([down.real, down.imag], 1).reshape(-1, len(rows))
        self.along = np.block([[along.real, -along.imag], [along.imag, along.real]])
        mirrored = 2 * k % periods[0] != 0  # These stand for their conjugates too.
        self.weights = np.repeat(1 + mirrored, 2) / np.prod(periods)

    def forward(self, x: Array) -> Array:
        x = transform(self.down, x, 0).reshape(len(self.down) // 2, -1, *x.shape[2:])
        return transform(self.along, x, 1)

    def of_kernel(self, kernel: Array) -> Array:
        """Return `forward(kernel)`, by products that suit an array without a batch."""
        down, along = (jnp.asarray(x, kernel.dtype) for x in (self.down, self.along))
        x = jnp.tensordot(down, kernel, 1).reshape(len(down) // 2, -1, *kernel.shape[2:])
        return jnp.einsum("lj,kj...->kl...", along, x)

    def inverse(self, x: Array) -> Array:
        x = transform(self.along.T, x, 1).reshape(len(self.down), -1, *x.shape[2:])
        return transform(self.down.T * self.weights, x, 0)
