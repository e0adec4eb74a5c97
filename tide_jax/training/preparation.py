"""Deciding what a run is before anything is compiled: its config, its task and where it starts."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tide_jax.config import Config, differences, override
from tide_jax.config.data import GENERATED
from tide_jax.config.recipes import with_recipe_values
from tide_jax.config.scope import refuse_unused
from tide_jax.config.user_code import import_part, is_code
from tide_jax.config.values import set_by_user
from tide_jax.data import GeneratedSource, Spec
from tide_jax.data.sets.catalogue import NAMED_SETS
from tide_jax.data.splits.identity import DataRecord, is_in_arrays
from tide_jax.data.splits.sampling import fingerprint
from tide_jax.errors import TideError
from tide_jax.models import model_class
from tide_jax.runtime.console import warn
from tide_jax.runtime.hosts import is_primary, note_once, on_primary
from tide_jax.tasks import Task
from tide_jax.tasks.opening import open_task, traits_of
from tide_jax.tasks.summary import splits_of
from tide_jax.training.fine_tuning import pretrained_backbone
from tide_jax.training.parts import Parts
from tide_jax.training.resuming import LockedWorkdir, follows_epochs, with_stored_recipe
from tide_jax.workdir import Workdir

_VALIDATION_SHARE = 0.1
_ANEW = "Train in a new workdir; to start it from these weights, set train.init_from={}."


class Prepared(NamedTuple):
    """A run that is ready to begin, to go on, or to be handed back.

    Attributes:
        locked: The hold on its workdir, with its final config.
        saved: The step to go on from; None in a new run.
        task: None only if the run has finished, and its files were not opened.
        record: What it knows of its data; None in a run from before such records.
        backbone: The pretrained variables that a new run starts from, if it has any.
    """

    locked: LockedWorkdir
    saved: int | None
    task: Task | None
    record: DataRecord | None
    backbone: dict[str, Any] | None = None


def prepare(asked: Config, parts: Parts, folder: Workdir, stack: contextlib.ExitStack) -> Prepared:
    """Open the task once, complete the config from it, and hold both against the workdir."""
    config, given = with_stored_recipe(_with_tables_anchored(asked), folder), parts.task
    if given is None and is_code(config.data.name):
        import_part(config.data.name, "data.name")  # It may define the stored run's target.
    stored = folder.read_info() if folder.holds_run() and folder.checkpoints.steps() else None
    # A stored run goes on under the options that it began with, even any that do nothing.
    chosen = list(set_by_user(asked))
    if stored:
        changed = differences(folder.read_config(), asked)
        chosen = [key for key in chosen if key in changed]
    refuse_unused(asked, chosen)
    locked = LockedWorkdir(folder, fit_ticks(config, stored) if stored else config, stack)
    saved = on_primary(locked.resume_step)
    if saved is None:
        task = open_task(config.data, given=given)
        if task.doubts:
            raise TideError("\n".join(task.doubts))
        if config.train.has_attempts and task.validation is None:
            note_once("A tenth of the training set is kept aside, to choose among the attempts.")
            config = with_recipe_values(config, {"data.validation_share": _VALIDATION_SHARE})
            task = open_task(config.data, given=given)
        kind = model_class(config.model, parts.model)
        task.info = kind.spec_for(task.info, config.model, task.train)
        refuse_unused(asked, chosen, traits_of(task.info))
        _check_sizes(task)
        backbone = None
        if config.model.backbone.weights:
            task.info, backbone = pretrained_backbone(config, task.info)
        locked.config = fit_length(fit_ticks(config, task.info), task)
        source = config.train.init_from
        earlier = Workdir(source).read_data_record() if source else None
        return Prepared(locked, saved, task, _record(task).after(earlier), backbone)

    is_optional = saved == config.train.steps and config.data.is_files and is_scored(folder, saved)
    if is_optional and config.data.name in NAMED_SETS and not config.data.dir:
        return Prepared(locked, saved, None, None)  # It might have to be downloaded.
    try:
        task = open_task(config.data, stored, given)
    except TideError as error:
        if not is_optional:
            raise
        warn(f"The run's data cannot be checked. {error}")
        return Prepared(locked, saved, None, None)
    if not saved:  # Imported weights have seen none of it.
        return Prepared(locked, saved, task, _record(task))
    record = folder.read_data_record()
    if record is None:
        _compare_test_sets(task, folder)
    elif config.data.name not in GENERATED:
        record = _compared(task, record, folder, may_grow=config.data.is_files)
    return Prepared(locked, saved, task, record)


def is_scored(folder: Workdir, step: int) -> bool:
    """Say whether the evaluation that was due at a checkpoint has been done."""
    return "unscored" not in folder.checkpoints.notes(step)


def fit_ticks(config: Config, info: Spec) -> Config:
    """Give the model as many ticks as a task with a tick axis has."""
    if info.ticks in (None, config.model.ticks):
        return config
    note_once(f"The task has {info.ticks} ticks, so that is model.ticks.")
    return override(config, {"model.ticks": info.ticks})


def fit_length(config: Config, task: Task) -> Config:
    """Turn `train.epochs` into steps, unless the user has set those."""
    if not follows_epochs(config):
        return config
    if task.train is None or isinstance(task.train, GeneratedSource):
        raise TideError("Generated examples have no epochs. Set train.steps.")
    steps = math.ceil(config.train.epochs * len(task.train) / config.data.batch_size)
    return with_recipe_values(config, {"train.steps": max(steps, 4 * config.optim.warmup_steps)})


def _check_sizes(task: Task) -> None:
    """Only a model that answers at every place takes examples of another size."""
    if task.info.kind == "graphs":
        return
    for name, source in splits_of(task).items():
        wanted = task.info.for_source(source).label_shape
        found = wanted if source.labels is None else source.labels.shape[1:]
        if found != wanted and not task.info.ticks:
            raise TideError(
                f"The {name} labels have the shape {found}, and those of training {wanted}. "
                "Only the sheet takes examples of several sizes: choose model.kind=sheet."
            )


def _record(task: Task) -> DataRecord:
    return DataRecord.of(splits_of(task), are_tokens=task.info.kind == "tokens")


def _compared(task: Task, record: DataRecord, folder: Workdir, *, may_grow: bool) -> DataRecord:
    """Refuse other training arrays, and point out any other change. Return the record to keep."""
    assert task.train is not None
    now = _record(task)
    splits = {**now.digests, **record.digests}
    changed = [name for name in splits if now.digests.get(name) != record.digests.get(name)]
    is_certain = is_in_arrays(task.train) or isinstance(task.train, GeneratedSource)
    is_certain |= task.train.is_exact
    if "train" in changed and is_certain and not may_grow:
        raise TideError(
            f"The training data differ from those that {folder.path} began with, in their inputs, "
            f"their labels or their order.\n{_ANEW.format(folder.path)}"
        )
    if changed and is_primary():
        warn(
            f"The {' and '.join(changed)} data differ from those that {folder.path} began with. "
            "The run keeps what it has learned and logged; a new workdir starts afresh."
        )
    trained, wholes = np.union1d(record.trained, now.trained), np.union1d(record.wholes, now.wholes)
    return dataclasses.replace(record, trained=trained, wholes=wholes)


def _compare_test_sets(task: Task, folder: Workdir) -> None:
    """A run from before format 3 knows only a fingerprint of its test set."""
    if (began := folder.read_test_set()) and began != fingerprint(task.test) and is_primary():
        warn(
            f"The data differ from those that {folder.path} began with, and the run is too old to "
            "know its examples: some that are scored may have been trained on. "
            + _ANEW.format(folder.path)
        )


def _with_tables_anchored(config: Config) -> Config:
    """Later commands may run in another folder than the one that a table's path starts at."""
    names = [name.strip() for name in config.data.labels.split(",")]
    root = Path(config.data.dir).expanduser()
    outside = [x for x in names if Path(x).is_file() and not (root / x).is_file()]
    paths = ",".join(str(Path(x).absolute()) if x in outside else x for x in names)
    return override(config, {"data.labels": paths}) if outside else config
