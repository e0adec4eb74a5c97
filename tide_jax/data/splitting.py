"""Cut a seeded share from a source."""

import numpy as np

from tide_jax.data.sources import Source, Subset
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn


def split_off(source: Source, share: float, seed: int) -> tuple[Subset, Subset]:
    """Return the rest of a source, and a share of it.

    Where labels are known, each class gives its share: at least one example, and never its last.
    """
    if len(source) < 2:
        raise TideError("One example is too few to set a share aside. Add more.")
    labels = source.labels
    groups = np.zeros(len(source), int) if labels is None or labels.ndim > 1 else labels
    groups = np.unique(groups, return_inverse=True)[1]
    if np.bincount(groups).max() == 1:
        warn(
            "Each class has one image, so training never sees the classes that are set aside. "
            "data.holdout_share=0 trains and scores on all images."
        )
        groups = np.zeros_like(groups)

    shuffled = np.random.default_rng(seed).permutation(len(source))
    by_group = shuffled[np.argsort(groups[shuffled], kind="stable")]
    chosen = np.zeros(len(source), bool)
    for members in np.split(by_group, np.bincount(groups).cumsum()):
        chosen[members[: min(max(1, round(share * len(members))), len(members) - 1)]] = True
    return Subset(source, np.flatnonzero(~chosen)), Subset(source, np.flatnonzero(chosen))
