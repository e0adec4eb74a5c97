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
Cell = tuple[int, int]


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
) -> tuple[np.ndarray, list[Cell]]:
    """Draw a maze in which one route leads from any cell to any other.

    Args:
        side: Pixels a side, an odd number.
        random: The source of the walls and of the two ends.
        branching: The chance that carving goes on from a random cell, and not from the newest.
            0 gives the long corridors of a depth-first maze, and more gives more junctions.

    Returns:
        The picture, (side, side, 3), and the cells from its start to its goal.
    """
    cells = [(y, x) for y in range(1, side, 2) for x in range(1, side, 2)]
    first, start, goal = (
        cells[i] for i in (random.integers(len(cells)), *random.permutation(len(cells))[:2])
    )
    turns = random.random(len(cells)).tolist()
    jumps = (random.random(2 * len(cells)) / branching).tolist() if branching else []
    parents = _carve(set(cells), first, turns, jumps)
    picture = np.zeros((side, side, 3), np.uint8)
    passages = [((y + v) // 2, (x + u) // 2) for (y, x), (v, u) in parents.items()]
    picture[tuple(np.transpose(cells + passages))] = 255
    picture[start], picture[goal] = START, GOAL
    return picture, _path(parents, start, goal)


def _maze(side: int, length: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    picture, path = draw_maze(side, random)
    steps = [((v - y) // 2, (u - x) // 2) for (y, x), (v, u) in itertools.pairwise(path)]
    moves = [_STEPS.index(step) for step in steps for _ in range(2)]
    return picture, np.array((moves + [WAIT] * length)[:length])


def _carve(
    unseen: set[Cell], first: Cell, turns: list[float], jumps: list[float]
) -> dict[Cell, Cell]:
    """Walk at random, backing out of dead ends. Return the cell that each was entered from.

    A jump of under 1 first moves the walk to the cell at that share of its trail.
    """
    parents, trail = {}, [first]
    unseen.remove(first)
    while unseen:
        at = int(jump * len(trail)) if jumps and (jump := jumps.pop()) < 1 else -1
        y, x = trail[at]
        if onward := [cell for v, u in _STEPS if (cell := (y + 2 * v, x + 2 * u)) in unseen]:
            cell = onward[int(turns.pop() * len(onward))]
            parents[cell] = y, x
            unseen.remove(cell)
            trail.append(cell)
        else:
            trail.pop(at)
    return parents


def _path(parents: dict[Cell, Cell], start: Cell, goal: Cell) -> list[Cell]:
    up, down = [start], [goal]
    while up[-1] in parents:
        up.append(parents[up[-1]])
    while down[-1] not in up:
        down.append(parents[down[-1]])
    return up[: up.index(down[-1])] + down[::-1]


def walls(picture: np.ndarray) -> bytes:
    """Return what two mazes share if they differ only in their start and goal."""
    return picture.any(-1).tobytes()
