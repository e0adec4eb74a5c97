"""Solving exact-cover problems, such as Sudoku, with a circuit that searches.

    run = tide_jax.load_pretrained(name="sudoku")
    [found] = tide_jax.search.solve(run, [ExactCover(constraints)])

The circuit gives each candidate a probability. The evidence that it builds up from those, the
restarts and the check of an answer are plain code.
"""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.cover_spec import CoverSpec
from tide_jax.data.exact_cover import ExactCover
from tide_jax.errors import TideError
from tide_jax.inference.forward import Forward
from tide_jax.inference.prediction import answer_in_batches
from tide_jax.runtime.console import progress
from tide_jax.tasks.sudoku import as_grid, as_problem
from tide_jax.trained import TrainedModel

__all__ = ["ExactCover", "Found", "solve", "solve_sudoku"]


class Found(NamedTuple):
    """The outcome of one search.

    Attributes:
        solution: The chosen candidates, or for Sudoku the (9, 9) grid; None if none was found.
        solved: Whether a solution was found. It has then been checked against every constraint.
        ticks: How many ticks the search ran.
    """

    solution: Any
    solved: bool
    ticks: int


def solve(
    run: TrainedModel, problems: Sequence[ExactCover], *, ticks: int | None = None, seed: int = 0
) -> list[Found]:
    """Search for a solution of each problem. One that has none runs until its ticks are spent.

    Args:
        run: A circuit that searches, such as the shipped `sudoku`.
        problems: The problems, of any sizes.
        ticks: The most ticks for a problem. The default is `model.search.most_ticks`.
        seed: Of the evidence's noise. A problem's outcome does not depend on the other problems.

    Returns:
        The outcome for each problem.

    Examples:
        >>> import tide_jax
        >>> problem = ExactCover([["a", "b"], ["b", "c"], ["c", "d"], ["a", "e"]]).given(["a"])
        >>> solve(tide_jax.load_pretrained(name="sudoku"), [problem])[0].solution
        ['a', 'c']
    """
    info, variables = run.info, seeded(run, seed)
    examples, found = info.as_examples(list(problems)), []
    with progress() as bar:
        for problem, example in zip(
            bar.track(problems, description="Searching"), examples, strict=True
        ):
            forward = Forward(run.model, info.with_room_for([example]), ticks=ticks)
            _, answers, (ticks_run, _) = answer_in_batches(forward, variables, [example], 1, None)
            chosen = problem.completed(np.asarray(answers.labels[0]))
            solved = problem.is_solution(chosen)
            found.append(Found(chosen if solved else None, solved, int(ticks_run[0])))
    return found


def solve_sudoku(
    run: TrainedModel, puzzles: Any, *, ticks: int | None = None, seed: int = 0
) -> list[Found]:
    """Do as `solve` for Sudoku puzzles. Clues that conflict are refused.

    Args:
        run: A circuit that searches, such as the shipped `sudoku`.
        puzzles: (puzzle, 9, 9), with 0 for a blank.
        ticks: The most ticks for a puzzle.
        seed: Of the evidence's noise.

    Returns:
        The outcome for each puzzle, with its solution as a (9, 9) array.
    """
    found = solve(run, list(map(as_problem, puzzles)), ticks=ticks, seed=seed)
    return [x._replace(solution=as_grid(x.solution)) if x.solved else x for x in found]


def seeded(run: TrainedModel, seed: int) -> dict[str, Any]:
    """Return a searching circuit's variables, with the seed of its noise among them."""
    if not isinstance(run.info, CoverSpec):
        raise TideError(f"A {run.config.model.kind} model does not search. Use a run of `sudoku`.")
    if not (isinstance(seed, numbers.Integral) and 0 <= seed < 2**32):
        raise TideError(f"The seed must be a whole number from 0 to 2³² − 1, not {seed!r}.")
    return {**run.variables, "search": {"seed": np.uint32(seed)}}
