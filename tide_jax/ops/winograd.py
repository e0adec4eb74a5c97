"""3×3 convolution by Winograd's F(4×4, 3×3): 36 products for a tile of 16 pixels, not 144.

Y = Aᵀ[(G·g·Gᵀ) ⊙ (Bᵀ·d·B)]A for a kernel g and a 6×6 patch d (Lavin and Gray, 2016). Each of the
three transforms is one matrix product over the leading axis, and so are their gradients.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.ops.mixing import transform
from tide_jax.ops.shares import device_shares

_POINTS = np.array([0, 0.5**0.5, -(0.5**0.5), 2**0.5, -(2**0.5)])
"""With these and ∞, the error is about 1e-6 of the largest result."""
_LEAST_TILES = 32
"""With fewer on a device, transforming the kernel costs more than it saves."""
_CACHED_VALUES = 2**19
"""So many transformed values at a time stay in the cache."""


def _powers(count: int) -> np.ndarray:
    """Return the matrix that evaluates a polynomial with `count` coefficients at the points."""
    return np.vstack([np.vander(_POINTS, count, increasing=True), np.eye(count)[-1]])


_OF_PATCH, _OF_KERNEL, _TO_TILE = (
    np.kron(x, x) for x in (np.linalg.inv(_powers(6)).T, _powers(3), _powers(4).T)
)


def _tiles(x: Array) -> tuple[int, int]:
    return -(-x.shape[-3] // 4), -(-x.shape[-2] // 4)


def pays(x: Array, kernel: Array) -> bool:
    """Say whether a convolution of stride 1 is quicker this way."""
    (batch, height, width, inputs), (rows, columns) = x.shape, _tiles(x)
    if len(kernel) != 3 or not isinstance(batch, int):  # It is symbolic in an export.
        return False
    outputs = kernel.shape[-1]
    for_a_tile = 36 * (
        inputs * outputs + 1.5 * (36 * inputs + 16 * outputs)
    )  # Transforms are slower.
    direct = 9 * height * width * inputs * outputs
    enough = batch // device_shares(batch) * rows * columns >= _LEAST_TILES
    return enough and rows * columns * for_a_tile < direct


def convolve(
    x: Float[Array, "batch height width inputs"], kernel: Float[Array, "3 3 inputs outputs"]
) -> Float[Array, "batch height width outputs"]:
    """Correlate under zero padding, a few of each device's examples at a time."""
    shares, (inputs, outputs) = device_shares(len(x)), kernel.shape[2:]
    spectrum = transform(_OF_KERNEL, kernel.reshape(9, inputs, outputs).astype(jnp.float32), 0)
    # A copy for each device, so that its gradient adds up there and is exchanged once.
    spectra = jnp.broadcast_to(spectrum[:, None], (36, shares, inputs, outputs))
    size = _chunk(len(x) // shares, int(np.prod(_tiles(x))), inputs, outputs)
    chunks = x.reshape(shares, -1, size, *x.shape[1:]).swapaxes(0, 1)
    y = jax.lax.map(functools.partial(_in_tiles, spectra), chunks)
    return y.swapaxes(0, 1).reshape(*x.shape[:3], outputs)


def _chunk(batch: int, tiles: int, inputs: int, outputs: int) -> int:
    """Return a divisor of the batch that fills the cache, and outweighs reading the kernel."""
    wanted = max(_CACHED_VALUES // (36 * (inputs + outputs)), 2 * max(inputs, outputs))
    return next((n for n in range(1, batch) if batch % n == 0 and n * tiles >= wanted), batch)


@functools.partial(jax.checkpoint, prevent_cse=False)  # Patches are 2.25 times their maps.
def _in_tiles(spectra: Array, x: Float[Array, "shares batch height width inputs"]) -> Array:
    (shares, batch, height, width, inputs), (rows, columns) = x.shape, _tiles(x)
    margins = [(1, 4 * rows + 3 - height), (1, 4 * columns + 3 - width)]
    padded = jnp.pad(x.astype(spectra.dtype), [(0, 0), (0, 0), *margins, (0, 0)])
    # A patch is a 4×4 block, with two rows of the block below and two columns of the next.
    d = padded.reshape(shares, batch, rows + 1, 4, columns + 1, 4, inputs)
    d = d.transpose(3, 5, 0, 1, 2, 4, 6)
    d = jnp.concatenate([d[:, :, :, :, :-1], d[:2, :, :, :, 1:]], 0)
    d = jnp.concatenate([d[..., :-1, :], d[:, :2, ..., 1:, :]], 1)
    products = transform(_OF_PATCH, d.reshape(36, shares, -1, inputs), 0) @ spectra
    y = transform(_TO_TILE, products, 0).reshape(4, 4, shares, batch, rows, columns, -1)
    y = y.transpose(2, 3, 4, 0, 5, 1, 6).reshape(shares, batch, 4 * rows, 4 * columns, -1)
    return y[:, :, :height, :width].astype(x.dtype)
