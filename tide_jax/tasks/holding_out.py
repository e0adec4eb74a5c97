"""Keeping what a model was trained on out of what it is scored on."""

import copy

import numpy as np

from tide_jax.data import Source, Subset
from tide_jax.data.splits.identity import DataRecord
from tide_jax.data.splits.splitting import find_again
from tide_jax.runtime.console import warn
from tide_jax.tasks.task import Task


def without_trained(task: Task, record: DataRecord | None) -> Task:
    """Return the task with only those test and validation examples that the weights never saw.

    A run knows only some of the files that it was trained on, so those give a warning instead.
    """
    if record is None:
        _warn_of_a_whole_folder(task)
        return task
    if record.files and (seen := find_again(task.test, record.files)[1]):
        warn(
            f"These weights were trained on at least {len(seen):,} of the {len(task.test):,} test "
            "examples, so their scores are optimistic."
        )
    task = copy.copy(task)
    task.test = _unseen(task.test, record, "test")
    if task.validation is not None:
        task.validation = _unseen(task.validation, record, "validation")
    return task


def _warn_of_a_whole_folder(task: Task) -> None:
    """A run from before format 3 knows its folder only by the pictures that it held out."""
    held_out = getattr(task.info, "held_out", None)
    if held_out and all(parts := find_again(task.test, held_out)):
        warn(
            f"The test set has {len(parts[1]):,} images that the run held out, so the run probably "
            f"trained on the other {len(parts[0]):,}. The score is then optimistic."
        )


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
