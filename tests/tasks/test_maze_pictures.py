"""Reading a maze from a picture, and drawing on it."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw

from tide_jax.errors import TideError
from tide_jax.tasks.maze_pictures import ROUTE_COLOUR, is_route, read_maze
from tide_jax.tasks.mazes import GOAL, START
from tide_jax.tasks.sheet_tasks import marked_maze


def enlarged(maze, cell, wall, margin=0):
    rows, columns = (np.resize([wall, cell], size) for size in maze.shape[:2])
    pixels = maze.repeat(rows, 0).repeat(columns, 1)
    return Image.fromarray(np.pad(pixels, [(margin,) * 2] * 2 + [(0, 0)], constant_values=255))


def as_jpeg(picture):
    picture.save(file := io.BytesIO(), "jpeg", quality=75)
    return Image.open(file)


def with_dots(maze):
    picture = enlarged(np.where(maze.any(-1, keepdims=True), 255, 0 * maze), 14, 2, 9)
    for colour, name in ((START, "crimson"), (GOAL, "green")):
        y, x = 10 + 8 * np.argwhere((maze == colour).all(-1))[0]
        ImageDraw.Draw(picture).ellipse((x - 5, y - 5, x + 4, y + 4), name)
    return picture


def with_lines(maze):
    """Walls are lines from corner to corner, which end halfway across the walls that cross them."""
    picture = enlarged(np.where(maze.any(-1, keepdims=True), maze, 255).astype("u1"), 24, 8, 4)
    walls, pen = ~maze.any(-1), ImageDraw.Draw(picture)
    for y, x in np.argwhere(walls):
        reach = (16, 4) if y % 2 else (4, 16) if x % 2 else (0, 0)
        if reach[0]:
            (top, left), (bottom, right) = 8 + 16 * np.array([y, x]) + np.outer([-1, 1], reach)
            pen.rectangle((left, top, right - 1, bottom - 1), "black")
    pen.rectangle((4, 4, picture.width - 5, picture.height - 5), outline="black", width=8)
    return picture


def with_blue_goal(maze):
    return enlarged(
        np.where((maze == GOAL).all(-1, keepdims=True), np.uint8([0, 0, 255]), maze), 9, 2
    )


def on_clear_ground(maze):
    pixels = np.array(enlarged(maze, 5, 5, 3).convert("RGBA"))
    pixels[pixels.all(-1)] = 0
    return Image.fromarray(pixels)


def resized(factor, resample):
    return lambda maze: Image.fromarray(maze).resize((int(len(maze) * factor),) * 2, resample)


FORMS = {
    "as trained": Image.fromarray,
    "two pixels, thick rim": lambda x: Image.fromarray(
        np.pad(np.asarray(enlarged(x, 2, 2)), [(1, 1), (1, 1), (0, 0)])
    ),
    "thin walls": lambda x: enlarged(x, 12, 1, 20),
    "thick walls": lambda x: enlarged(x, 3, 7),
    "uneven": resized(3.4, Image.Resampling.NEAREST),
    "smoothed": lambda x: enlarged(x, 8, 8, 8).resize((len(x) * 11 + 3,) * 2),
    "jpeg": lambda x: as_jpeg(enlarged(x, 9, 9, 5)),
    "palette": lambda x: enlarged(x, 4, 4).convert("P"),
    "dots": with_dots,
    "lines": with_lines,
    "blue goal": with_blue_goal,
    "transparent": on_clear_ground,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_picture_gives_back_the_maze_that_it_was_made_of(form):
    random = np.random.default_rng(0)
    for side in [7] * 30 + [11] * 30 + [41]:  # Small ones often have two rows that are alike.
        maze, _ = marked_maze(side, random)
        np.testing.assert_array_equal(read_maze(FORMS[form](maze)).maze, maze)


def test_two_gaps_in_the_outer_wall_are_the_ends():
    maze = marked_maze(15, np.random.default_rng(1))[0]
    maze[maze.any(-1)] = 255
    opened = maze.copy()
    opened[0, 3] = opened[13, 14] = 255
    maze[1, 3], maze[13, 13] = START, GOAL
    np.testing.assert_array_equal(read_maze(enlarged(opened, 10, 2, 6).convert("L")).maze, maze)


def test_the_route_is_drawn_on_its_own_places_and_leaves_the_marks():
    maze, route = marked_maze(15, np.random.default_rng(2))
    picture = enlarged(maze, 9, 3)
    found = read_maze(picture)
    drawn = np.asarray(found.with_route(route))
    blue = (drawn == ROUTE_COLOUR).all(-1)
    touched = np.add.reduceat(np.add.reduceat(blue, found.rows[:-1]), found.columns[:-1], 1) > 0
    np.testing.assert_array_equal(touched, (route == 1) & maze.all(-1))
    np.testing.assert_array_equal(drawn[~blue], np.asarray(picture)[~blue])


def test_what_is_no_maze_is_refused_with_the_reason():
    random = np.random.default_rng(3)
    maze = marked_maze(15, random)[0]
    twice = maze.copy()
    twice[tuple(np.argwhere(maze.all(-1))[0])] = START
    inverted = np.where(np.ptp(maze, axis=-1, keepdims=True), maze, 255 - maze)
    refused = {
        "no walls": Image.new("RGB", (40, 40), "white"),
        "0 red marks, 0 green marks and 0 gaps": enlarged(
            maze.max(-1)[..., None].repeat(3, -1), 4, 4
        ),
        "2 red marks": enlarged(twice, 4, 4),
        "outer wall has": enlarged(inverted, 4, 4),
        "grid": enlarged(maze, 10, 10).rotate(20, expand=True, fillcolor="white"),
        "A maze needs": Image.fromarray(random.integers(256, size=(50, 60, 3), dtype=np.uint8)),
    }
    for reason, picture in refused.items():
        with pytest.raises(TideError, match=reason):
            read_maze(picture)


def test_only_the_route_itself_is_a_route():
    maze, route = marked_maze(9, np.random.default_rng(4))
    assert is_route(maze, route)
    assert not is_route(maze, 0 * route)
    for place in np.ndindex(route.shape):
        changed = route.copy()
        changed[place] ^= 1
        assert not is_route(maze, changed)
