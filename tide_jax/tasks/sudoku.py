"""Sudoku as an exact-cover problem, and puzzles to train on, which need no solver."""

import functools
import itertools
import random as plain_random
from collections.abc import Iterable
from typing import Any

import numpy as np

from tide_jax.data.exact_cover import Conflict, ExactCover
from tide_jax.errors import TideError
from tide_jax.tasks.covers import from_exact_covers
from tide_jax.tasks.task import Task

Candidate = tuple[int, int, int]
"""A digit from 1 to 9 in a cell, as (row, column, digit). Rows and columns count from 0."""

_CLUES = (19, 30)
_GRIDS = 2000
"""The solved grids from which training puzzles are cut."""


def sudoku() -> Task:
    """Return the task of puzzles with 19 to 30 clues at random places of a solved grid.

    Most of them have several solutions, and the label is the one that they were cut from.
    """
    return from_exact_covers(_draw_puzzle)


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


def _draw_puzzle(random: np.random.Generator) -> tuple[ExactCover, list[Candidate]]:
    solution = _solved_grid(int(random.integers(_GRIDS)))
    cells = random.permutation(81)[: random.integers(*_CLUES, endpoint=True)].tolist()
    return rules().given([solution[cell] for cell in cells]), solution


@functools.cache
def _solved_grid(seed: int) -> list[Candidate]:
    """Fill the cells in order with random digits, going back from dead ends."""
    draws, digits, used = plain_random.Random(seed), [0] * 81, [0] * 27

    def fill(cell: int) -> bool:
        if cell == 81:
            return True
        units = cell // 9, 9 + cell % 9, 18 + cell // 27 * 3 + cell % 9 // 3
        taken = used[units[0]] | used[units[1]] | used[units[2]]
        free = [digit for digit in range(1, 10) if not taken >> digit & 1]
        for digits[cell] in sorted(free, key=lambda _: draws.random()):
            for unit in units:
                used[unit] ^= 1 << digits[cell]
            if fill(cell + 1):
                return True
            for unit in units:
                used[unit] ^= 1 << digits[cell]
        return False

    fill(0)
    return _candidates(np.array(digits))
