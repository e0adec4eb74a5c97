"""How a sheet's score and its ticks change with the size of the input."""

from typing import NamedTuple

import numpy as np

from tide_jax.targets import UNGRADED
from tide_jax.tasks.sheet_tasks import SheetMazes, SheetParity
from tide_jax.trained import TrainedModel

_TASKS = {"sheet_mazes": (SheetMazes, "side"), "sheet_parity": (SheetParity, "bits")}
_COUNTS = {
    "sheet_mazes": {11: 32, 25: 32, 41: 32, 61: 16, 101: 8},
    "sheet_parity": {32: 32, 128: 32, 512: 32, 2048: 8},
}


class Growth(NamedTuple):
    """The outcome at one size.

    Attributes:
        unit: What the size counts.
        size: A maze's side, or a sequence's length.
        ticks: Those at which the answers were kept.
        exact: The share of wholly right examples at each of them.
        ticks_run: How many each example ran.
        settled: The share of the examples that settled.
    """

    unit: str
    size: int
    ticks: np.ndarray
    exact: np.ndarray
    ticks_run: np.ndarray
    settled: float


def scores_by_size(run: TrainedModel, counts: dict[int, int] | None = None) -> list[Growth]:
    """Score a sheet on test examples of several sizes.

    Args:
        run: A run of `sheet_mazes` or `sheet_parity`. For any other, the result is empty.
        counts: How many examples to score at each size, such as {61: 100, 201: 10}. By default,
            the sizes rise until fewer than half of the examples are right.

    Returns:
        An outcome for each size.
    """
    if (name := run.config.data.name) not in _TASKS:
        return []
    found, (make, unit) = [], _TASKS[name]
    for size, count in (counts or _COUNTS[name]).items():
        source = make(size).test
        inputs, labels = map(np.stack, zip(*(source[i][:2] for i in range(count)), strict=True))
        answers = run.predict(inputs)
        assert answers.settled is not None
        right = (answers.logits.argmax(-1) == labels) | (labels == UNGRADED)
        right = right.reshape(len(right), count, -1).all(-1)
        kept = 1 + np.searchsorted(answers.kept_ticks, answers.ticks_run.max())
        ticks, exact = np.array(answers.kept_ticks[:kept]), right.mean(1)[:kept]
        found.append(Growth(unit, size, ticks, exact, answers.ticks_run, answers.settled.mean()))
        if not counts and exact[-1] < 0.5:
            break
    return found
