"""Drawing Sudoku puzzles with one solution and no spare clue, by a plain backtracking solver.

A set of candidates is an integer with a bit for each, at 9 × cell + digit − 1.
"""

import functools
import operator
import random
from collections.abc import Iterator

_ALL = (1 << 729) - 1
_LEAST_LEFT = 175
"""Counting the 81 of the solution. About a quarter of the puzzles keep so many candidates."""


@functools.cache
def hard_puzzle(seed: int) -> tuple[list[int], list[int]]:
    """Return the numbers of a puzzle's clues, and those of its solution.

    Puzzles are drawn until one still has many candidates when no choice is forced any more.
    """
    draws = random.Random(seed)
    while True:
        solution = list(_bits(_solve(_ALL, _constraints(), draws)))
        clues = draws.sample(solution, len(solution))
        for clue in clues.copy():
            others = [x for x in clues if x != clue]
            if not _solve(_left_by(others) ^ 1 << clue, _constraints(), draws):
                clues = others
        if _forced(_left_by(clues), _constraints())[0].bit_count() >= _LEAST_LEFT:
            return clues, solution


def _left_by(clues: list[int]) -> int:
    return functools.reduce(operator.and_, map(_allowed().__getitem__, clues), _ALL)


def _forced(left: int, constraints: list[int]) -> tuple[int, list[int]]:
    """Take every candidate that is a constraint's last. Return what is left, or 0 at a dead end."""
    allowed, before = _allowed(), 0
    while left != before:
        before, undecided = left, []
        for members in constraints:
            if not (own := members & left):
                return 0, []
            if own.bit_count() == 1:
                left &= allowed[own.bit_length() - 1]
            else:
                undecided.append(own)
        constraints = undecided
    return left, constraints


def _solve(left: int, constraints: list[int], draws: random.Random) -> int:
    """Return a solution among the candidates that are left, or 0 if there is none."""
    (left, constraints), allowed = _forced(left, constraints), _allowed()
    if not constraints:
        return left
    options = list(_bits(min(constraints, key=int.bit_count)))
    tries = (
        _solve(left & allowed[x], constraints, draws) for x in draws.sample(options, len(options))
    )
    return next(filter(None, tries), 0)


def _bits(candidates: int) -> Iterator[int]:
    while candidates:
        yield (highest := candidates.bit_length() - 1)
        candidates ^= 1 << highest


@functools.cache
def _constraints() -> list[int]:
    members = [0] * 324
    for candidate in range(729):
        row, column, digit = candidate // 81, candidate // 9 % 9, candidate % 9
        units = row, 9 + column, 18 + row // 3 * 3 + column // 3
        for constraint in (candidate // 9, *(81 + 9 * unit + digit for unit in units)):
            members[constraint] |= 1 << candidate
    return members


@functools.cache
def _allowed() -> list[int]:
    """Return, for each candidate, those that it does not rule out."""
    rivals = (
        functools.reduce(operator.or_, (x for x in _constraints() if x >> n & 1))
        for n in range(729)
    )
    return [_ALL ^ own | 1 << n for n, own in enumerate(rivals)]
