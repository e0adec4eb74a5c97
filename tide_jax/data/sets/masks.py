"""Pictures with a mask for each, in two folders side by side, such as images/ and masks/."""

from pathlib import Path

import numpy as np
from PIL import Image

from tide_jax.data.formats.names import split_named, words
from tide_jax.data.limits import check_values
from tide_jax.data.pictures.decoding import read_image
from tide_jax.data.pictures.files import images_in, subfolders
from tide_jax.errors import TideError

AS_MASKS = "For pictures with masks, use --config=sheet."

_MASK_WORDS = {"mask", "masks", "label", "labels", "annotations", "segmentations", "seg", "gt"}

Pair = tuple[Path, Path]


def find_pairs(folder: Path) -> dict[str, list[Pair]]:
    """Return the pictures and their masks, by the word in their split's name, or by ""."""
    inner = {split_named(x.name): x for x in subfolders(folder) if split_named(x.name)}
    found = {split: _pairs_in(place) for split, place in ({"": folder} | inner).items()}
    return {split: pairs for split, pairs in found.items() if pairs}


def read_pairs(pairs: list[Pair]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the pictures, each (row, column, 3), and their masks, each (row, column).

    A mask's number is a grey level, a place in its palette, or a colour as 0xRRGGBB.
    """
    pictures, masks, room = [], [], np.zeros(3, int)
    for picture, mask in pairs:
        pictures.append(read_image(picture, 3))
        room = np.maximum(room, pictures[-1].shape)
        check_values(len(pairs) * room.prod(), picture.parent, "Give from_arrays a memory map.")
        masks.append(_read_mask(mask))
        if masks[-1].shape != pictures[-1].shape[:2]:
            sizes = ("{1}×{0}".format(*x[-1].shape) for x in (masks, pictures))
            raise TideError(f"{mask} is {next(sizes)}, and its picture is {next(sizes)}.")
    return pictures, masks


def _pairs_in(folder: Path) -> list[Pair]:
    """A class of photographs may be called "mask" too, but its files have names of their own."""
    folders = subfolders(folder)
    marked = [x for x in folders if _MASK_WORDS.intersection(words(x.name))]
    others = [x for x in folders if x not in marked and any(images_in(x))]
    if len(marked) != 1 or len(others) != 1 or set(words(others[0].name)) & {"no", "without"}:
        return []
    masks = {_stem(x): x for x in images_in(marked[0])}
    pictures = {_stem(x): x for x in images_in(others[0])}
    if 2 * len(masks.keys() & pictures.keys()) <= len(pictures):
        return []
    for stem in sorted(masks.keys() ^ pictures.keys()):
        lone, place = (masks[stem], others[0]) if stem in masks else (pictures[stem], marked[0])
        raise TideError(f"{lone} has no file of its name in {place}. {AS_MASKS}")
    return [(pictures[stem], masks[stem]) for stem in pictures]


def _stem(path: Path) -> str:
    plain = path.stem.lower()
    return next((plain[: -len(x) - 1] for x in _MASK_WORDS if plain.endswith(f"_{x}")), plain)


def _read_mask(path: Path) -> np.ndarray:
    try:
        with Image.open(path) as image:
            if image.format == "JPEG":
                raise TideError(f"{path} is a JPEG, which blurs a mask's classes. Save it as PNG.")
            is_plain = len(image.getbands()) == 1
            values = np.asarray(image if is_plain else image.convert("RGB"), np.int32)
    except OSError as error:
        raise TideError(f"Cannot read {path}: {error}.") from None
    if is_plain:
        return values
    return np.where(np.ptp(values, axis=-1) == 0, values[..., 0], values @ [65536, 256, 1])
