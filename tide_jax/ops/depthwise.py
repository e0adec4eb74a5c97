"""Depthwise convolutions: XLA's own on accelerators, by Fourier transform on a CPU.

XLA's CPU code for them is a scalar loop. Here the transforms are matrix products over the two
leading axes, so batch and channels stay contiguous, and all kernels share the input's transform.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def depthwise_bank(
    x: Float[Array, "batch height width channels"], kernels: Sequence[Float[Array, "_ _ channels"]]
) -> list[Float[Array, "height width batch channels"]]:
    """Correlate `x` with each odd, square kernel under zero padding. Results lead with space."""
    return jax.lax.platform_dependent(x, list(kernels), cpu=_by_fourier, default=_by_xla)


def _by_xla(x: Array, kernels: list[Array]) -> list[Array]:
    return [
        jax.lax.conv_general_dilated(
            x,
            kernel[:, :, None].astype(x.dtype),
            window_strides=(1, 1),
            padding="SAME",
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
            feature_group_count=x.shape[-1],
        ).transpose(1, 2, 0, 3)
        for kernel in kernels
    ]


def _by_fourier(x: Array, kernels: list[Array]) -> list[Array]:
    height, width = x.shape[1:3]
    reach = max(len(kernel) for kernel in kernels) // 2
    periods = (height + reach, width + reach)  # Long enough that nothing wraps into the picture.
    dtype = jnp.promote_types(x.dtype, jnp.float32)
    spectrum = _forward(x.transpose(1, 2, 0, 3).astype(dtype), *np.ogrid[:height, :width], periods)
    results = []
    for kernel in kernels:
        offsets = len(kernel) // 2 - np.arange(len(kernel))
        response = _forward(kernel[:, :, None].astype(dtype), offsets, offsets, periods)
        real, imaginary = response[:, :1], response[:, 1:]
        product = spectrum * real + spectrum[:, ::-1] * jnp.concatenate([-imaginary, imaginary], 1)
        results.append(_inverse(product, np.arange(height), np.arange(width), periods))
    return [result.astype(x.dtype) for result in results]


def _bases(
    rows: np.ndarray, columns: np.ndarray, periods: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the real DFT down the rows, (k, 2, row), and the complex DFT along the columns,
    (k, 2, l, 2, column), repeated for each k. Axes of size 2 hold real and imaginary parts."""
    down = np.exp(-2j * np.pi * np.outer(np.arange(periods[0] // 2 + 1), rows) / periods[0])
    along = np.exp(-2j * np.pi * np.outer(np.arange(periods[1]), columns) / periods[1])
    block = np.array([[along.real, -along.imag], [along.imag, along.real]]).transpose(0, 2, 1, 3)
    return np.stack([down.real, down.imag], 1), np.broadcast_to(block, (len(down), *block.shape))


def _forward(x: Array, rows: np.ndarray, columns: np.ndarray, periods: tuple[int, int]) -> Array:
    down, along = (jnp.asarray(basis, x.dtype) for basis in _bases(rows, columns, periods))
    return jnp.einsum("kqlpw,kpwbc->kqlbc", along, jnp.einsum("kph,hwbc->kpwbc", down, x))


def _inverse(x: Array, rows: np.ndarray, columns: np.ndarray, periods: tuple[int, int]) -> Array:
    down, along = _bases(rows, columns, periods)
    mirrored = 2 * np.arange(len(down)) % periods[0] != 0  # These stand for their conjugates too.
    down = down * (1 + mirrored)[:, None, None] / np.prod(periods)
    x = jnp.einsum("kpwql,kqlbc->kpwbc", jnp.asarray(along.transpose(0, 3, 4, 1, 2), x.dtype), x)
    return jnp.einsum("hkp,kpwbc->hwbc", jnp.asarray(down.transpose(2, 0, 1), x.dtype), x)
