"""Keeping what a model was trained on out of what it is scored on."""

import copy

import numpy as np

from tide_jax.data import Source, Subset
from tide_jax.data.splits.identity import DataRecord
from tide_jax.runtime.console import warn
from tide_jax.tasks.task import Task


def without_trained(task: Task, record: DataRecord | None) -> Task:
    """Return the task with only those test and validation examples that the weights never saw."""
    if record is None:
        return task
    task = copy.copy(task)
    task.test = _unseen(task.test, record, "test")
    if task.validation is not None:
        task.validation = _unseen(task.validation, record, "validation")
    return task


def _unseen(source: Source, record: DataRecord, name: str) -> Source:
    seen = record.was_trained_on(source)
    if not seen.any():
        return source
    if seen.all():
        warn(
            f"These weights were trained on all {len(seen):,} {name} examples. None is held out, "
            "so their scores are training scores."
        )
        return source
    warn(
        f"These weights were trained on {seen.sum():,} of the {len(seen):,} {name} examples. Only "
        f"the other {(~seen).sum():,} are scored."
    )
    return Subset(source, np.flatnonzero(~seen))
