"""What the name of a folder or a file says of its part in a set."""

import re
from collections.abc import Sequence

TRAIN_SPLITS = ("train", "training")
TEST_SPLITS = ("test", "testing", "val", "valid", "validation", "eval", "dev")
"""In order of preference."""

_SPLITS = {*TRAIN_SPLITS, *TEST_SPLITS, "trainval"}
_PICTURES = {"images", "imgs", "jpegimages", "image", "img", "jpg", "jpeg", "png", "data"}
_ANNOTATIONS = {
    *("annotations", "masks", "labels", "segmentations", "trimaps", "metadata", "meta"),
    *("groundtruth", "imagesets", "unlabeled", "unlabelled", "thumbnails"),
    *("annotation", "mask", "label", "segmentation", "gt"),
}
_FILLERS = {"set", "split", "part", "dataset", "files"}
_STRUCTURE = _SPLITS | _PICTURES | _ANNOTATIONS | _FILLERS
_COULD_BE_A_CLASS = {
    *("train", "training", "val", "valid", "eval", "dev"),
    *("image", "img", "jpg", "jpeg", "png", "data", "mask", "label", "meta", "gt"),
    *_FILLERS,
}


def words(name: str) -> list[str]:
    """Split `seg_train`, `trainLabels` or `Test Set 2` into words, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return re.findall(r"[^\W\d_]+", re.sub(r"(ground|image)[ _-](truth|sets)", r"\1\2", spaced))


def split_named(name: str) -> str:
    """Return "train", one of `TEST_SPLITS`, or "" for a name with none or with both kinds."""
    found = words(name.replace("t10k", "test"))
    is_train = not {*TRAIN_SPLITS, "trainval"}.isdisjoint(found)
    test = next((split for split in TEST_SPLITS if split in found), "")
    if is_train and test.startswith("test"):
        return ""
    return "train" if is_train else test


def no_classes(names: Sequence[str]) -> set[str]:
    """Return those among a folder's subfolders whose names give only their part in the set.

    `train_images` does. So do `seg_train` and `seg_test` together, but not `mask` and `no_mask`.
    A word such as `train` or `mask`, which might be a class, counts only in such company.
    """
    parts = {name: set(words(name)) for name in names}
    others = {name: frozenset(found - _STRUCTURE) for name, found in parts.items()}
    if len(set(others.values())) == 1 and all(x & _STRUCTURE - _FILLERS for x in parts.values()):
        return set(names) if len(names) > 1 or not any(others.values()) else set()
    in_classes = {word for name in names if others[name] for word in parts[name]}
    plain = {name for name in names if parts[name] and not others[name]}
    paired = {"train", "test"} <= {split_named(name) for name in plain}
    return {
        name
        for name in plain
        if (paired and split_named(name)) or not parts[name] <= _COULD_BE_A_CLASS | in_classes
    }


def annotation_folders(names: Sequence[str]) -> set[str]:
    """Return those among a folder's subfolders that hold masks or annotations."""
    return {name for name in no_classes(names) if _ANNOTATIONS.intersection(words(name))}


def without_numbers(name: str) -> str:
    """Return what the shards of one thing have in common."""
    return re.sub(r"\d+", "", name)
