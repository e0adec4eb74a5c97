"""Mazes in pictures as people have them: reading one, and drawing a route on it."""

import dataclasses
import itertools

import numpy as np
import scipy
from PIL import Image, ImageDraw

from tide_jax.data.route_spec import walls_of
from tide_jax.errors import TideError
from tide_jax.tasks.mazes import GOAL, START

ROUTE_COLOUR = (30, 110, 255)

_FORM = (
    "A maze needs dark, straight walls on a light floor, a wall all round, and either one red and "
    "one green or blue mark, or two gaps in the outer wall."
)
_LEAST_AGREEMENT = 0.9


@dataclasses.dataclass(frozen=True, eq=False)
class MazePicture:
    """A picture of a maze, and the grid that was found in it.

    Attributes:
        picture: As it was given.
        maze: The form that the sheet takes, (row, column, 3), with a pixel to a wall or a cell.
        rows: Where each row of `maze` begins in the picture, and where the last one ends.
        columns: Likewise.
    """

    picture: Image.Image
    maze: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    def with_route(self, route: np.ndarray) -> Image.Image:
        """Return the picture with a line through the places that `route`, (row, column), marks."""
        drawn, on = self.picture.copy(), np.pad(route.astype(bool) & self.maze.any(-1), (0, 1))
        ys, xs = ((edges[:-1] + edges[1:] - 1) / 2 for edges in (self.rows, self.columns))
        reach = 0.25 * (np.diff(self.rows)[len(self.maze) > 1 :: 2].min() - 1)
        pen = ImageDraw.Draw(drawn)
        for y, x in np.argwhere(on):
            for v, u in ((y, x), (y + 1, x), (y, x + 1)):
                if on[v, u]:
                    box = (xs[x] - reach, ys[y] - reach, xs[u] + reach, ys[v] + reach)
                    pen.rectangle([int(side + 0.5) for side in box], ROUTE_COLOUR)
        red, green = _marks(np.asarray(self.picture))
        drawn.paste(self.picture, mask=Image.fromarray(red | green))
        return drawn


def read_cells(picture: Image.Image) -> MazePicture | None:
    """Read an RGB picture of equal square cells, of which one is red and one green; else None.

    A cell may be one pixel. Such a map needs no wall around it, and no corridors.
    """
    pixels = np.asarray(picture)
    edges = [np.flatnonzero(np.diff(pixels, axis=axis).any((1 - axis, 2))) + 1 for axis in (0, 1)]
    side = int(np.gcd.reduce([*edges[0], *edges[1], *picture.size]))
    cells = pixels[::side, ::side]
    red, green = _marks(cells)
    if (red.sum(), green.sum()) != (1, 1):
        return None
    maze = np.where(walls_of(cells), 0, 255).astype(np.uint8)[..., None].repeat(3, -1)
    maze[red], maze[green] = START, GOAL
    return MazePicture(picture, maze, *(side * np.arange(x + 1) for x in red.shape))


def read_maze(picture: Image.Image) -> MazePicture:
    """Find the maze in a picture, or raise a `TideError` that says why there is none.

    Cells may be of any size, and walls may be thinner than corridors. A light margin, smoothed
    edges and JPEG's noise do no harm.
    """
    picture = Image.alpha_composite(
        Image.new("RGBA", picture.size, "white"), picture.convert("RGBA")
    ).convert("RGB")
    red, green = _marks(np.asarray(picture))
    grey = np.asarray(picture.convert("L"))
    dark = (grey < (int(grey.min()) + int(grey.max())) / 2) & ~(red | green)
    if not dark.any():
        raise TideError(f"The picture has no walls. {_FORM}")
    rows, columns = _grid(dark)
    walls = _shares(dark, rows, columns) > 0.5
    redrawn = walls.repeat(np.diff(rows), 0).repeat(np.diff(columns), 1)
    found = dark[rows[0] : rows[-1], columns[0] : columns[-1]]
    if min(walls.shape) < 3 or (redrawn == found).mean() < _LEAST_AGREEMENT:
        raise TideError(f"The picture's walls do not lie on a grid. {_FORM}")

    if 2 * np.diff(rows)[::2].mean() < np.diff(rows)[1::2].mean():
        # Walls are lines between corners, and a line's end may fill only part of its corner.
        walls[::2, ::2] = scipy.ndimage.binary_dilation(walls)[::2, ::2]
    rim = np.pad(np.zeros(np.subtract(walls.shape, 2), bool), 1, constant_values=True)
    gaps = _centres(rim & ~walls)
    if len(gaps) > 2:
        raise TideError(f"The outer wall has {len(gaps)} gaps. {_FORM}")
    starts, goals = (
        [(np.searchsorted(rows, y + 0.5) - 1, np.searchsorted(columns, x + 0.5) - 1) for y, x in at]
        for at in (_centres(red), _centres(green))
    )
    if (len(starts), len(goals)) != (1, 1) and (starts or goals or len(gaps) != 2):
        raise TideError(
            f"The picture has {len(starts)} red marks, {len(goals)} green marks and {len(gaps)} "
            f"gaps in its outer wall. {_FORM}"
        )
    maze = np.where(walls | rim, 0, 255).astype(np.uint8)[..., None].repeat(3, -1)
    for end, colour in zip(starts + goals or gaps, (START, GOAL), strict=True):
        place = tuple(np.clip(np.round(np.array(end)), 1, np.subtract(walls.shape, 2)).astype(int))
        if not maze[place].all():
            raise TideError(f"The start and the goal must be on two cells of the floor. {_FORM}")
        maze[place] = colour
    return MazePicture(picture, maze, rows, columns)


