"""What every file of series or features comes down to."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.formats.names import split_named, words


class Wanted(NamedTuple):
    """What the options, or a trained model, say of a file. An empty field is left to be detected.

    Attributes:
        kind: "series" or "features", for a table with an example in each row.
        label_columns: Their names, or their numbers from 1.
        id_column: The column that says which example a step belongs to.
        columns: The features that a model reads, by name.
        width: How many numbers a row has for a model of one length.
        needs_labels: False for prediction, where a file may have none.
    """

    kind: str = ""
    label_columns: tuple[str, ...] = ()
    id_column: str = ""
    columns: tuple[str, ...] = ()
    width: int = 0
    needs_labels: bool = True


class Stored(NamedTuple):
    """The examples of one split.

    Attributes:
        inputs: (example, feature), or a (step, feature) array for each example.
        labels: Each example's, as text or numbers: ([step], [output]). None if there are none.
        form: How the file was read, in words.
        columns: The features' names, if they have any.
        target: "classes" or "values", if the file says which.
        per_step: Whether each step has a label.
    """

    inputs: np.ndarray | list[np.ndarray]
    labels: list[Any] | None
    form: str
    columns: tuple[str, ...] = ()
    target: str = ""
    per_step: bool = False


def side_by_side(channels: list[np.ndarray]) -> np.ndarray:
    """Return (step, feature). A channel that is shorter than the rest ends in a gap."""
    steps = np.full((max(map(len, channels)), len(channels)), np.nan)
    for column, channel in zip(steps.T, channels, strict=True):
        column[: len(channel)] = channel
    return steps


def without_padding(steps: np.ndarray) -> np.ndarray:
    """Drop the last steps of (step, feature) if they hold only NaN, but keep at least one."""
    return steps[: 1 + np.flatnonzero(~np.isnan(steps).all(1)).max(initial=0)]


def split_of(path: Path) -> str:
    """Return the split in a file's name. The archives put it last, after any other words."""
    last = "".join(words(path.name.partition(".")[0])[-1:])
    return split_named(last) or split_named(path.name)
