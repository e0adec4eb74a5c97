"""Teach the circuit to search on Latin squares of side 7, and let it complete larger ones.

python examples/latin_squares.py WORKDIR

In a Latin square, each row and each column has each symbol once. It is hardest to complete when
about 42% of its cells are blank.
"""

import functools
import itertools
import sys

import numpy as np
from scipy.optimize import linear_sum_assignment

import tide_jax
from tide_jax.search import ExactCover, solve

Candidate = tuple[int, int, int]


@functools.cache
def rules(side: int) -> ExactCover:
    """A candidate is (row, column, symbol). Any two of the three go with exactly one third."""
    pairs, thirds = list(itertools.product(range(side), repeat=2)), range(side)
    return ExactCover(
        [[(a, b, x) for x in thirds] for a, b in pairs]
        + [[(a, x, b) for x in thirds] for a, b in pairs]
        + [[(x, a, b) for x in thirds] for a, b in pairs]
    )


def draw(
    side: int, blank: float, random: np.random.Generator
) -> tuple[ExactCover, list[Candidate]]:
    """Draw a square row by row, and give away all but a share of its cells."""
    is_used, square = np.zeros((side, side), bool), []
    for row in range(side):
        columns, symbols = linear_sum_assignment(random.random(is_used.shape) + side * is_used)
        is_used[columns, symbols] = True
        square += [(row, x, y) for x, y in zip(columns.tolist(), symbols.tolist(), strict=True)]
    return rules(side).given(x for x in square if random.random() > blank), square


def main() -> None:
    task = tide_jax.tasks.from_exact_covers(functools.partial(draw, 7, 0.6))
    config = tide_jax.config.override(tide_jax.load_config("sudoku"), {"train.steps": 3000})
    runs = {"side 7": tide_jax.train(config, sys.argv[1], task=task)}
    runs["Sudoku"] = tide_jax.load_pretrained(name="sudoku")
    for side, (name, run) in itertools.product((10, 15, 20), runs.items()):
        problems = [draw(side, 0.42, np.random.default_rng(seed))[0] for seed in range(20)]
        found = solve(run, problems, ticks=10_000)
        solved, ticks = sum(x.solved for x in found), np.median([x.ticks for x in found])
        print(f"Side {side}, trained on {name}: {solved} of 20, in a median of {ticks:,.0f} ticks")


if __name__ == "__main__":
    main()
