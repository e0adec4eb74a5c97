"""Tasks from series and tables of features in files."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data import ArraySource, ArraySpec, Spec
from tide_jax.data.labels.matching import in_order
from tide_jax.data.labels.rule import (
    NoClass,
    amounts_doubt,
    class_name,
    missing,
    refuse_doubtful_gaps,
    warn_of_missing,
)
from tide_jax.data.series.files import read_set
from tide_jax.data.splits.splitting import check_some_is_left, split_off
from tide_jax.data.storage.tables import NUMBER
from tide_jax.data.tables import reading as roles
from tide_jax.data.tables.reading import Model, Reading, Wanted
from tide_jax.data.tables.stored import Stored
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.tasks.arrays import from_arrays
from tide_jax.tasks.task import Task

_KEEP = "data.keep_labels={!r}"


def open_series(config: DataConfig, stored: Spec | None = None) -> Task:
    """Return the task in `config.dir`. A run passes its spec, to read the files as it did."""
    if not config.dir:
        raise TideError("data.name=series needs data.dir: the folder or the file of your set.")
    path, wanted = Path(config.dir).expanduser().absolute(), wanted_by(config, stored)
    splits = read_set(path, wanted, config.test_split)
    if splits["train"].labels is None:
        raise TideError(f"{path} has no labels. They are needed for all but tide predict.")
    if "test" in splits and splits["test"].labels is None:
        warn(f"The test file of {path} has no labels, so a share of the training file is scored.")
        del splits["test"]
    options, doubts = _target(splits["train"], config, stored, wanted)
    if stored is None or wanted.reading:
        keep = options.get("classes", ())
        splits = {name: _labelled(split, keep, path) for name, split in splits.items()}
    train, test_name = splits["train"], "the test split"
    if "test" in splits:
        splits["test"] = _of_other_groups(splits["test"], train, path)
    else:
        splits, test_name = _held_out(train, config, options["target"], is_new=stored is None)
    per_step = stored.labels_per_tick if stored else train.per_step
    is_series = train.inputs[0].ndim == 2
    options |= {"input_per_tick": per_step, "labels_per_tick": per_step, "kind": "floats"}
    # Any row that is to be answered later may have an empty cell.
    options["masked"] = stored.masked if stored else not is_series and train.reading is not None
    pairs = [(splits[name].inputs, splits[name].labels) for name in ("train", "test")]
    try:
        groups, step_axis = splits["train"].groups, 1 if is_series else None
        task = from_arrays(*pairs, groups=groups, step_axis=step_axis, **options)
    except TideError as error:
        raise TideError(f"{path}: {error}") from error
    assert isinstance(task.info, ArraySpec)
    reading = train.reading.to_json() if train.reading else ""
    info = dataclasses.replace(task.info, columns=train.columns, read_by=reading)
    origin = f"{train.form}, in {path}"
    return Task(info, task.train, task.test, None, origin, test_name, doubts=doubts)


def wanted_by(config: DataConfig, stored: Spec | None) -> Wanted:
    """Return what the options and a model's spec say of how a file is read."""

    def listed(text: str) -> tuple[str, ...]:
        return tuple(filter(None, map(str.strip, text.split(","))))

    stated = {
        roles.LABEL: config.label_column,
        roles.EXAMPLE: config.id_column,
        roles.TIME: config.time_column,
        roles.GROUP: config.group_column,
        roles.FEATURE: config.feature_columns,
        roles.IGNORED: config.drop_columns,
    }
    wanted = Wanted(
        {role: listed(names) for role, names in stated.items()},
        config.kind * (config.kind in ("series", "features")),
        config.label_of * (config.label_of != "detect"),
        {"point": ".", "comma": ","}.get(config.decimal, ""),
        listed(config.missing),
        listed(config.keep_labels),
    )
    if stored is None:
        return wanted
    if not isinstance(stored, ArraySpec) or stored.kind != "floats":
        raise TideError(f"This model reads {stored.kind}, and neither series nor features.")
    width, is_series = 0 if stored.any_length else stored.shape[0], stored.axes != ("feature",)
    return wanted._replace(
        kind="series" if is_series else "features",
        label_of="step" if stored.labels_per_tick else "example",
        keep=(*wanted.keep, *stored.class_names),
        reading=Reading.from_json(stored.read_by) if stored.read_by.startswith("{") else None,
        model=Model(stored.columns, stored.class_names, width, is_series),
    )


