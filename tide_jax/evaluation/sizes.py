"""A test set's scores by the size of its examples."""

import dataclasses
from typing import Any

import numpy as np

from tide_jax.targets.grading import Score, Summary
from tide_jax.tasks import Task

_MOST_SIZES = 12


def by_size(scores: Any, task: Task) -> list[dict[str, Any]]:
    """Return the headline scores of each size. Of many sizes, those within a factor of 2 are one.

    Args:
        scores: The `Scores` or `Outcomes` of a sheet, or of a circuit on graphs.
        task: The task, whose own scores are added.
    """
    places = scores.size.prod(1)
    _, groups = np.unique(np.column_stack([places, scores.size]), axis=0, return_inverse=True)
    if groups.max() >= _MOST_SIZES:
        groups = np.ceil(np.log2(places.clip(1)))
    arrays = {k: x for k, x in vars(scores).items() if isinstance(x, np.ndarray)}
    found = []
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        part = dataclasses.replace(scores, extra={}, **{k: x[rows] for k, x in arrays.items()})
        ends = scores.size[rows[[places[rows].argmin(), places[rows].argmax()]]]
        names = dict.fromkeys("×".join(map(str, size)) for size in ends)
        found.append({"size": " to ".join(names), **part.headline(), **task.scores(part)})
    return found


def size_table(summary: Summary) -> list[list[str]]:
    """Return an evaluation's scores by size as a row of headings, and a row for each size."""
    shares = {"exact": "wholly right", "solved": "solved", "iou": "IoU"}
    columns = [Score("size", "size", ""), Score("examples", "examples", ","), Score.of(summary)]
    columns += [Score(x, y, ".2%") for x, y in shares.items() if x in summary["by_size"][0]]
    columns.append(Score("mean_ticks", "mean ticks", ",.0f"))
    rows = [[x.show(row.get(x.key)) for x in columns] for row in summary["by_size"]]
    return [[x.title for x in columns], *rows]
