"""Categories as features. Each value gets a feature of its own, with a name such as sex=male."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tide_jax.data.labels.rule import loosely
from tide_jax.data.storage.tables import clean


def one_hot(cells: np.ndarray, known: Sequence[str]) -> np.ndarray:
    """Mark each cell's category, as (row, category). Capitals count only if they must."""
    places = {loosely(x): i for i, x in enumerate(known)} | {x: i for i, x in enumerate(known)}
    texts = {x: clean(str(x)) for x in set(cells)}
    found = {cell: places.get(x, places.get(loosely(x), -1)) for cell, x in texts.items()}
    return (np.array([found[x] for x in cells])[:, None] == np.arange(len(known))[None]) * 1.0


def with_categories(frame: Any, features: Sequence[str]) -> Any:
    """Return a data frame with a column for each of these features that stands for a category."""
    added: dict[str, np.ndarray] = {}
    for name, series in frame.items():
        if values := [x for x in features if x.startswith(f"{name}=") and x not in frame]:
            known = [x.removeprefix(f"{name}=") for x in values]
            added |= dict(zip(values, one_hot(series.to_numpy(object), known).T, strict=True))
    return frame.assign(**added)
