"""What every file of series or features comes down to."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.formats.names import split_named, words
from tide_jax.data.tables.reading import Reading


class Stored(NamedTuple):
    """The examples of one split.

    Attributes:
        inputs: (example, feature), or a (step, feature) array for each example.
        labels: Each example's, as text or numbers: ([step], [output]). None if there are none.
        form: How the file was read, in words.
        columns: The features' names, if they have any.
        target: "classes" or "values", if the file says which.
        per_step: Whether each step has a label.
        declared: The classes that the file lists.
        groups: Each example's subject, by name.
        times: Each example's time, if they are the rows of one recording.
        reading: How its table was read.
    """

    inputs: np.ndarray | list[np.ndarray]
    labels: list[Any] | None
    form: str
    columns: tuple[str, ...] = ()
    target: str = ""
    per_step: bool = False
    declared: tuple[str, ...] = ()
    groups: np.ndarray | None = None
    times: np.ndarray | None = None
    reading: Reading | None = None

    def only(self, indices: np.ndarray) -> "Stored":
        """Return some of the examples."""

        def taken(x: Any) -> Any:
            return (
                [x[i] for i in indices] if isinstance(x, list) else x if x is None else x[indices]
            )

        parts = ("inputs", "labels", "groups", "times")
        return self._replace(**{name: taken(getattr(self, name)) for name in parts})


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
