"""Look at a few images of a source."""

from collections.abc import Iterator

import numpy as np

from tide_jax.data.images import BrokenImageError, Pixels
from tide_jax.data.sources import Source


def sample_images(source: Source, count: int) -> Iterator[Pixels]:
    """Yield the readable ones among `count` images, always the same. Batches report the rest."""
    indices = np.random.default_rng(0).choice(len(source), min(count, len(source)), replace=False)
    for index in indices.tolist():
        try:
            yield source[index][0]
        except BrokenImageError:
            continue
