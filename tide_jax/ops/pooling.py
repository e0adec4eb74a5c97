"""Average pooling to a fixed grid, as two matrix products."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def _averages(size: int, cells: int) -> np.ndarray:
    """Row i averages the pixels from ⌊i·size/cells⌋ up to ⌈(i+1)·size/cells⌉."""
    cell, pixel = np.ogrid[:cells, :size]
    inside = (pixel >= cell * size // cells) & (pixel < -(-(cell + 1) * size // cells))
    return inside / inside.sum(1, keepdims=True)


def adaptive_average_pool(
    x: Float[Array, "height width batch channels"], grid: int
) -> Float[Array, "grid grid batch channels"]:
    """Pool as PyTorch's `AdaptiveAvgPool2d` does: windows overlap where sizes do not divide."""
    rows, columns = (jnp.asarray(_averages(size, grid), x.dtype) for size in x.shape[:2])
    x = jnp.einsum("ih,hwbc->iwbc", rows, x)
    return jnp.einsum("ijw,iwbc->ijbc", jnp.broadcast_to(columns, (grid, *columns.shape)), x)