def _target(
    train: Stored, config: DataConfig, stored: Spec | None, wanted: Wanted
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the arguments of `from_arrays` that say what the labels are, and any doubt of that."""
    if stored is not None:
        names = {"classes": stored.class_names} if stored.class_names else {}
        return {"target": "classes" if names else stored.target, **names}, ()
    target = train.target if config.target == "detect" else config.target
    if target not in ("", "classes"):
        return {"target": target}, ()
    labels = np.concatenate([np.ravel(np.array(x, object)) for x in train.labels or ()])
    keep = (*wanted.keep, *train.declared)
    refuse_doubtful_gaps(labels, (*keep, *wanted.missing), config.dir, _KEEP, "data.missing={!r}")
    present = labels[~missing(labels, keep)]
    try:
        classes = in_order(class_name(label, keep) for label in set(present.tolist()))
    except NoClass as error:
        if target or not all(NUMBER.fullmatch(str(x)) for x in set(present.tolist())):
            raise TideError(
                f"In {config.dir}, {error}. Are they values? Set data.target."
            ) from None
        return {"target": "values"}, ()
    doubt = "" if target else amounts_doubt(classes, len(present), "data.target={}")
    if doubt:
        warn(doubt)
    return {"target": "classes", "classes": classes}, (doubt,) * bool(doubt)


def _labelled(split: Stored, keep: tuple[str, ...], path: Path) -> Stored:
    """Leave out the examples that have no label at all."""
    labels = split.labels or []
    if all(np.ndim(x) == 0 for x in labels):
        absent = missing(np.array(labels, object), keep)
    else:
        absent = np.array([missing(np.array(x, object), keep).all() for x in labels])
    if absent.all() or not absent.any():
        return split
    firsts = [np.ravel(np.array(labels[i], object))[0] for i in np.flatnonzero(absent)]
    warn_of_missing(np.array(firsts, object), path, _KEEP)
    return split.only(np.flatnonzero(~absent))


def _of_other_groups(test: Stored, train: Stored, path: Path) -> Stored:
    if test.groups is None or train.groups is None:
        return test
    shared = np.isin(test.groups, train.groups)
    if shared.all():
        raise TideError(
            f"Every subject in the test file of {path} is also in its training file. Give the "
            "training file alone, to hold some subjects out; or, to score known subjects, leave "
            "their column out with data.drop_columns."
        )
    if shared.any():
        warn(f"{shared.sum():,} test examples are of subjects in training, and are not scored.")
    return test.only(np.flatnonzero(~shared))


def _held_out(
    whole: Stored, config: DataConfig, target: Any, *, is_new: bool
) -> tuple[dict[str, Stored], str]:
    if is_new:
        check_some_is_left(config.holdout_share)
    if config.holdout_share in (0, 1):
        return {"train": whole, "test": whole}, "the whole set"
    labels, count = whole.labels or [], len(whole.inputs)
    if whole.times is not None and whole.groups is None:
        last = np.sort(whole.times)[min(round((1 - config.holdout_share) * count), count - 1)]
        parts: list[Any] = [np.flatnonzero(x) for x in (whole.times < last, whole.times >= last)]
        name = "the latest rows"
    else:
        has_one_class = target == "classes" and not np.ndim(labels[0])
        classes = list(map(str, labels)) if has_one_class else [""] * count
        strata = np.unique(classes, return_inverse=True)[1]
        source = ArraySource(strata, strata, whole.groups)
        parts = [x.indices for x in split_off(source, config.holdout_share, config.split_seed)]
        name = "a held-out share" if whole.groups is None else "the held-out groups"
    if not is_new:
        warn(
            f"Scoring {len(parts[1]):,} held-out examples of {count:,}. data.holdout_share=1 "
            "scores a new file whole."
        )
    return {"train": whole.only(parts[0]), "test": whole.only(parts[1])}, name
