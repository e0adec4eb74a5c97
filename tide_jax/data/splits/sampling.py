"""Look at a few examples of a source."""

import hashlib
from collections.abc import Iterator

import numpy as np

from tide_jax.data.pictures.decoding import BrokenImageError, Pixels
from tide_jax.data.sources import Source


def sample_indices(source: Source, count: int) -> np.ndarray:
    """Draw up to `count` places, always the same. The first would not do: sets come sorted."""
    return np.random.default_rng(0).permutation(len(source))[:count]


def sample_images(source: Source, count: int) -> Iterator[Pixels]:
    """Yield the readable ones among `count` images, always the same. Batches report the rest."""
    for index in sample_indices(source, count).tolist():
        try:
            yield source[index][0]
        except BrokenImageError:
            continue


def fingerprint(source: Source) -> str:
    """Return a digest that tells one set of examples from another, without reading them all."""
    digest = hashlib.sha256(str(len(source)).encode())
    if source.labels is not None:
        digest.update(
            source.labels.astype("f8" if source.labels.dtype.kind == "f" else "i8").tobytes()
        )
    for example in sample_images(source, 256):
        digest.update(np.asarray(example, np.float32).tobytes())
    return digest.hexdigest()[:12]
