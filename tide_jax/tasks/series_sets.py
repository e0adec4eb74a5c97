"""Tasks from series and tables of features in files."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data import ArraySpec, Spec
from tide_jax.data.labels.matching import in_order
from tide_jax.data.labels.rule import NoClass, class_name, missing
from tide_jax.data.series.files import read_set
from tide_jax.data.series.numbers import read_number
from tide_jax.data.series.stored import Stored, Wanted
from tide_jax.data.splits.splitting import check_some_is_left, split_indices
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.tasks.arrays import from_arrays
from tide_jax.tasks.task import Task

_MANY_CLASSES, _FEW_EXAMPLES = 20, 5


def open_series(config: DataConfig, stored: Spec | None = None) -> Task:
    """Return the task in `config.dir`. A run passes its spec, to keep its classes and columns."""
    if not config.dir:
        raise TideError("data.name=series needs data.dir: the folder or the file of your set.")
    path = Path(config.dir).expanduser().absolute()
    splits = read_set(path, wanted_by(config, stored), config.test_split)
    train, test_name = splits["train"], "the test split"
    if any(split.labels is None for split in splits.values()):
        raise TideError(f"{path} has no labels. They are needed for all but tide predict.")
    options = _target(train, config, stored)
    if "test" not in splits:
        splits, test_name = _held_out(train, config, options["target"], is_new=stored is None)
    pairs = [_pair(splits[name], train.columns, path) for name in ("train", "test")]
    is_series = train.inputs[0].ndim == 2
    per_step = stored.labels_per_tick if stored else train.per_step
    options |= {"input_per_tick": per_step, "labels_per_tick": per_step}
    try:
        task = from_arrays(*pairs, kind="floats", step_axis=1 if is_series else None, **options)
    except TideError as error:
        raise TideError(f"{path}: {error}") from error
    assert isinstance(task.info, ArraySpec)
    info = dataclasses.replace(task.info, columns=train.columns)
    return Task(info, task.train, task.test, None, f"{train.form}, in {path}", test_name)


def wanted_by(config: DataConfig, stored: Spec | None) -> Wanted:
    """Return what the options and a model's spec say of how a file is read."""
    labels = tuple(filter(None, map(str.strip, config.label_column.split(","))))
    wanted = Wanted(config.kind * (config.kind in ("series", "features")), labels, config.id_column)
    if stored is None:
        return wanted
    if not isinstance(stored, ArraySpec) or stored.kind != "floats":
        raise TideError(f"This model reads {stored.kind}, and neither series nor features.")
    kind = "features" if stored.axes == ("feature",) else "series"
    width = 0 if stored.any_length else stored.shape[0]
    return wanted._replace(kind=kind, columns=stored.columns, width=width)


def _target(train: Stored, config: DataConfig, stored: Spec | None) -> dict[str, Any]:
    """Return the arguments of `from_arrays` that say what the labels are."""
    if stored is not None:
        names = {"classes": stored.class_names} if stored.class_names else {}
        return {"target": "classes" if names else stored.target, **names}
    target = train.target if config.target == "detect" else config.target
    if target not in ("", "classes"):
        return {"target": target}
    labels = np.concatenate([np.ravel(np.array(x, object)) for x in train.labels or ()])
    keep = [name.strip() for name in config.keep_labels.split(",") if name.strip()]
    present = labels[~missing(labels, keep)]
    try:
        classes = in_order(class_name(label, keep) for label in set(present.tolist()))
    except NoClass as error:
        if target or any(read_number(label, ".") is None for label in present):
            raise TideError(
                f"In {config.dir}, {error}. Are they values? Set data.target."
            ) from None
        return {"target": "values"}
    if not target and len(classes) > max(_MANY_CLASSES, len(present) / _FEW_EXAMPLES):
        warn(
            f"The labels are read as {len(classes):,} classes, which data.target=classes confirms. "
            "For amounts, set data.target=values or data.target=counts."
        )
    return {"target": "classes", "classes": classes}


def _held_out(
    whole: Stored, config: DataConfig, target: Any, *, is_new: bool
) -> tuple[dict[str, Stored], str]:
    if is_new:
        check_some_is_left(config.holdout_share)
    if config.holdout_share in (0, 1):
        return {"train": whole, "test": whole}, "the whole set"
    labels, count = whole.labels or [], len(whole.inputs)
    has_one_class = target == "classes" and not np.ndim(labels[0])
    strata = np.unique(
        list(map(str, labels)) if has_one_class else [0] * count, return_inverse=True
    )
    parts = split_indices(strata[1], config.holdout_share, config.split_seed)
    if not is_new:
        warn(
            f"Scoring {len(parts[1]):,} held-out examples of {count:,}. data.holdout_share=1 "
            "scores a new file whole."
        )
    train, test = (
        whole._replace(inputs=[whole.inputs[i] for i in x], labels=[labels[i] for i in x])
        for x in parts
    )
    return {"train": train, "test": test}, "a held-out share"


def _pair(split: Stored, columns: tuple[str, ...], path: Path) -> tuple[Any, Any]:
    """Return a split's inputs, with the training set's order of columns, and its labels."""
    inputs = split.inputs
    if split.columns and columns and split.columns != columns:
        if absent := [name for name in columns if name not in split.columns]:
            raise TideError(f"The test split of {path} has no column {absent[0]!r}.")
        order = [split.columns.index(name) for name in columns]
        inputs = [example[..., order] for example in inputs]
    return inputs, split.labels
