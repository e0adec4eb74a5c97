"""3×3 convolution by Winograd's F(4×4, 3×3): 36 products for a tile of 16 pixels, not 144.

Y = Aᵀ[(G·g·Gᵀ) ⊙ (Bᵀ·d·B)]A for a kernel g and a 6×6 patch d (Lavin and Gray, 2016). Transformed
maps are (6, 6, share, example, row, column, channel), with a row and column for each tile.
"""

import functools
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.ops.fusion import stored
from tide_jax.ops.linear import linear
from tide_jax.ops.mixing import transform
from tide_jax.ops.shares import device_shares

_POINTS = np.array([0, 0.5**0.5, -(0.5**0.5), 2**0.5, -(2**0.5)])
"""With these and ∞, the error is about 3e-6 of the largest result."""
_LEAST_TILES = 32
"""With fewer on a device, transforming the kernel costs more than it saves."""
_CACHED_VALUES = 2**19
"""So many transformed values at a time stay in the cache."""


def _powers(count: int) -> np.ndarray:
    """Return the matrix that evaluates a polynomial with `count` coefficients at the points."""
    return np.vstack([np.vander(_POINTS, count, increasing=True), np.eye(count)[-1]])


_OF_PATCH, _OF_TILE = np.linalg.inv(_powers(6)).T, _powers(4)
_OF_KERNEL = np.kron(_powers(3), _powers(3))


