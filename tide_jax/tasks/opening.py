"""Finding the task that a config names, and fitting a task to a run."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any

from tide_jax.config.data import DataConfig
from tide_jax.config.scope import Traits
from tide_jax.config.user_code import call_with, import_part
from tide_jax.data import PictureSpec, PlaceSpec, Spec
from tide_jax.data.graph_spec import GraphSpec
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.data.splits.splitting import split_off
from tide_jax.errors import TideError
from tide_jax.runtime.console import note
from tide_jax.tasks import classic_trials
from tide_jax.tasks.flip_flop import flip_flop
from tide_jax.tasks.mask_sets import open_masks
from tide_jax.tasks.mazes import Mazes
from tide_jax.tasks.parity import Parity
from tide_jax.tasks.picture_sets import open_dataset, open_test_set
from tide_jax.tasks.routes import Routes
from tide_jax.tasks.series_sets import open_series
from tide_jax.tasks.sheet_tasks import SheetMazes, SheetParity
from tide_jax.tasks.spike_files import open_spikes
from tide_jax.tasks.spikes import SpikeTask
from tide_jax.tasks.sudoku import sudoku
from tide_jax.tasks.task import Task

_READERS = {"series": open_series, "spikes": open_spikes, "masks": open_masks}
_FORM = (
    "class_names",
    "outputs",
    "ticks",
    "input_per_tick",
    "labels_per_tick",
    "columns",
    "shape",
    "vocabulary",
    "held_out_neurons",
    "names",
    "perturbed",
    "features",
    "by_node",
    "link_types",
)
"""The fields of a spec that a model depends on. The scaling is the run's, whatever new data has."""


def open_task(config: DataConfig, stored: Spec | None = None, given: Task | None = None) -> Task:
    """Return the task to train on. A resumed run passes its spec, to keep labels and scaling."""
    if given is None and config.is_files:
        return open_dataset(config, _of_pictures(stored, config) if stored else None)
    task = _made(config, stored, given)
    if task.train is None:
        raise TideError("The task has no training set.")
    if config.validation_share and task.validation is None:
        task.train, task.validation = split_off(
            task.train, config.validation_share, config.split_seed
        )
    if not stored and is_resizable(task.info):
        task.info = task.info.reshaped(config)
    return task


def open_test_task(config: DataConfig, stored: Spec, given: Task | None = None) -> Task:
    """Return the task to score a trained model on. Its training set may be left unopened."""
    if given is None and config.is_files:
        return Task(stored, None, open_test_set(config, _of_pictures(stored, config)))
    return _made(config, stored, given)


def traits_of(info: Spec) -> Traits:
    """Return what decides which options can apply to a task."""
    return Traits(info.kind, is_resizable(info), bool(info.class_names), info.input_per_tick)


def check_fit(found: Spec, stored: Spec) -> None:
    """Refuse a task whose examples are not those of the model."""
    if misfit := _misfit(found, stored):
        raise TideError(f"{misfit}\nGive the run its own task, or train this one in a new workdir.")


def _made(config: DataConfig, stored: Spec | None, given: Task | None) -> Task:
    """Return a task of anything but picture files, with its arrays read as the stored run did."""
    if given is None and config.name in _READERS:
        task = _READERS[config.name](config, stored)
    else:
        task = copy.copy(_checked(given or _named(config)))
    if config.driven:
        if not isinstance(task, SpikeTask):
            raise TideError("data.driven is for recorded neurons. Make the task with from_spikes.")
        task = task.driven()
    if stored is None:
        return task
    if isinstance(stored, PlaceSpec):
        task.info, task.reread = PlaceSpec.of(task.info), None
    if task.reread and _misfit(task.info, stored) and _could_be_reread(task.info, stored):
        with contextlib.suppress(TideError):  # The mismatch of shapes is then the real cause.
            again = task.reread(stored)
            task.train, task.test, task.validation = again.train, again.test, again.validation
            task.info = stored
            note("The arrays are read as the run first read them, with its classes and columns.")
    check_fit(task.info, stored)
    task.info = stored
    return task


def _could_be_reread(found: Spec, stored: Spec) -> bool:
    """The classes and the columns may be read in another way. All else is the user's choice."""
    same = ("input_per_tick", "labels_per_tick", "steps_last")
    is_frame = bool(getattr(found, "columns", ()))
    return (
        is_resizable(found) == is_resizable(stored)
        and type(found.target) is type(stored.target)
        and all(getattr(found, name, None) == getattr(stored, name, None) for name in same)
        and (is_frame or (found.kind, found.input_shape) == (stored.kind, stored.input_shape))
    )


def _misfit(found: Spec, stored: Spec) -> str:
    if (is_resizable(found), found.kind) != (is_resizable(stored), stored.kind):
        return (
            f"The task has {found.kind} of the shape {found.input_shape} and type "
            f"{found.input_dtype}. The model was trained on {stored.kind} of the shape "
            f"{stored.input_shape} and type {stored.input_dtype}."
        )
    if type(found.target) is not type(stored.target):
        return (
            f"The task has {found.target.name}, and the model was trained on {stored.target.name}."
        )
    if found.masked and not stored.masked:
        return (
            "The task has gaps or sequences of unequal length, and the model was trained without."
        )
    theirs, ours = (
        _form(spec, any_length=stored.masked and stored.any_length) for spec in (found, stored)
    )
    for name in ours | theirs:
        has, had = theirs.get(name), ours.get(name)
        if not _is_within(name, has, had):
            return f"The task has {name}={has}, and the model was trained with {had}."
    return ""


def _form(spec: Spec, *, any_length: bool) -> dict[str, Any]:
    form = {name: getattr(spec, name) for name in _FORM if hasattr(spec, name)}
    if isinstance(spec, GraphSpec):
        del form["outputs"]
    elif is_resizable(spec):
        del form["shape"]
    elif any_length:
        form |= {"ticks": None} if spec.input_per_tick else {"shape": spec.input_shape[1:]}
    return form


def _is_within(name: str, theirs: Any, ours: Any) -> bool:
    """A set may lack the last of the classes or token ids, and names for its columns."""
    if name == "columns":
        return theirs == ours or not (theirs and ours)
    if name == "class_names":
        return theirs == ours[: len(theirs)]
    return theirs <= ours if name in ("vocabulary", "link_types") else theirs == ours


def _named(config: DataConfig) -> Task:
    shipped: dict[str, Callable[[], Task]] = {
        "parity": lambda: Parity(config.bits),
        "mazes": lambda: Mazes(config.maze_side, config.route_length),
        "sheet_parity": lambda: SheetParity(config.bits),
        "sheet_mazes": lambda: SheetMazes(config.maze_side, config.validation_side),
        "routes": lambda: Routes(config.maze_side, config.validation_side),
        "sudoku": sudoku,
        "decision": classic_trials.decision,
        "context": classic_trials.context,
        "delayed_match": classic_trials.delayed_match,
        "flip_flop": flip_flop,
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


def _of_pictures(stored: Spec, config: DataConfig) -> PictureSpec:
    if not is_resizable(stored) or stored.label_shape or not stored.class_names:
        raise TideError(
            f"data.name={config.name} holds picture files with one label each, "
            "and this model was trained on another kind of example."
        )
    return stored
