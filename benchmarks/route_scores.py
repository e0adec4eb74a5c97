"""Score runs of `routes` on maps of our own, on Maze-Hard and on Moving AI maps.

python -m benchmarks.route_scores WORKDIR... --sets maze-61 loops-61 field-201 fences-201 FILE

A file is a .map, which gets random starts and goals, or the .npz of Maze-Hard. Every start has a
route to its goal. A map is solved if the moves follow a route as short as SciPy's.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import ndimage, sparse

import tide_jax
from benchmarks.sheet_scores import mazes_of
from tide_jax.tasks.map_files import read_floor
from tide_jax.tasks.mazes import GOAL, START
from tide_jax.tasks.routes import follow, with_random_ends


def floor_of(name: str, random: np.random.Generator) -> np.ndarray:
    """Draw the floor of a `field` of 10% to 35% obstacles, of `fences` or of `rooms`."""
    kind, side = name.split("-")[0], int(name.split("-")[1])
    floor = np.ones((side, side), bool)
    if kind == "field":
        return random.random(floor.shape) > random.uniform(0.1, 0.35)
    if kind == "rooms":
        floor[::12] = floor[:, ::12] = False
        return floor | (random.random(floor.shape) < 0.1)
    for _ in range(side):
        (y, x), length = random.integers(side, size=2), random.integers(3, side // 5)
        floor[(y, slice(x, x + length)) if random.random() < 0.5 else (slice(y, y + length), x)] = 0
    return floor


def maps_of(name: str, count: int, seed: int) -> list[np.ndarray]:
    """Return a set's maps as (row, column, 3)."""
    if name.endswith(".npz") or (name.startswith(("maze-", "loops-")) and "." not in name):
        return list(mazes_of(name.replace("maze-", "own-") if "." not in name else name, count))
    random = np.random.default_rng(seed)
    maps: list[np.ndarray] = []
    while len(maps) < count:
        floor = read_floor(Path(name)) if name.endswith(".map") else floor_of(name, random)
        picture, parts = with_random_ends(floor, random), ndimage.label(floor)[0]
        if parts[_place(picture, START)] == parts[_place(picture, GOAL)]:
            maps.append(picture)
    return maps


def _place(picture: np.ndarray, colour: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(np.argwhere((picture == colour).all(-1))[0].tolist())


def is_solved(picture: np.ndarray, moves: np.ndarray) -> bool:
    """Say whether the moves lead over the floor from the start to the goal by a shortest route."""
    floor, start, goal = picture.max(-1) > 0, _place(picture, START), _place(picture, GOAL)
    route, kept = follow(moves, start), sparse.diags(floor.ravel().astype(float))
    grid = sparse.kronsum(*(sparse.eye(n, k=1) for n in floor.shape[::-1]))
    (graph := (kept @ grid @ kept).tocsr()).eliminate_zeros()
    far = sparse.csgraph.dijkstra(graph, False, np.ravel_multi_index(start, floor.shape))
    is_short = len(route) - 1 == far.reshape(floor.shape)[goal]
    return bool(route[-1] == goal and is_short and all(floor[place] for place in route))


def score(run: tide_jax.Run, maps: list[np.ndarray], ticks: int | None = None) -> np.ndarray:
    """Return whether each map is solved, whether it has settled, and its ticks, as (3, map)."""
    rows = []
    for first in range(0, len(maps), 8):
        answers = run.predict(few := maps[first : first + 8], ticks=ticks)
        assert answers.settled is not None
        solved = np.array(list(map(is_solved, few, answers.labels)))
        rows.append(np.stack([solved, answers.settled, answers.ticks_run]))
    return np.concatenate(rows, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workdirs", nargs="+")
    parser.add_argument("--sets", nargs="+", default=["loops-61"])
    parser.add_argument("--count", type=int, default=100, help="the most maps of a set")
    parser.add_argument("--ticks", type=int, help="the most ticks of a map")
    parser.add_argument("--seed", type=int, default=0, help="of the fields and their ends")
    args = parser.parse_args()
    runs = list(map(tide_jax.load, args.workdirs))
    print("| Run | Set | Solved | Past the 100th | Settled | Mean ticks | CPU s |")
    print("|---" * 7 + "|")
    for name in args.sets:
        maps = maps_of(name, args.count, args.seed)
        for workdir, run in zip(args.workdirs, runs, strict=True):
            start = time.process_time()
            solved, settled, ticks = score(run, maps, args.ticks)
            print(
                f"| {workdir} | {Path(name).name} | {solved.sum()} of {len(maps)} "
                f"| {solved[100:].sum()} | {settled.sum()} | {ticks.mean():.0f} "
                f"| {time.process_time() - start:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
