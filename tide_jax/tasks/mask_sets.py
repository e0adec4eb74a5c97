"""Tasks from pictures with masks in files."""

from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data import Spec
from tide_jax.data.formats.names import TEST_SPLITS
from tide_jax.data.sets.masks import find_pairs, read_pairs
from tide_jax.errors import TideError
from tide_jax.tasks.arrays import from_arrays
from tide_jax.tasks.labels import VOID
from tide_jax.tasks.task import Task


def open_masks(config: DataConfig, stored: Spec | None = None) -> Task:
    """Return the task in `config.dir`. A run passes its spec, to keep its classes."""
    path = Path(config.dir).expanduser().absolute()
    found = find_pairs(path) if config.dir and path.is_dir() else {}
    if not (train := found.get("train") or found.get("")):
        raise TideError(
            "data.name=masks needs data.dir: a folder that holds images/ and masks/, whose files "
            "have the same names. Or it may hold train/ and test/, with those two in each."
        )
    held_out = [found[x] for x in TEST_SPLITS if x in found]
    others = dict(zip(("test", "validation"), held_out, strict=False))
    arrays = [read_pairs(pairs) for pairs in (train, *others.values())]
    ungraded = [int(x) for x in config.missing.split(",") if x.strip().isdecimal()]
    classes = sorted(
        {x for _, masks in arrays for y in masks for x in np.unique(y).tolist()} - {*ungraded}
    )
    if stored:
        classes = list(map(int, stored.class_names))
    elif VOID in classes and 2 < len(classes) <= VOID / 2 and str(VOID) not in config.keep_labels:
        raise TideError(
            f"The masks in {path} have {VOID} beside other classes. If it marks pixels to ignore, "
            f"set data.missing={VOID}. If it is a class, set data.keep_labels={VOID}."
        )
    splits = [(x, masks, [~np.isin(y, ungraded) for y in masks]) for x, masks in arrays]
    given: dict[str, Any] = dict(zip(["train", *others], splits, strict=True))
    task = from_arrays(**given, classes=classes, kind="images")
    task.origin = f"pictures with masks in {path}"
    return task
