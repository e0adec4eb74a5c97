"""Score trained sheets on test mazes: our own, other people's, and some with loops.

python -m benchmarks.sheet_scores WORKDIR... --sets own-61 own-201 kruskal-61 loops-61 FILE.npz

A file holds mazes of easy-to-hard-data (`inputs`, with cells of 2×2 pixels) or Maze-Hard
(`test_inputs`). A maze counts as solved if the sheet marks a shortest route, and nothing else.
"""

import argparse
import time

import numpy as np
from scipy import ndimage, sparse

import tide_jax
from tide_jax.tasks.maze_pictures import is_route
from tide_jax.tasks.mazes import GOAL, START
from tide_jax.tasks.sheet_tasks import SheetMazes

_OPENED = 0.05
"""The share of the inner walls that `loops` takes out."""


def mazes_of(name: str, count: int) -> np.ndarray:
    """Return the first mazes of a set, (example, row, column, 3), with a pixel to a cell."""
    if name.endswith(".npz"):
        stored = np.load(name)
        if "inputs" in stored:
            pictures = stored["inputs"][:count, :, 1:-2:2, 1:-2:2].transpose(0, 2, 3, 1)
            return np.where(pictures, 255, 0).astype(np.uint8)
        colours = np.array([(0, 0, 0), (0, 0, 0), (255, 255, 255), START, GOAL], np.uint8)
        return colours[np.pad(stored["test_inputs"][:count], [(0, 0), (1, 1), (1, 1)])]
    kind, side = name.split("-")
    source, random = SheetMazes(int(side)).test, np.random.default_rng(0)
    mazes = np.stack([source[i][0] for i in range(count)])
    rows, columns = np.indices(mazes.shape[1:3])
    between = ((rows + columns) % 2 == 1) & (
        rows % (int(side) - 1) * (columns % (int(side) - 1)) > 0
    )
    for maze in mazes:
        if kind == "loops":
            maze[between & (random.random(between.shape) < _OPENED)] = 255
        elif kind == "kruskal":
            maze[between] = 0
            maze[_spanning_tree(int(side) // 2, random)] = 255
        elif kind != "own":
            raise ValueError(f"There are no mazes of the kind {kind}.")
    return mazes


def _spanning_tree(cells: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the passages of Kruskal's maze: the least spanning tree under random weights."""
    line = sparse.eye(cells, k=1)
    graph = sparse.kronsum(line, line, "csr")
    graph.eliminate_zeros()
    graph.data = 1 + random.random(graph.nnz)
    a, b = sparse.csgraph.minimum_spanning_tree(graph).nonzero()
    return a // cells + b // cells + 1, a % cells + b % cells + 1


def is_solved(maze: np.ndarray, route: np.ndarray) -> bool:
    """Say whether `route` is a route, and no flood from the start reaches the goal sooner."""
    if not is_route(maze, route):
        return False
    start, goal = ((maze == colour).all(-1) for colour in (START, GOAL))
    flood = ndimage.binary_dilation(start, iterations=int(route.sum()) - 2, mask=maze.any(-1))
    return route.sum() == 2 or not (flood & goal).any()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workdirs", nargs="+")
    parser.add_argument("--sets", nargs="+", default=["own-61"])
    parser.add_argument("--count", type=int, default=200, help="the most mazes of a set")
    parser.add_argument("--ticks", type=int, help="the most ticks of a maze")
    args = parser.parse_args()
    print("| Run | Set | Solved | Settled | Mean ticks | CPU s |\n|---|---|---|---|---|---|")
    for name in args.sets:
        mazes = mazes_of(name, args.count)
        for workdir in args.workdirs:
            start = time.process_time()
            answers = tide_jax.load(workdir).predict(mazes, ticks=args.ticks)
            solved = sum(map(is_solved, mazes, answers.labels))
            settled = np.asarray(answers.settled).sum()
            print(
                f"| {workdir} | {name} | {solved} of {len(mazes)} | {settled} "
                f"| {answers.ticks_run.mean():.0f} | {time.process_time() - start:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
