"""Mazes: from a picture, the moves that lead from the red cell to the green one."""

import functools
import itertools

import numpy as np
from PIL import Image

from tide_jax.data import PictureSpec
from tide_jax.tasks.canvas import BLUE, GLOW, WRONG, Canvas, blend
from tide_jax.tasks.drawing import Moment
from tide_jax.tasks.generated import three_sets
from tide_jax.tasks.task import Task

MOVES = ("up", "down", "left", "right", "wait")
WAIT = MOVES.index("wait")
START, GOAL = (255, 0, 0), (0, 255, 0)

_STEPS = ((-1, 0), (1, 0), (0, -1), (0, 1))
_LEAST_SIDE_TO_SPLIT = 9
_COLOURS = np.array([(0, 0, 0), (255, 255, 255), START, GOAL], np.uint8)
_OPEN, _START, _GOAL = 1, 2, 3


class Mazes(Task):
    """Depth-first mazes, with the moves from the start to the goal as labels.

    Args:
        side: Pixels a side, an odd number. From 9 on, training never meets a test maze's walls.
        route_length: Routes are cut to so many moves, or padded with "wait". A move goes one pixel,
            so two lead from cell to cell.
    """

    difficulty_name = "moves in the route"

    def __init__(self, side: int = 11, route_length: int = 32) -> None:
        half = (0.5, 0.5, 0.5)
        info = PictureSpec(MOVES, side, 3, mean=half, std=half, resize=side, outputs=route_length)
        identity = walls if side >= _LEAST_SIDE_TO_SPLIT else None
        super().__init__(info, **three_sets(functools.partial(_maze, side, route_length), identity))

    def difficulty(self, labels: np.ndarray) -> np.ndarray:
        return (labels != WAIT).sum(1)

    def draw(self, moment: Moment) -> Image.Image:
        """Return the maze with the route that the model answers.

        The route is followed until it waits, hits a wall, or is less likely than not.

        Args:
            moment: The example's input and labels, and the model's answers and attention at that
                tick.
        """
        picture, pixel = moment.input, 1 / len(moment.input)
        canvas = Canvas(Image.fromarray(np.where(picture > 127, 255, 45).astype(np.uint8)))
        if moment.saliency is not None:
            level, margin = moment.saliency / (moment.saliency.max() or 1), pixel / 2
            size = (1 - 2 * margin) / len(level)
            for (row, column), share in np.ndenumerate(level):
                x, y = margin + size * (np.array([column, row]) + 0.5)
                canvas.dot(x, y, (*GLOW, round(170 * share)), size * 0.95)
        redness = picture[..., 0].astype(int) - picture[..., 1]
        place = np.array(np.unravel_index(redness.argmax(), redness.shape))
        for move, chance in zip(
            moment.probabilities.argmax(-1), moment.probabilities.max(-1), strict=True
        ):
            if move == WAIT or chance < 0.5:
                break
            before, place = place, place + _STEPS[move]
            ends = [tuple((x[::-1] + 0.5) * pixel) for x in (before, place)]
            is_open = (
                0 <= place.min() <= place.max() < len(picture) and picture[tuple(place)].max() > 127
            )
            colour = blend(BLUE, chance) if is_open else WRONG
            canvas.line(ends, colour, 0.4 * pixel)
            for end in ends:
                canvas.dot(end[0], end[1], colour, 0.4 * pixel)
            if not is_open:
                break
        return canvas.finish()


def draw_maze(
    side: int, random: np.random.Generator, branching: float = 0.0
) -> tuple[np.ndarray, list[int]]:
    """Draw a maze in which one route leads from any cell to any other.

    Args:
        side: Pixels a side, an odd number.
        random: The source of the walls and of the two ends.
        branching: The chance that carving goes on from a random cell, and not from the newest.
            0 gives the long corridors of a depth-first maze, and more gives more junctions.

    Returns:
        The picture, (side, side, 3), and the cells from its start to its goal. A cell is the
        number of its pixel, counted row by row.
    """
    cells = _cells(side)
    first = cells[random.integers(len(cells))]
    start, goal = (cells[i] for i in random.permutation(len(cells))[:2].tolist())
    turns = random.random(len(cells)).tolist()
    jumps = (random.random(2 * len(cells)) / branching).tolist() if branching else []
    pixels, parents = _carve(side, first, turns, jumps)
    pixels[start], pixels[goal] = _START, _GOAL
    picture = _COLOURS.take(np.frombuffer(pixels, np.uint8), 0)
    return picture.reshape(side, side, 3), _path(parents, start, goal)


def _maze(side: int, length: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    picture, path = draw_maze(side, random)
    strides, moves = _strides(side), []
    for cell, following in itertools.pairwise(path):
        moves += 2 * [strides.index(following - cell)]
    return picture, np.array((moves + [WAIT] * length)[:length])


@functools.cache
def _strides(side: int) -> tuple[int, ...]:
    """Return how far each of the four moves' next cell is, in pixel numbers."""
    return tuple(2 * (down * side + right) for down, right in _STEPS)


@functools.cache
def _cells(side: int) -> list[int]:
    return [y * side + x for y in range(1, side, 2) for x in range(1, side, 2)]


@functools.cache
def _choices(side: int) -> dict[tuple[int, ...], list[int]]:
    """Return the strides that a walk may take, by which of its four neighbours are unseen."""
    patterns = itertools.product((0, 1), repeat=len(_STEPS))
    return {x: list(itertools.compress(_strides(side), x)) for x in patterns}


def _carve(
    side: int, first: int, turns: list[float], jumps: list[float]
) -> tuple[bytearray, dict[int, int]]:
    """Walk at random, backing out of dead ends.

    A jump of under 1 first moves the walk to the cell at that share of its trail.

    Returns:
        The pixels, and the cell that each cell was entered from.
    """
    # A look past the top or the bottom lands in the spare row, and one past a side in a wall.
    unseen, pixels = [0] * (side * (side + 1)), bytearray(side * side)
    for cell in _cells(side):
        unseen[cell] = 1
    unseen[first], pixels[first] = 0, _OPEN
    choices, (up, down, left, right) = _choices(side), _strides(side)
    parents, trail = {}, [first]
    for turn in reversed(turns[1:]):
        while True:
            at = int(jump * len(trail)) if jumps and (jump := jumps.pop()) < 1 else -1
            x = trail[at]
            if onward := choices[
                unseen[x + up], unseen[x + down], unseen[x + left], unseen[x + right]
            ]:
                break
            del trail[at]
        cell = x + onward[int(turn * len(onward))]
        parents[cell], unseen[cell] = x, 0
        pixels[cell] = pixels[(x + cell) // 2] = _OPEN
        trail.append(cell)
    return pixels, parents


def _path(parents: dict[int, int], start: int, goal: int) -> list[int]:
    up, down = [start], [goal]
    while up[-1] in parents:
        up.append(parents[up[-1]])
    while down[-1] not in up:
        down.append(parents[down[-1]])
    return up[: up.index(down[-1])] + down[::-1]


def walls(picture: np.ndarray) -> bytes:
    """Return what two mazes share if they differ only in their start and goal."""
    return np.logical_or(picture[..., 0], picture[..., 1]).tobytes()
