"""Routes through maze pictures and .map files. Plain code follows the moves, and checks them."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from tide_jax.data.limits import MOST_MAP_PIXELS
from tide_jax.data.pictures.decoding import read_image
from tide_jax.errors import TideError
from tide_jax.targets.moves import NO_ROUTE
from tide_jax.tasks.map_files import read_floor
from tide_jax.tasks.maze_pictures import MazePicture, read_cells, read_maze
from tide_jax.tasks.mazes import START
from tide_jax.tasks.routes import Place, as_map, distances, follow

Ends = tuple[Place | None, Place | None]
"""The start and the goal in a .map file, each as (x, y): its column and then its row."""

_DRAWN_SIDE = 800


def is_map(path: Path) -> bool:
    """Say whether a file is named as a Moving AI map."""
    return path.suffix.lower() == ".map"


def read_map(path: Path, ends: Ends = (None, None)) -> MazePicture:
    """Return the map in a picture or in a .map file, or say why there is none."""
    if is_map(path):
        return _with_ends(read_floor(path), path, ends)
    picture = Image.fromarray(read_image(path, 3))
    try:
        found = read_cells(picture) or read_maze(picture)
    except TideError as error:
        raise TideError(f"Cannot read {path} as a maze. {error}") from error
    if math.prod(found.maze.shape[:2]) > MOST_MAP_PIXELS:
        raise TideError(f"{path} is too large: a map may have {MOST_MAP_PIXELS:,} cells.")
    return found


def checked_route(found: MazePicture, moves: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """Follow the moves from the start, and hold them against a breadth-first search.

    Returns:
        What `tide predict` says of the route, and a mask of it if it reaches the goal.
    """
    far, start = distances(found.maze), tuple(np.argwhere((found.maze == START).all(-1))[0])
    route, shortest = follow(moves, start), int(far[start])
    arrives = far[route[-1]] == 0
    solved = bool(arrives and len(route) - 1 == shortest)
    if arrives:
        verdict = (
            "a shortest route" if solved else f"a route, but the shortest has {shortest} moves"
        )
    elif shortest >= 0:
        verdict = f"the model failed: there is a route of {shortest} moves"
    else:
        verdict = "there is no route" + ", which the model missed" * int(moves[start] != NO_ROUTE)
    marked = np.zeros(far.shape, bool)
    marked[tuple(np.transpose(route))] = arrives
    return {
        "solved": solved,
        "result": verdict,
        "moves": len(route) - 1 if arrives else None,
        "shortest": shortest if shortest >= 0 else None,
        "route": [[x, y] for y, x in route] if arrives else None,
    }, marked


def _with_ends(floor: np.ndarray, path: Path, ends: Ends) -> MazePicture:
    (rows, columns), places = floor.shape, []
    for flag, end in zip(("--start", "--goal"), ends, strict=True):
        if end is None:
            raise TideError(f"{path} marks no start or goal. Give --start=X,Y and --goal=X,Y.")
        if not (end[0] < columns and end[1] < rows and floor[end[::-1]]):
            raise TideError(
                f"{flag}={end[0]},{end[1]} is not on the floor of {path}, which is {columns} wide "
                f"and {rows} high. Give the column and then the row, from 0 at the top left."
            )
        places.append(end[::-1])
    if places[0] == places[1]:
        raise TideError("The start is the goal, so there is no route to find.")
    maze, scale = as_map(floor, *places), max(_DRAWN_SIDE // max(rows, columns), 1)
    picture = Image.fromarray(maze.repeat(scale, 0).repeat(scale, 1))
    return MazePicture(picture, maze, *(scale * np.arange(x + 1) for x in floor.shape))