def _tiles(x: Array) -> tuple[int, int]:
    return -(-x.shape[-3] // 4), -(-x.shape[-2] // 4)


def pays(x: Array, kernel: Array) -> bool:
    """Say whether a convolution of stride 1 is quicker this way."""
    (batch, height, width, inputs), (rows, columns) = x.shape, _tiles(x)
    if len(kernel) != 3 or not isinstance(batch, int):  # It is symbolic in an export.
        return False
    outputs = kernel.shape[-1]
    for_a_tile = 36 * (inputs * outputs + 40 * inputs + 16 * outputs)  # With the transforms' cost.
    direct = 9 * height * width * inputs * outputs
    enough = batch // device_shares(batch) * rows * columns >= _LEAST_TILES
    return enough and rows * columns * for_a_tile < direct


@jax.custom_jvp
def convolve(
    x: Float[Array, "batch height width inputs"], kernel: Float[Array, "3 3 inputs outputs"]
) -> Float[Array, "batch height width outputs"]:
    """Correlate under zero padding."""
    return _in_chunks(_gathering, x, kernel)


@convolve.defjvp
def _convolve_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Adding overlapping patches is slow. Tangents do it, so that gradients need not."""

    def scatter(x: Array, kernel: Array) -> Array:
        return _in_chunks(_scattering, x, kernel[::-1, ::-1])

    return convolve(*primals), jax.jvp(scatter, primals, tangents)[1]


def _in_chunks(work: Callable[[Array, Array], Array], x: Array, kernel: Array) -> Array:
    """Work on a few of each device's examples at a time."""
    shares, (inputs, outputs) = device_shares(len(x)), kernel.shape[2:]
    spectrum = transform(_OF_KERNEL, kernel.reshape(9, inputs, outputs).astype(jnp.float32), 0)
    # A copy for each device, so that its gradient adds up there and is exchanged once.
    spectra = jnp.broadcast_to(spectrum[:, None], (36, shares, inputs, outputs))
    size = _chunk(len(x) // shares, int(np.prod(_tiles(x))), inputs, outputs)
    chunks = x.reshape(shares, -1, size, *x.shape[1:]).swapaxes(0, 1)
    y = jax.lax.map(lambda x: work(spectra, x.astype(jnp.float32)).astype(x.dtype), chunks)
    return y.swapaxes(0, 1).reshape(*x.shape[:3], outputs)


def _chunk(batch: int, tiles: int, inputs: int, outputs: int) -> int:
    """Return a divisor of the batch that fills the cache, and outweighs reading the kernel."""
    wanted = max(_CACHED_VALUES // (36 * (inputs + outputs)), 2 * max(inputs, outputs))
    return next((n for n in range(1, batch) if batch % n == 0 and n * tiles >= wanted), batch)


def _gathering(spectra: Array, x: Array) -> Array:
    """Compute each tile of the result from the patch around it."""
    return _to_tiles(x.shape[2:4], _times(_of_patches(x), spectra))


@functools.partial(jax.checkpoint, prevent_cse=False)  # Transformed maps are 2.25 times as large.
def _scattering(spectra: Array, x: Array) -> Array:
    """Add each tile of `x` into the patch around it: `_gathering`, transposed."""
    to_tiles, to_patches = (functools.partial(f, x.shape[2:4]) for f in (_to_tiles, _to_patches))
    return linear(to_patches, _of_patches, _times(linear(_of_tiles, to_tiles, x), spectra))


def _times(x: Array, spectra: Array) -> Array:
    return (x.reshape(*spectra.shape[:2], -1, x.shape[-1]) @ spectra).reshape(*x.shape[:-1], -1)


def _of_patches(x: Array) -> Array:
    """A patch is a 4×4 block, with two rows of the block below and two columns of the next."""
    (rows, columns), places = _tiles(x), [divmod(place, 4) for place in range(6)]
    x = _blocks(x, rows + 1, columns + 1, margin=1)
    x = _combined(_OF_PATCH.T, (x[:, :, i : i + rows, j] for i, j in places), 0)
    return _combined(_OF_PATCH.T, (x[..., i : i + columns, j, :] for i, j in places), 1)


def _of_tiles(x: Array) -> Array:
    x = _combined(_OF_TILE.T, jnp.unstack(_blocks(x, *_tiles(x), margin=0), axis=3), 0)
    return _combined(_OF_TILE.T, jnp.unstack(x, axis=-2), 1)


def _to_tiles(size: tuple[int, ...], x: Array) -> Array:
    return _maps(_combined(_OF_TILE, _combined(_OF_TILE, x, 4), 5), size, margin=0)


def _to_patches(size: tuple[int, ...], x: Array) -> Array:
    x = _combined(_OF_PATCH, _combined(_OF_PATCH, x, 4), 5)
    for axis in (2, 4):
        own, spilt = jnp.split(x, [4], axis + 1)
        x = _padded(own, axis, (0, 1), (0, 0)) + _padded(spilt, axis, (1, 0), (0, 2))
    return _maps(x, size, margin=1)


def _padded(x: Array, first_axis: int, *ends: tuple[int, int]) -> Array:
    rest = x.ndim - first_axis - len(ends)
    return jnp.pad(x, [(0, 0)] * first_axis + list(ends) + [(0, 0)] * rest)


def _maps(blocks: Array, size: tuple[int, ...], margin: int) -> Array:
    shares, batch, rows, _, columns, _, channels = blocks.shape
    maps = blocks.reshape(shares, batch, 4 * rows, 4 * columns, channels)
    return maps[:, :, margin : margin + size[0], margin : margin + size[1]]


def _blocks(x: Array, rows: int, columns: int, margin: int) -> Array:
    """Pad maps to (share, example, row, 4, column, 4, channel)."""
    shares, batch, height, width, channels = x.shape
    ends = [(margin, 4 * rows - margin - height), (margin, 4 * columns - margin - width)]
    return _padded(x, 2, *ends).reshape(shares, batch, rows, 4, columns, 4, channels)


def _combined(weights: np.ndarray, parts: Iterable[Array], axis: int) -> Array:
    """Return the sum of each part times its row of weights, along a new axis, in one pass."""

    def term(row: np.ndarray, part: Array) -> Array:
        others = tuple(np.delete(np.arange(part.ndim + 1), axis).tolist())
        return jnp.expand_dims(part, axis) * np.expand_dims(row, others).astype(part.dtype)

    return stored(functools.reduce(jnp.add, map(term, weights, parts)))
