"""Shortest routes: at each pixel of a map, a move that leads one step nearer to the goal."""

import functools
from typing import Any

import numpy as np

from tide_jax.data import Spec
from tide_jax.data.route_spec import RouteSpec, goals_of, walls_of
from tide_jax.targets import UNGRADED
from tide_jax.targets.moves import DISTANCE_SHIFT, NO_ROUTE, START_BIT, STEPS, Moves, is_right
from tide_jax.tasks.generated import three_sets
from tide_jax.tasks.mazes import GOAL, START, draw_maze
from tide_jax.tasks.task import Task

Place = tuple[int, int]
"""(row, column)."""

_OBSTACLES = (0.0, 0.42)
"""The least and the most of a field that is wall. Past 41%, the floor falls apart into islands."""
_SIZES = {"test": 1000, "validation": 50}


class Routes(Task):
    """Fields of random obstacles, with a start and a goal on the floor.

    Its scores include `solved`: the share of maps on which the moves lead from the start to the
    goal by a shortest route, or on which the start rightly answers that there is none.

    Args:
        side: Pixels a side.
        validation_side: The side of the fields that training scores; 0 for `side`.
    """

    def __init__(self, side: int = 13, validation_side: int = 0) -> None:
        form: dict[str, Any] = {"outputs": (side, side), "pixel_bytes": True, "target": Moves()}
        self._validation_side = validation_side or side
        sets = three_sets(functools.partial(_labelled_field, side), None, **_SIZES)
        larger = three_sets(
            functools.partial(_labelled_field, self._validation_side), None, **_SIZES
        )
        info = RouteSpec((), "images", (side, side, 3), **form)
        super().__init__(info, sets["train"], sets["test"], larger["validation"])

    @property
    def validation_info(self) -> Spec:
        assert isinstance(self.info, RouteSpec)
        return self.info.sized(self._validation_side, self._validation_side)

    def scores(self, scores: Any) -> dict[str, float]:
        right = is_right(scores.prediction, scores.label)
        starts = (scores.label != UNGRADED) & (scores.label & START_BIT > 0)
        solved = [
            all(marks[place] for place in follow(moves, tuple(np.argwhere(start)[0])))
            for marks, moves, start in zip(right, scores.prediction, starts, strict=True)
            if start.any()
        ]
        return {"exact": right.all((1, 2)).mean()} | ({"solved": np.mean(solved)} if solved else {})


def as_map(floor: np.ndarray, start: Place, goal: Place) -> np.ndarray:
    """Return the picture that the model takes, (row, column, 3), from a mask of the floor."""
    picture = np.repeat(255 * floor[..., None].astype(np.uint8), 3, -1)
    picture[start], picture[goal] = START, GOAL
    return picture


def with_random_ends(floor: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a map with its start and its goal on two random pixels of the floor."""
    ends = random.choice(np.flatnonzero(floor), 2, replace=False).tolist()
    return as_map(floor, *(divmod(end, floor.shape[1]) for end in ends))


def distances(picture: np.ndarray) -> np.ndarray:
    """Return each pixel's moves to the goal by breadth-first search, or −1 if it has no route."""
    unseen = np.pad(~walls_of(picture) & ~goals_of(picture), 1)
    width, found = unseen.shape[1], np.pad(goals_of(picture), 1).astype(int) - 1
    front, is_open, far = (
        np.flatnonzero(found == 0).tolist(),
        unseen.ravel().tolist(),
        found.ravel().tolist(),
    )
    for place in front:
        for other in (place - width, place + width, place - 1, place + 1):
            if is_open[other]:
                is_open[other], far[other] = False, far[place] + 1
                front.append(other)
    return np.array(far, np.int32).reshape(found.shape)[1:-1, 1:-1]


def label_moves(picture: np.ndarray) -> np.ndarray:
    """Return a map's labels, as `Moves` takes them. Walls and the goal are ungraded."""
    (rows, columns), far = picture.shape[:2], distances(picture)
    around = np.full((rows + 2, columns + 2), -1)
    around[1:-1, 1:-1] = far
    labels = far << DISTANCE_SHIFT
    for move, (y, x) in enumerate(STEPS):
        labels |= (around[1 + y :][:rows, 1 + x :][:, :columns] == far - 1) << move
    labels = np.where(far < 0, 1 << NO_ROUTE, labels) | START_BIT * (picture == START).all(-1)
    return np.where(walls_of(picture) | (far == 0), UNGRADED, labels).astype(np.int32)


def follow(moves: np.ndarray, start: Any) -> list[Place]:
    """Follow the moves from a pixel, until one says "no route", leaves the map or leads back.

    Walls and the goal say "no route", so a right route ends at the goal.
    """
    route: dict[Place, None] = {}
    row, column = map(int, start)
    while 0 <= row < len(moves) and 0 <= column < moves.shape[1] and (row, column) not in route:
        route[row, column] = None
        down, right = (*STEPS, (0, 0))[moves[row, column]]
        row, column = row + down, column + right
    return list(route)


def draw_field(side: int, random: np.random.Generator) -> np.ndarray:
    """Return a square map with a random share of random obstacles."""
    floor = random.random((side, side)) > random.uniform(*_OBSTACLES)
    return with_random_ends(floor, random)


def draw_town(side: int, random: np.random.Generator) -> np.ndarray:
    """Return a map to show: a maze with wide streets and many loops, crossed corner to corner."""
    maze = draw_maze(cells := side // 6 * 2 + 1, random)[0].max(-1) > 0
    is_between = np.add(*np.indices(maze.shape)) % 2 == 1
    maze[1:-1, 1:-1] |= (is_between & (random.random(maze.shape) < 0.15))[1:-1, 1:-1]
    widths = np.resize([1, 5], cells)
    floor = maze.repeat(widths, 0).repeat(widths, 1)
    return as_map(floor, (3, 3), (len(floor) - 4,) * 2)


def _labelled_field(side: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return (picture := draw_field(side, random)), label_moves(picture)
