"""Limits on the size and shape of what is read. Input past them is refused before it is held."""

from collections.abc import Callable

import numpy as np

from tide_jax.errors import TideError

MOST_TEXT_BYTES = 500_000_000
MOST_VALUES = 200_000_000
"""In a table, a .ts file or the bins of a recording, with their padding."""
MOST_BINS = 5000
"""In a trial of spikes. Each is a tick that training must go back through."""
MOST_MAP_PIXELS = 2048**2
"""In a map on which a route is to be found."""

_LONG, _UNEVEN = 5000, 50


def check_values(count: float, what: object, fix: str) -> None:
    """Refuse more than `MOST_VALUES`."""
    if count > MOST_VALUES:
        raise TideError(f"{what} has {count:,.0f} values, and the limit is {MOST_VALUES:,}. {fix}")


def check_lengths(lengths: np.ndarray, where: Callable[[int], str]) -> None:
    """Refuse sequences so uneven that a batch, padded to the longest, is nearly all padding."""
    if len(lengths) and (longest := lengths.max()) > max(_LONG, _UNEVEN * lengths.mean()):
        raise TideError(
            f"{where(int(lengths.argmax()))} has {longest:,} steps, and the mean is "
            f"{lengths.mean():,.0f}. Above {_LONG:,} steps, the limit is {_UNEVEN} times the mean. "
            "Cut it into shorter pieces, or leave it out."
        )
