"""Sudoku as an exact-cover problem, and the task of solving it."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from tide_jax.data.exact_cover import Conflict, ExactCover
from tide_jax.errors import TideError
from tide_jax.tasks.covers import from_exact_covers
from tide_jax.tasks.sudoku_drawing import hard_puzzle
from tide_jax.tasks.task import Task

Candidate = tuple[int, int, int]
"""A digit from 1 to 9 in a cell, as (row, column, digit). Rows and columns count from 0."""

_TRAINING, _HELD_OUT = range(2000), range(2000, 2100)
"""The seeds of the puzzles that are trained on, and of those that are scored."""


def sudoku() -> Task:
    """Return the task of puzzles that have no spare clue, and that simple rules do not solve."""
    return from_exact_covers(*(functools.partial(_draw, x) for x in (_TRAINING, _HELD_OUT)))


@functools.cache
def rules() -> ExactCover:
    """Return the empty grid: 729 candidates, and 324 constraints."""
    constraints: dict[tuple[str, int, int], list[Candidate]] = {}
    for row, column, digit in itertools.product(range(9), range(9), range(1, 10)):
        units = {"row": row, "column": column, "box": row // 3 * 3 + column // 3}
        for name in [("cell", row, column), *((*unit, digit) for unit in units.items())]:
            constraints.setdefault(name, []).append((row, column, digit))
    return ExactCover(constraints)


def as_problem(puzzle: Any) -> ExactCover:
    """Return a puzzle, (9, 9) with 0 for a blank, as a problem. Clues that conflict are refused."""
    grid = np.asarray(puzzle)
    if grid.shape not in ((9, 9), (81,)) or not np.isin(grid, range(10)).all():
        raise TideError(f"A puzzle is 9×9 digits, with 0 for a blank, not {grid!r}.")
    try:
        return rules().given(_candidates(grid.reshape(9, 9).astype(int)))
    except Conflict as conflict:
        unit, first, second = conflict.constraint
        if unit == "cell":
            cause = f"no digit is left for row {first + 1}, column {second + 1}"
        else:
            found = (
                f"more than one {second}" if conflict.chosen else f"no place left for a {second}"
            )
            cause = f"{unit} {first + 1} has {found}"
        raise TideError(f"The clues conflict: {cause}.") from None


def as_grid(chosen: Iterable[Any]) -> np.ndarray:
    """Return the (9, 9) grid of some candidates."""
    grid = np.zeros((9, 9), int)
    for row, column, digit in chosen:
        grid[row, column] = digit
    return grid


def _candidates(grid: np.ndarray) -> list[Candidate]:
    return [(*divmod(cell, 9), x) for cell, x in enumerate(grid.ravel().tolist()) if x]


def _draw(seeds: range, random: np.random.Generator) -> tuple[ExactCover, list[Candidate]]:
    clues, solution = (
        [(x // 81, x // 9 % 9, x % 9 + 1) for x in numbers]
        for numbers in hard_puzzle(seeds[random.integers(len(seeds))])
    )
    return rules().given(clues), solution
