"""Finding the task that a config names, and fitting a task to a run."""

import copy
from collections.abc import Callable
from typing import Any

from tide_jax.config.data import DataConfig
from tide_jax.config.user_code import call_with, import_part
from tide_jax.data import DataInfo, Spec
from tide_jax.data.splitting import split_off
from tide_jax.errors import TideError
from tide_jax.tasks import classic_trials
from tide_jax.tasks.mazes import Mazes
from tide_jax.tasks.parity import Parity
from tide_jax.tasks.picture_sets import open_dataset, open_test_set
from tide_jax.tasks.task import Task

_FORM = (
    "class_names",
    "outputs",
    "ticks",
    "input_per_tick",
    "labels_per_tick",
    "shape",
    "vocabulary",
)
"""The fields of a spec that a model depends on. The scaling is the run's, whatever new data has."""


def open_task(config: DataConfig, stored: Spec | None = None, given: Task | None = None) -> Task:
    """Return the task to train on. A resumed run passes its spec, to keep labels and scaling."""
    if given is None and config.is_files:
        return open_dataset(config, _of_pictures(stored, config) if stored else None)
    task = copy.copy(_checked(given) if given else _named(config))
    if task.train is None:
        raise TideError("The task has no training set.")
    if config.validation_share and task.validation is None:
        task.train, task.validation = split_off(
            task.train, config.validation_share, config.split_seed
        )
    if stored:
        check_fit(task.info, stored)
        task.info = stored
    elif isinstance(task.info, DataInfo):
        task.info = task.info.reshaped(config)
    return task


def open_test_task(config: DataConfig, stored: Spec, given: Task | None = None) -> Task:
    """Return the task to score a trained model on. Its training set may be left unopened."""
    if given is None and config.is_files:
        return Task(stored, None, open_test_set(config, _of_pictures(stored, config)))
    task = copy.copy(_checked(given) if given else _named(config))
    check_fit(task.info, stored)
    task.info = stored
    return task


def check_fit(found: Spec, stored: Spec) -> None:
    """Refuse a task whose examples are not those of the model."""
    theirs, ours = vars(found), vars(stored)
    if (type(found), found.kind) != (type(stored), stored.kind):
        raise TideError(
            f"The task has {found.kind} of the shape {found.input_shape} and type "
            f"{found.input_dtype}. The model was trained on {stored.kind} of the shape "
            f"{stored.input_shape} and type {stored.input_dtype}."
        )
    for name in _FORM:
        if name in ours and not _is_within(name, theirs[name], ours[name]):
            raise TideError(
                f"The task has {name}={theirs[name]}, and the model was trained with {ours[name]}."
            )


def _is_within(name: str, theirs: Any, ours: Any) -> bool:
    """A set may lack the last of the classes or token ids."""
    if name == "class_names":
        return theirs == ours[: len(theirs)]
    return theirs <= ours if name == "vocabulary" else theirs == ours


def _named(config: DataConfig) -> Task:
    shipped: dict[str, Callable[[], Task]] = {
        "parity": lambda: Parity(config.bits),
        "mazes": lambda: Mazes(config.maze_side, config.route_length),
        "decision": classic_trials.decision,
        "context": classic_trials.context,
        "delayed_match": classic_trials.delayed_match,
    }
    named = shipped.get(config.name) or import_part(config.name, "data.name")
    return _checked(call_with(named, config=config) if callable(named) else named)


def _checked(task: object) -> Task:
    if not isinstance(task, Task):
        raise TideError(
            f"A task must be a tide_jax.tasks.Task, not {type(task).__name__}. "
            "For arrays, use tide_jax.tasks.from_arrays(train=(x, y), test=(x2, y2))."
        )
    return task


def _of_pictures(stored: Spec, config: DataConfig) -> DataInfo:
    if not isinstance(stored, DataInfo) or stored.label_shape:
        raise TideError(
            f"data.name={config.name} holds picture files with one label each, "
            "and this model was trained on another kind of example."
        )
    return stored
