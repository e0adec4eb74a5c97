"""Score runs of `sudoku` on sets of puzzles.

python -m benchmarks.sudoku_scores FILE.npz WORKDIR... --sets rrn17 hardest11 [--json FILE]

Each set in the file is (puzzle, 2, 9, 9): the clues and the solution. The last 500 of top1465 and
of hardest11 are for choosing settings (--choosing), and are no part of their tests.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

import tide_jax
from tide_jax.search import solve_sudoku

LIMITS = (1000, 10_000, 30_000, 100_000)
_FOR_CHOOSING = {"top1465": 500, "hardest11": 500}


def puzzles_of(file: Path, name: str, choosing: bool) -> np.ndarray:
    """Return a set's puzzles with their solutions."""
    puzzles = np.load(file)[name]
    tests = len(puzzles) - _FOR_CHOOSING.get(name, 0)
    return puzzles[tests:] if choosing else puzzles[:tests]


def shares(ticks: list[float], most: int) -> str:
    """Return the cells of the share that is solved within each limit."""
    return " | ".join(
        f"{np.mean(np.less_equal(ticks, x)):.1%}" if x <= most else "" for x in LIMITS
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("workdirs", nargs="+")
    parser.add_argument("--sets", nargs="+", default=["rrn17", "top1465", "hardest11"])
    parser.add_argument("--choosing", action="store_true")
    parser.add_argument("--count", type=int, help="the most puzzles of a set")
    parser.add_argument("--ticks", type=int, default=LIMITS[-1])
    parser.add_argument("--set", type=json.loads, default={}, help='as {"model.search.step": 0}')
    parser.add_argument("--json", type=Path, help="keep each puzzle's ticks here")
    args = parser.parse_args()
    print(f"| Run | Set | Puzzles | {' | '.join(map(str, LIMITS))} | Median ticks | CPU s |")
    kept = {}
    for workdir in args.workdirs:
        run = tide_jax.load(workdir, overrides=args.set)
        for name in args.sets:
            puzzles, start = (
                puzzles_of(args.file, name, args.choosing)[: args.count],
                time.process_time(),
            )
            found = solve_sudoku(run, puzzles[:, 0], ticks=args.ticks)
            right = [
                np.array_equal(x.solution, y) for x, y in zip(found, puzzles[:, 1], strict=True)
            ]
            kept[name] = ticks = np.where(right, [x.ticks for x in found], np.inf).tolist()
            print(
                f"| {workdir} | {name} | {len(ticks)} | {shares(ticks, args.ticks)} "
                f"| {np.median(ticks):.0f} | {time.process_time() - start:.0f} |",
                flush=True,
            )
    if args.json:
        args.json.write_text(json.dumps(kept))


if __name__ == "__main__":
    main()
