"""Cut a seeded share from a source, and find it again when examples have come and gone."""

import base64
import hashlib

import numpy as np

from tide_jax.data.sources import ArraySource, Indices, Source, Subset
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_KEY_BYTES, _CHECKSUM_BYTES = 5, 4  # Nine bytes in all, which base64 need not pad.
_DRAWS = 50


def split_off(source: Source, share: float, seed: int) -> tuple[Subset, Subset]:
    """Return the rest of a source, and a share of it, chosen by position.

    Where classes are known the split is stratified, and each keeps an example on each side. Where
    the source has groups, each group goes whole to one side.
    """
    if source.groups is not None:
        return _parts(source, _whole_groups(source, source.groups, share, seed))
    order = np.random.default_rng(seed).permutation(len(source))
    return _parts(source, _first_of_each_class(source, order, share))


def split_indices(strata: Indices, share: float, seed: int) -> tuple[Indices, Indices]:
    """Do as `split_off` for examples of these classes, which are not yet in a source."""
    rest, aside = split_off(ArraySource(strata, strata), share, seed)
    return rest.indices, aside.indices


def check_some_is_left(holdout_share: float) -> None:
    """Refuse a new run whose whole set would only be scored."""
    if holdout_share == 1:
        raise TideError("data.holdout_share=1 leaves nothing to train on. Lower it.")


def set_aside(source: Source, share: float, seed: int) -> tuple[Subset, Subset, str | None]:
    """Do as `split_off`, and also return a record of the share, if its examples have keys.

    The choice follows from the keys, so a set that has grown gives nearly the same share.
    """
    if source.key(0) is None:
        return *split_off(source, share, seed), None
    ranks = [_digest(source, index, str(seed)) for index in range(len(source))]
    chosen = _first_of_each_class(source, np.argsort(np.array(ranks), kind="stable"), share)
    record = record_of(source, np.flatnonzero(chosen))
    rest, aside = find_again(source, record)
    return (rest, aside, record) if rest else (*split_off(source, share, seed), None)  # All alike.


def record_of(source: Source, indices: Indices) -> str:
    """List some examples for `find_again`: base64 of a digest of each key, then its checksum.

    Records can be joined with `+`.
    """
    marks = sorted(_digest(source, i) + _checksum(source, i) for i in indices.tolist())
    return base64.b64encode(b"".join(marks)).decode()


def find_again(source: Source, record: str) -> tuple[Subset, Subset]:
    """Return the rest of a source, and those of its examples that a record lists."""
    packed, size = base64.b64decode(record), _KEY_BYTES + _CHECKSUM_BYTES
    marks = {packed[start : start + size] for start in range(0, len(packed), size)}
    keys = {mark[:_KEY_BYTES] for mark in marks}

    def is_listed(index: int) -> bool:
        key = _digest(source, index)
        return key in keys and key + _checksum(source, index) in marks

    return _parts(source, np.fromiter(map(is_listed, range(len(source))), bool))


def _first_of_each_class(source: Source, order: Indices, share: float) -> np.ndarray:
    if len(source) < 2:
        raise TideError("One example is too few to set a share aside. Add more.")
    groups = _classes(source)
    if np.bincount(groups).max() == 1:
        warn(
            "Each class has one image, so training never sees the classes that are set aside. "
            "data.holdout_share=0 trains and scores on all images."
        )
        groups = np.zeros_like(groups)

    by_group = order[np.argsort(groups[order], kind="stable")]
    chosen = np.zeros(len(source), bool)
    for members in np.split(by_group, np.bincount(groups).cumsum()):
        chosen[members[: min(max(1, round(share * len(members))), len(members) - 1)]] = True
    return chosen


def _whole_groups(source: Source, groups: Indices, share: float, seed: int) -> np.ndarray:
    """Of some random choices of groups, mark the one that is nearest to each class's share."""
    groups, classes = np.unique(groups, return_inverse=True)[1], _classes(source)
    sizes, totals = np.bincount(groups), np.bincount(classes)
    if len(sizes) < 2:
        raise TideError("All examples are in one group, so none can be held out. Pass test=...")

    def draw(random: np.random.Generator) -> np.ndarray:
        order = random.permutation(len(sizes))
        count = 1 + np.abs(sizes[order].cumsum()[:-1] - share * len(source)).argmin()
        return np.isin(groups, order[:count])

    def misfit(chosen: np.ndarray) -> tuple[int, float]:
        shares = np.bincount(classes[chosen], minlength=len(totals)) / totals
        return int((shares == 1).sum()), np.abs(shares - share).sum()

    random = np.random.default_rng(seed)
    return min((draw(random) for _ in range(_DRAWS)), key=misfit)


def _classes(source: Source) -> Indices:
    """Number each example's class; without one class for each, all are alike."""
    labels = source.labels
    if labels is None or labels.ndim > 1 or labels.dtype.kind == "f":
        return np.zeros(len(source), int)
    return np.unique(labels, return_inverse=True)[1]


def _parts(source: Source, chosen: np.ndarray) -> tuple[Subset, Subset]:
    return Subset(source, np.flatnonzero(~chosen)), Subset(source, np.flatnonzero(chosen))


def _digest(source: Source, index: int, salt: str = "") -> bytes:
    content = salt.encode() + b"/" + (source.key(index) or b"")
    return hashlib.blake2b(content, digest_size=_KEY_BYTES).digest()


def _checksum(source: Source, index: int) -> bytes:
    return source.checksum(index).to_bytes(_CHECKSUM_BYTES)
