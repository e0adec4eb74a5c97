"""Reading the labels that a user gives in arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tide_jax.data import UNGRADED
from tide_jax.data.array_spec import as_array, as_numbers, is_whole, refuse_any
from tide_jax.data.labels import numbered
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_MOST_UNNAMED_CLASSES = 100_000


def as_labels(values: Any, name: str) -> np.ndarray:
    """Return labels as an array of numbers or of text."""
    array = as_array(values, name)
    if array.dtype.kind == "O" and any(isinstance(x, str) for x in array.flat):
        is_text = np.vectorize(lambda x: isinstance(x, str))(array)
        refuse_any(array, ~is_text, name, "The other labels are text.")
        return array.astype(str)
    return array.astype(str) if array.dtype.kind in "UST" else as_numbers(array, name)


def find_classes(labels: np.ndarray, classes: int | Sequence[str] | None) -> tuple[str, ...]:
    """Return the class names: as given, or else as the training labels show them."""
    if classes is None and labels.dtype.kind == "U":
        names = tuple(np.unique(labels).tolist())
    elif classes is None:
        rule = f"Labels are class numbers from 0 on, or {UNGRADED} for ungraded."
        wrong = ~is_whole(labels, UNGRADED, _MOST_UNNAMED_CLASSES)
        refuse_any(labels, wrong, "the training labels", rule)
        names = numbered(int(labels.max()) + 1)
    elif isinstance(classes, int | np.integer):
        names = numbered(classes)
    else:
        names = tuple(map(str, classes))
    if len(names) < 2 or len(set(names)) < len(names):
        raise TideError(f"A task needs two or more different classes, not {list(names)}.")
    if classes is None and _is_one_hot(labels):
        warn(
            f"The labels look one-hot, but are taken for {labels.shape[1]} outputs of two classes. "
            "Pass y.argmax(1) if they are one label; classes=2 says that they are not."
        )
    return names


def to_class_numbers(labels: np.ndarray, class_names: tuple[str, ...], name: str) -> np.ndarray:
    """Return int32 labels, refusing any that belongs to no class."""
    widen = "If that is a class too, name all of them with classes=..."
    if labels.dtype.kind == "U":
        refuse_any(labels, ~np.isin(labels, class_names), name, f"It is no class. {widen}")
        order = np.argsort(class_names)
        return order[np.searchsorted(class_names, labels, sorter=order)].astype(np.int32)
    rule = f"Labels run from 0 to {len(class_names) - 1}, and {UNGRADED} is ungraded. {widen}"
    refuse_any(labels, ~is_whole(labels, UNGRADED, len(class_names)), name, rule)
    if (labels == UNGRADED).all():
        raise TideError(f"All of {name} are {UNGRADED}, which is ungraded.")
    return labels.astype(np.int32)


def _is_one_hot(labels: np.ndarray) -> bool:
    if labels.ndim != 2 or labels.dtype.kind == "U":
        return False
    return bool(np.isin(labels, (0, 1)).all() and (labels.sum(1) == 1).all())