def is_route(maze: np.ndarray, route: np.ndarray) -> bool:
    """Say whether the marked places are a path over the floor from start to goal, and no more.

    Args:
        maze: (row, column, 3), with a pixel to a wall or a cell.
        route: (row, column), with 1 on the path.
    """
    on, ends = route.astype(bool), maze.any(-1) & ~maze.all(-1)
    cross = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    neighbours = scipy.ndimage.convolve(on.astype(int), cross, mode="constant")
    is_chain = (neighbours == np.where(ends, 1, 2))[on].all() and scipy.ndimage.label(on)[1] == 1
    return bool(is_chain and on[ends].all() and maze[on].any(-1).all())


def count_loops(maze: np.ndarray) -> int:
    """Count the loops of a maze, each of which goes round a wall that stands free."""
    walls = np.pad(~maze.any(-1), 1, constant_values=True)
    return scipy.ndimage.label(walls, np.ones((3, 3)))[1] - 1


def _marks(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where a picture is red, and where it is green, or blue in a patch of like size."""
    red, green, blue = np.moveaxis(pixels.astype(np.int16), -1, 0)
    is_red, is_blue = red - np.maximum(green, blue) > 70, blue - np.maximum(red, green) > 70
    is_blue &= is_blue.sum() <= 4 * is_red.sum()  # Walls may be blue too.
    return is_red, (green - np.maximum(red, blue) > 50) | is_blue


def _centres(marked: np.ndarray) -> list[tuple[float, float]]:
    """Return the centre of each marked patch. Specks beside a larger patch do not count."""
    patches, _ = scipy.ndimage.label(marked, np.ones((3, 3)))
    sizes = np.bincount(patches.ravel())[1:]
    large = 1 + np.flatnonzero(sizes > 0.2 * sizes.max(initial=0))
    return scipy.ndimage.center_of_mass(marked, patches, large)


def _grid(dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of the rows and of the columns. The first and last are the outer wall."""
    down, across = scipy.ndimage.find_objects(dark.astype(np.int8))[0]
    dark = dark[down, across]
    lengths, is_wall = np.concatenate([_runs(dark), _runs(dark.T)], 1)
    if is_wall.all() or not is_wall.any():
        raise TideError(f"The picture has no corridors between walls. {_FORM}")
    cell, wall = (_narrowest(lengths[is_wall == kind]) for kind in (False, True))
    return down.start + _edges(dark, cell, wall), across.start + _edges(dark.T, cell, wall)


def _runs(dark: np.ndarray) -> np.ndarray:
    """Return the length and the darkness of each run of one colour within a row, but the outer."""
    y, x = np.nonzero(dark[:, 1:] != dark[:, :-1])
    return np.stack([np.diff(x), dark[y, x + 1][:-1]])[:, np.diff(y) == 0]


def _edges(dark: np.ndarray, cell: float, wall: float) -> np.ndarray:
    """Rows of walls and of cells alternate, and their edges are where the picture changes."""
    blur, counts = min(cell, wall) / 2, (dark[1:] != dark[:-1]).sum(1)
    at = np.flatnonzero(counts >= blur)
    if not len(at):
        raise TideError(f"The picture's walls do not lie on a grid. {_FORM}")
    groups = np.split(at, 1 + np.flatnonzero(np.diff(at) >= blur))
    found = [1 + group[counts[group].argmax()] for group in groups]
    # A wall that is drawn as a line may end halfway across the row of the walls that cross it.
    spans = np.subtract([*found[1:], len(dark)], [0, *found[:-1]])
    found = [x for x, span in zip(found, spans, strict=True) if span >= wall + blur] or found
    edges = [0, found[0]]
    for begin, end in itertools.pairwise(found):
        # Neighbouring rows that are alike have no edge between them.
        widths = np.resize([wall, cell] if len(edges) % 2 else [cell, wall], end - begin).cumsum()
        parts = widths[: 1 + np.abs(widths - (end - begin)).argmin()]
        edges += np.round(begin + parts * (end - begin) / parts[-1]).astype(int).tolist()
    return np.unique([*edges, len(dark)])


def _narrowest(lengths: np.ndarray) -> float:
    """Return the width of a wall or a corridor, from the lengths of all runs of its colour."""
    return float(lengths[lengths <= np.quantile(lengths, 0.2, method="lower") + 1].mean())


def _shares(marked: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the marked share of each rectangle of a grid."""
    within = marked[: rows[-1], : columns[-1]]
    sums = np.add.reduceat(np.add.reduceat(within, rows[:-1], 0, int), columns[:-1], 1)
    return sums / np.outer(np.diff(rows), np.diff(columns))
