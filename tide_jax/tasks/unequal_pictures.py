"""Lists of pictures and masks that differ in size."""

from typing import Any

import numpy as np

from tide_jax.data.arrays import Ragged, as_array, as_numbers
from tide_jax.errors import TideError


def padded_pictures(split: tuple[Any, ...], name: str) -> tuple[tuple[Any, ...], Ragged | None]:
    """Pad such a split to its largest picture, and mask the padding. Any other is left as it is.

    Returns:
        The split, and if it was padded, its pictures as they were, each (row, column, channel).
    """
    if not all(isinstance(x, list | tuple) and len(x) == len(split[0]) > 1 for x in split[:2]):
        return split, None
    shapes, sizes = ([tuple(getattr(x, "shape", ())) for x in part] for part in split[:2])
    # A series with several labels at each step has the same columns in every example.
    are_pictures = {len(x) for x in shapes} == {3} or len({x[1:2] for x in shapes}) > 1
    if not are_pictures or {len(x) for x in sizes} != {2} or len(set(sizes)) == 1:
        return split, None
    pictures = [np.atleast_3d(as_numbers(x, f"the {name} inputs")) for x in split[0]]
    for index, (picture, size) in enumerate(zip(pictures, sizes, strict=True)):
        if picture.shape != (*size, pictures[0].shape[2]) or picture.dtype != pictures[0].dtype:
            raise TideError(
                f"Picture {index} of the {name} set is {picture.dtype} of the shape "
                f"{picture.shape}, and its labels are {size}. Each pixel needs a label, and each "
                "picture the type and the channels of the first."
            )
    masks = split[2] if len(split) == 3 else [np.ones(size, bool) for size in sizes]
    labels, masks = (
        [as_array(x, f"the {name} labels") for x in part] for part in (split[1], masks)
    )
    return tuple(_stacked(part, np.max(sizes, 0)) for part in (pictures, labels, masks)), pictures


def _stacked(arrays: list[np.ndarray], size: np.ndarray) -> np.ndarray:
    dtype = np.result_type(*{x.dtype for x in arrays})
    whole = np.zeros((len(arrays), *size, *arrays[0].shape[2:]), dtype)
    for into, array in zip(whole, arrays, strict=True):
        into[: array.shape[0], : array.shape[1]] = array
    return whole
