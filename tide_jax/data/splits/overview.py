"""What a set holds, and what may be wrong with it, before anything is trained on it."""

import hashlib
from collections.abc import Callable, Hashable

import numpy as np

from tide_jax.data.pictures.decoding import BrokenImageError
from tide_jax.data.sources import GeneratedSource, Source
from tide_jax.data.spec import UNGRADED, Spec
from tide_jax.data.splits.identity import MOST_SEARCHED, is_in_arrays, whole_marks
from tide_jax.data.splits.sampling import sample_images

_SAMPLED = 64
_FLAT = 0.02
"""A spread under this share of the set's deviation is no signal."""


def count_labels(source: Source, info: Spec) -> list[int] | None:
    """Return how often each class occurs, if that is known without reading the examples."""
    if source.labels is None or not info.class_names:
        return None
    labels = source.labels[source.labels != UNGRADED]
    return np.bincount(labels, minlength=len(info.class_names)).tolist()


def constant_inputs(train: Source, info: Spec) -> str:
    """Return a warning if the model would see nearly the same in every example, or nothing."""
    info = info.fitting(train.lengths)
    inputs = [info.normalise(info.prepare(x)) for x in sample_images(train, _SAMPLED)]
    if len(inputs) < 2:
        return ""
    if np.std(np.nan_to_num(inputs), axis=0, dtype=float).max() < _FLAT:
        return (
            f"The {info.noun} are nearly all the same as the model sees them, so it can learn "
            "nothing. Look at them with tide data."
        )
    if info.kind != "images":
        return ""
    if (blank := np.mean([np.ptp(x, axis=(-3, -2)).max() < _FLAT for x in inputs])) > 0.5:
        return (
            f"{blank:.0%} of the images are nearly constant as the model sees them. "
            "Look at them with tide data."
        )
    return ""


def find_in_training(train: Source, test: Source, *, thorough: bool = False) -> list[int]:
    """Return the test examples that training has too.

    Examples in memory, or any if `thorough`, are compared by their values. Otherwise files are
    compared by their bytes, unless there are very many, or the examples are no files.
    """
    if isinstance(train, GeneratedSource):
        return []
    if train.is_exact and test.is_exact:
        keys = set(map(train.key, range(len(train))))
        return [index for index in range(len(test)) if test.key(index) in keys]
    if is_in_arrays(train) and is_in_arrays(test):
        return np.flatnonzero(np.isin(whole_marks(test), whole_marks(train))).tolist()
    if thorough or (train.in_memory and test.in_memory):
        mark = _values
    elif len(train) <= MOST_SEARCHED and train.key(0) is not None and test.key(0) is not None:
        mark = _bytes
    else:
        return []
    trained = {mark(train, index): index for index in range(len(train))}
    twins = ((index, trained.get(x)) for index in range(len(test)) if (x := mark(test, index)))
    # A checksum is short, so among many files some agree by chance.
    return [i for i, j in twins if j is not None and _values(test, i) == _values(train, j)]


def find_broken(source: Source, advance: Callable[[], object] = lambda: None) -> list[str]:
    """Read every example, and return what is wrong with those that cannot be read."""
    broken = []
    for index in range(len(source)):
        try:
            source[index]
        except BrokenImageError as error:
            broken.append(str(error))
        advance()
    return broken


def _values(source: Source, index: int) -> Hashable:
    try:
        values = np.ascontiguousarray(source[index][0])
    except BrokenImageError:
        return None
    return values.shape, hashlib.blake2b(values.tobytes(), digest_size=16).digest()


def _bytes(source: Source, index: int) -> Hashable:
    return source.checksum(index) or None
