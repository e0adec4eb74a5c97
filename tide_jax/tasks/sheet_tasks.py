"""Mazes and parity with a label at every place, which a sheet learns small and solves large."""

import functools
from typing import Any

import numpy as np

from tide_jax.data import PlaceSpec
from tide_jax.targets import UNGRADED
from tide_jax.tasks import mazes, parity
from tide_jax.tasks.generated import three_sets
from tide_jax.tasks.task import Task

_SIZES = {"test": 1000, "validation": 100}
_LEAST_SIDE = 7
_SIDES_TO_SPLIT = range(9, 17)
"""Smaller mazes are too few to share out, and larger ones are too many ever to repeat."""


class SheetMazes(Task):
    """The mazes of `Mazes`, with each pixel of the floor labelled as on the route or off it.

    Test mazes have the given side. Training mazes have any odd side from 7 up to that, with a
    chance that falls as 1/side. Walls are ungraded, and are never answered as on the route:
    a sheet that must learn that too does far worse on large mazes.
    """

    def __init__(self, side: int = 25) -> None:
        shape, half = (side, side, 3), (127.5,) * 3
        form: dict[str, Any] = {"outputs": shape[:2], "mean": half, "std": half}
        form |= {"pixel_bytes": True, "black_is_first": True}
        info = PlaceSpec(("off the route", "on the route"), "images", shape, **form)
        identity = mazes.walls if side in _SIDES_TO_SPLIT else None
        sets = three_sets(functools.partial(_graded_maze, side), identity, **_SIZES)
        sets["train"] = three_sets(functools.partial(_any_maze, side), identity)["train"]
        super().__init__(info, **sets)


class SheetParity(Task):
    """The sequences of `Parity`, for a sheet with a place for each bit."""

    def __init__(self, bits: int = 32) -> None:
        super().__init__(PlaceSpec.of(parity.Parity(bits).info), **parity.sets(bits, **_SIZES))


def marked_maze(side: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw a depth-first maze of an odd side.

    Returns:
        Its picture, (side, side, 3) of uint8, and (side, side) with 1 on the route, ends included.
    """
    picture, path = mazes.draw_maze(side, random)
    cells, route = np.array(path), np.zeros((side, side), np.int32)
    route[tuple(cells.T)] = route[tuple((cells[1:] + cells[:-1]).T // 2)] = 1
    return picture, route


def _graded_maze(side: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    picture, route = marked_maze(side, random)
    return picture, np.where(picture.any(-1), route, UNGRADED)


def _any_maze(most: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    sides = np.arange(min(_LEAST_SIDE, most), most + 1, 2)
    return _graded_maze(int(random.choice(sides, p=1 / sides / (1 / sides).sum())), random)
