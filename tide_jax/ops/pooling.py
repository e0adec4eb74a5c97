"""Average pooling to a fixed grid, as two matrix products."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.ops.mixing import transform
from tide_jax.ops.tuning import tuned_or_plain


def _averages(size: int, cells: int) -> np.ndarray:
    """Row i averages the pixels from ⌊i·size/cells⌋ up to ⌈(i+1)·size/cells⌉."""
    cell, pixel = np.ogrid[:cells, :size]
    inside = (pixel >= cell * size // cells) & (pixel < -(-(cell + 1) * size // cells))
    return inside / inside.sum(1, keepdims=True)


def adaptive_average_pool(
    x: Float[Array, "height width *rest"], grid: int
) -> Float[Array, "grid grid *rest"]:
    """Pool as PyTorch's `AdaptiveAvgPool2d` does: windows overlap where sizes do not divide."""
    rows, columns = (jnp.asarray(_averages(size, grid), x.dtype) for size in x.shape[:2])
    return tuned_or_plain(
        # In this order XLA vectorises the loop that makes x.
        lambda: transform(rows, transform(columns, x, 1), 0),
        lambda: jnp.einsum("ih,jw,hw...->ij...", rows, columns, x),
    )
