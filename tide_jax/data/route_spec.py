"""The spec of a map: a picture with black walls and a green goal."""

import dataclasses
from typing import Any

import numpy as np

from tide_jax.data.arrays import Ragged
from tide_jax.data.place_spec import PlaceSpec
from tide_jax.errors import TideError
from tide_jax.targets.moves import NO_ROUTE


@dataclasses.dataclass(frozen=True)
class RouteSpec(PlaceSpec):
    """Maps as (row, column, 3) from 0 to 255. The model is shown the goal, and never the start.

    A dark pixel is a wall, a green one is a goal, and any other is floor.
    """

    @property
    def known_class(self) -> int:
        return NO_ROUTE

    def known(self, inputs: Any) -> Any:
        return (walls_of(inputs) | goals_of(inputs)).reshape(len(inputs), -1)

    def normalise(self, inputs: Any) -> Any:
        """Return a channel that marks the goal; and one for walls, if they have neurons.

        Args:
            inputs: Prepared maps, (batch, row, column, 3).
        """
        xp, goals, walls = inputs.__array_namespace__(), goals_of(inputs), walls_of(inputs)
        marks = xp.stack([goals] if self.black_is_wall else [goals, walls], -1)
        is_absent = (inputs != inputs).any(-1) | (walls & self.black_is_wall)
        return xp.where(is_absent[..., None], np.nan, marks).astype(np.float32)

    def as_examples(self, inputs: Any, name: str = "the inputs") -> np.ndarray | Ragged:
        examples = super().as_examples(inputs, name)
        for index, example in enumerate(examples):
            if not goals_of(example).any():
                raise TideError(
                    f"Map {index} of {name} has no goal. Walls are black, the floor is white, and "
                    "the goal is green: (0, 255, 0), on a scale from 0 to 255."
                )
        return examples


def walls_of(maps: Any) -> Any:
    """Mark the dark pixels of (..., 3)."""
    return (maps < 128).all(-1)


def goals_of(maps: Any) -> Any:
    """Mark the green pixels of (..., 3)."""
    return (maps[..., 0] < 128) & (maps[..., 1] >= 128) & (maps[..., 2] < 128)
