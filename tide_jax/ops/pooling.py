"""Average pooling to a fixed grid, as two matrix products."""

import numpy as np
from jaxtyping import Array, Float

from tide_jax.ops.mixing import transform


def _averages(size: int, cells: int) -> np.ndarray:
    """Row i averages the pixels from ⌊i·size/cells⌋ up to ⌈(i+1)·size/cells⌉."""
    cell, pixel = np.ogrid[:cells, :size]
    inside = (pixel >= cell * size // cells) & (pixel < -(-(cell + 1) * size // cells))
    return inside / inside.sum(1, keepdims=True)


def adaptive_average_pool(
    x: Float[Array, "height width *rest"], grid: int
) -> Float[Array, "grid grid *rest"]:
    """Pool as PyTorch's `AdaptiveAvgPool2d` does: windows overlap where sizes do not divide."""
    for axis in (1, 0):  # In this order XLA vectorises the loop that makes x.
        x = transform(_averages(x.shape[axis], grid), x, axis)
    return x
