"""What every form of data set comes down to."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tide_jax.data.formats.names import TEST_SPLITS, split_named
from tide_jax.data.labels.matching import check_labels, match_classes
from tide_jax.data.sources import ArraySource, Indices, Source
from tide_jax.errors import TideError

SplitReader: TypeAlias = Callable[[Sequence[str]], Source]
"""Reads a split, with labels that follow the class names it is given."""


class StoredSet(NamedTuple):
    """A data set that has been found, but not yet read. A split that it lacks is None."""

    place: object
    class_names: tuple[str, ...]
    train: SplitReader | None
    test: SplitReader | None
    form: str = "files"
    test_name: str = "test"


class Hints(NamedTuple):
    """What settles a layout that could be read in several ways. `DataConfig` has the others.

    Attributes:
        known: The model's classes. A folder of such a name is a class.
        every_picture: As in `PictureSpec`.
    """

    labels: str = ""
    id_column: str = ""
    label_column: str = ""
    label_pattern: str = ""
    known: tuple[str, ...] = ()
    every_picture: bool = False
    keep_labels: str = ""
    kind: str = "detect"
    missing: str = ""


NO_HINTS = Hints()


class Split(NamedTuple):
    """A labelled split: its own classes, and the way to read it."""

    class_names: tuple[str, ...]
    read: SplitReader


def from_splits(
    place: object, form: str, splits: Mapping[str, Split], test_split: str
) -> StoredSet:
    """Choose among labelled splits, which go by their usual names in lower case."""
    asked = test_split.lower()
    if asked and asked not in splits and (asked := split_named(test_split)) not in splits:
        raise no_such_split(test_split, list(splits), place)
    name = asked or next((name for name in TEST_SPLITS if name in splits), "")
    train, test = splits.get("train"), splits.get(name)
    class_names = train.class_names if train else ()
    return StoredSet(place, class_names, train and train.read, test and test.read, form, name)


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
