"""What every form of data set comes down to."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tide_jax.data.labels import check_labels, match_classes
from tide_jax.data.sources import ArraySource, Indices, Source
from tide_jax.errors import TideError

SplitReader: TypeAlias = Callable[[Sequence[str]], Source]
"""Reads a split, with labels that follow the class names it is given."""

TRAIN_SPLITS = ("train", "training")
TEST_SPLITS = ("test", "testing", "val", "valid", "validation", "eval", "dev")
"""In order of preference."""


class StoredSet(NamedTuple):
    """A data set that has been found, but not yet read. A split that it lacks is None."""

    place: object
    class_names: tuple[str, ...]
    train: SplitReader | None
    test: SplitReader | None


def labelled_arrays(
    images: NDArray[np.uint8],
    labels: Indices,
    stored_names: Sequence[str],
    class_names: Sequence[str],
    place: object,
) -> Source:
    """Check arrays whose labels follow `stored_names`, and make them follow `class_names`."""
    if len(images) != len(labels) or not images.size:
        raise TideError(
            f"{place} has {len(labels)} labels for {len(images)} images. Get a fresh copy."
        )
    check_labels(labels, len(stored_names), place)
    return ArraySource(images, match_classes(stored_names, class_names, place)[labels])


def no_such_split(name: str, splits: Sequence[str], place: object) -> TideError:
    """Return the error for a `data.test_split` that the data lacks."""
    return TideError(
        f"{place} has no labelled split {name!r}; it has {', '.join(splits) or 'no splits'}. "
        "Change data.test_split."
    )
