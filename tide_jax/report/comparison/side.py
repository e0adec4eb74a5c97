"""One side of a comparison."""

import dataclasses
from typing import Any

from tide_jax.data import Source
from tide_jax.trained import TrainedModel


@dataclasses.dataclass(frozen=True)
class Side:
    """One of the two runs, with its test set and its scores there."""

    name: str
    run: TrainedModel
    source: Source
    scores: Any
    """`Scores` for classes, and otherwise `Outcomes`."""
