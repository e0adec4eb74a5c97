"""The report's section on a search: a Sudoku puzzle being solved, look by look."""

from typing import Any

import jax
import numpy as np

from tide_jax.ops.tuning import for_these_devices
from tide_jax.report.page import Section
from tide_jax.rollout import rollout
from tide_jax.runtime.devices import jit
from tide_jax.search import seeded, solve
from tide_jax.tasks.sudoku import as_problem
from tide_jax.trained import TrainedModel

HARD_PUZZLE = "800000000003600000070090200050007000000045700000100030001000068008500010090000400"
"""Arto Inkala's puzzle of 2012, which has 21 clues."""

_MOST_ATTEMPTS = 8


def searching(run: TrainedModel, puzzle: np.ndarray | None = None) -> Section:
    """Play a puzzle's search. Of a long one, the first two attempts and the last few are kept."""
    grid = np.array(list(HARD_PUZZLE), int) if puzzle is None else puzzle.ravel()
    problem, options = as_problem(grid), run.config.model.search
    [found] = solve(run, [problem])
    ticks = np.arange(0, max(found.ticks, 1), options.evidence_every) + options.evidence_every
    attempts = (ticks - 1) // options.restart_every
    kept = (attempts < 2) | (attempts > attempts[-1] - _MOST_ATTEMPTS + 2)
    numbers = problem.graph()[0]
    beliefs = np.zeros((kept.sum(), 9, 9, 9))
    places = np.array(problem.candidates)[numbers].reshape(-1, 3) - [0, 0, 1]
    beliefs[:, *places.T] = _beliefs(run, problem, np.flatnonzero(kept) + 1)[:, : len(numbers)]
    data = {
        "clues": grid.tolist(),
        "ticks": ticks[kept].tolist(),
        "attempts": (attempts[kept] + 1).tolist(),
        "beliefs": [
            "".join(map(str, x)) for x in (10 * beliefs.reshape(-1, 729)).clip(0, 9).astype(int)
        ],
        "solved": found.solved,
    }
    outcome = "solves it" if found.solved else "has not solved it"
    text = (
        f"The circuit {outcome} after {found.ticks:,} ticks, in attempt {attempts[-1] + 1:,}. "
        "Clues are black. A small digit is as dark as the circuit believes it, and one that it has "
        "chosen is large, in red if it breaks a rule. Plain code builds up the evidence, starts "
        f"again after {options.restart_every} ticks, and checks the grid."
    )
    text += " The attempts in the middle are left out." * (not kept.all())
    return Section("Searching", text, sudoku=data)


def _beliefs(run: TrainedModel, problem: Any, looks: np.ndarray) -> np.ndarray:
    """Return each node's probability at these looks, which count from 1."""
    [example], variables = run.info.as_examples([problem]), seeded(run, 0)
    info, every = run.info.with_room_for([example]), run.config.model.search.evidence_every

    @jit
    def play(variables: Any, inputs: jax.Array) -> jax.Array:
        def leap(context: Any, state: Any, _: Any) -> Any:
            state, logits = run.model.apply(variables, context, state, every, method="leap")
            return state, jax.nn.softmax(info.shape_logits(logits))[..., 1]

        context, state = run.model.apply(variables, info.normalise(inputs), method="start")
        return rollout(leap, context, state, int(looks[-1]), kept=looks.tolist()).outputs

    with for_these_devices():
        return np.asarray(play(variables, info.prepare(example)[None]))[:, 0]
