"""Mazes and parity with a label at every place, which a sheet learns small and solves large."""

import functools
from typing import Any

import numpy as np

from tide_jax.data import PlaceSpec, Spec
from tide_jax.targets import UNGRADED
from tide_jax.tasks import mazes, parity
from tide_jax.tasks.generated import three_sets
from tide_jax.tasks.task import Task

_SIZES = {"test": 1000, "validation": 100}
_BRANCHING_SHARE, _MOST_BRANCHING = 0.5, 0.7
_SIDES_TO_SPLIT = range(9, 17)
"""Smaller mazes are too few to share out, and larger ones are too many ever to repeat."""


class SheetMazes(Task):
    """The mazes of `Mazes`, with each pixel of the floor labelled as on the route or off it.

    Test mazes are depth-first. Half of the training mazes branch more often, because some junctions
    are too rare in small depth-first mazes to be learned, and yet most large ones have them. The
    validation mazes may be larger, since only those show whether a sheet carries over.

    Walls are ungraded, and are never answered as on the route. A sheet that must learn that too
    does far worse on large mazes.
    """

    def __init__(self, side: int = 11, validation_side: int = 0) -> None:
        shape, half = (side, side, 3), (127.5,) * 3
        form: dict[str, Any] = {"outputs": shape[:2], "mean": half, "std": half}
        form |= {"pixel_bytes": True, "black_is_first": True}
        info = PlaceSpec(("off the route", "on the route"), "images", shape, **form)

        def drawn(split: str, make: Any, side: int) -> Any:
            identity = mazes.walls if side in _SIDES_TO_SPLIT else None
            return three_sets(functools.partial(make, side), identity, **_SIZES)[split]

        self._validation_side = validation_side or side
        super().__init__(
            info,
            drawn("train", _training_maze, side),
            drawn("test", _graded_maze, side),
            drawn("validation", _graded_maze, self._validation_side),
        )

    @property
    def validation_info(self) -> Spec:
        assert isinstance(self.info, PlaceSpec)
        return self.info.sized(self._validation_side, self._validation_side)


class SheetParity(Task):
    """The sequences of `Parity`, for a sheet with a place for each bit."""

    def __init__(self, bits: int = 32) -> None:
        super().__init__(PlaceSpec.of(parity.Parity(bits).info), **parity.sets(bits, **_SIZES))


def marked_maze(
    side: int, random: np.random.Generator, branching: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a maze as `mazes.draw_maze` does, and mark its route.

    Returns:
        Its picture, (side, side, 3) of uint8, and (side, side) with 1 on the route, ends included.
    """
    picture, path = mazes.draw_maze(side, random, branching)
    cells, route = np.array(path), np.zeros((side, side), np.int32)
    route.flat[cells] = route.flat[(cells[1:] + cells[:-1]) // 2] = 1
    return picture, route


def _graded_maze(
    side: int, random: np.random.Generator, branching: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    picture, route = marked_maze(side, random, branching)
    return picture, np.where(picture.any(-1), route, UNGRADED)


def _training_maze(side: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    branching = random.uniform(0, _MOST_BRANCHING) if random.random() < _BRANCHING_SHARE else 0.0
    return _graded_maze(side, random, branching)
