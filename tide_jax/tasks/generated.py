"""What the shipped generated tasks share: their three sets."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from tide_jax.data import GeneratedSource

Make = Callable[[np.random.Generator], Any]

_SIZES = {"train": 1000, "test": 10_000, "validation": 2000}
_SHARES = 10


def three_sets(
    make: Make, identity: Callable[[np.ndarray], bytes] | None = None, **sizes: int
) -> dict[str, Any]:
    """Return the training, test and validation sets that `make` draws.

    With `identity`, a hash of each input's identity keeps a tenth of all that are possible for the
    test set, and a tenth for validation. `sizes` replaces the size of a set, by its name.
    """
    return {
        name: GeneratedSource(
            functools.partial(_drawn_for, stream, make, identity) if identity else make,
            stream,
            size,
        )
        for stream, (name, size) in enumerate((_SIZES | sizes).items())
    }


def _drawn_for(
    stream: int, make: Make, identity: Callable[[np.ndarray], bytes], random: np.random.Generator
) -> Any:
    while True:
        example = make(random)
        share = int.from_bytes(hashlib.sha256(identity(example[0])).digest()[:4]) % _SHARES
        if (share if share < len(_SIZES) else 0) == stream:
            return example
