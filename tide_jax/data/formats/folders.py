"""A folder of pictures for each class, with or without a folder for each split."""

import functools
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tide_jax.data.class_names import imagenet_wnids
from tide_jax.data.files import images_in, subfolders, walk_images
from tide_jax.data.formats.stored import (
    TEST_SPLITS,
    TRAIN_SPLITS,
    SplitReader,
    StoredSet,
    no_such_split,
)
from tide_jax.data.images import StrPath
from tide_jax.data.labels import match_classes
from tide_jax.data.sources import FileSource
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_IMAGENET_VALIDATION_FILE = re.compile(r"ILSVRC2012_val_(000[0-4]\d{4}|00050000)")


def find(folder: Path, test_split: str) -> StoredSet | None:
    """Recognise split folders or, failing that, bare class folders, which count as `train`."""
    children, splits = subfolders(folder), _splits(folder, test_split)
    if _is_wrapper(folder) and (not splits or _splits(children[0], test_split)):
        return find(children[0], test_split)

    trains = _named(splits, TRAIN_SPLITS)
    if test_split:
        tests = [child for child in splits if child.name.lower() == test_split.lower()]
        if not tests:
            raise no_such_split(test_split, [child.name for child in splits], folder)
    else:
        tests = _named((child for child in splits if child not in trains), TEST_SPLITS)
    train, test = next(iter(trains), None), next(iter(tests), None)

    if not train and not test:
        if not any(any(walk_images(child)) for child in children):
            return None
        return StoredSet(folder, _class_names(folder), _train_reader(folder), None)
    if train and not test:
        _check_unused(train, [child for child in children if child != train])
    return StoredSet(
        folder,
        _class_names(train) if train else (),
        _train_reader(train) if train else None,
        splits[test] if test else None,
    )


def index_class_folders(
    folder: StrPath, class_names: Sequence[str], *, allow_empty: bool = True
) -> FileSource:
    """List the pictures, at any depth, of each class folder, labelled by `class_names`.

    Classes may be missing, and with `allow_empty` their folders may be empty.
    """
    root = Path(folder).absolute()
    classes = _class_folders(root)
    labels = match_classes([name for name, _ in classes], class_names, root)
    if loose := next(images_in(root), None):
        warn(f"Pictures outside the class folders are not used, such as {loose}.")

    def files() -> Iterator[tuple[str, int]]:
        for (_, path), label in zip(classes, labels.tolist(), strict=True):
            if not allow_empty and not any(walk_images(path)):
                raise TideError(f"The class folder {path} has no pictures. Add some or remove it.")
            yield from ((image, label) for image in walk_images(path))

    source = FileSource(files())
    if not source:
        raise TideError(f"{root} has no pictures in class folders. Lay it out as CLASS/picture.")
    return source


def _class_folders(folder: Path) -> list[tuple[str, Path]]:
    """Name the classes alike on every system, and sort them: numbers as numbers."""
    while _is_wrapper(folder):
        [folder] = subfolders(folder)
    classes = sorted(
        (
            unicodedata.normalize("NFC", os.fsencode(path.name).decode(errors="backslashreplace")),
            path,
        )
        for path in subfolders(folder)
    )
    if all(name.isdecimal() for name, _ in classes):
        classes.sort(key=lambda named: int(named[0]))
    return classes


def _class_names(folder: Path) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name, _ in _class_folders(folder)))


def _is_wrapper(folder: Path) -> bool:
    """Say whether a folder holds just one other, which is no class. Unpacking makes these."""
    children = subfolders(folder)
    return len(children) == 1 and _holds_classes(children[0])


def _holds_classes(folder: Path) -> bool:
    """Tell a split called `train` from a class of that name, which has mostly pictures."""
    children = subfolders(folder)
    return bool(children) and sum(1 for _ in images_in(folder)) <= len(children)


def _named(folders: Iterable[Path], names: Sequence[str]) -> list[Path]:
    """Select by the words in a folder's name, best first: `Train`, and `seg_train`, is `train`."""
    words = {folder: re.findall("[a-z]+", folder.name.lower()) for folder in folders}
    plainest_first = sorted(words, key=lambda folder: len(folder.name))
    return [folder for name in names for folder in plainest_first if name in words[folder]]


def _train_reader(folder: Path) -> SplitReader:
    return functools.partial(index_class_folders, folder, allow_empty=False)


def _splits(folder: Path, test_split: str) -> dict[Path, SplitReader]:
    """Return the subfolders that have a split's name and labelled pictures."""
    children = subfolders(folder)
    candidates = _named(children, TRAIN_SPLITS + TEST_SPLITS)
    candidates += [child for child in children if child.name.lower() == test_split.lower()]
    return {child: reader for child in candidates if (reader := _split_reader(child))}


def _split_reader(folder: Path) -> SplitReader | None:
    if _holds_classes(folder):
        return functools.partial(index_class_folders, folder)
    first = next(images_in(folder), None)
    if first and _IMAGENET_VALIDATION_FILE.fullmatch(first.stem):
        return functools.partial(_index_imagenet_validation, folder)
    return None


def _index_imagenet_validation(folder: Path, class_names: Sequence[str]) -> FileSource:
    """Label ImageNet's validation images as they are published: in one folder, by number."""
    labels = match_classes(imagenet_wnids("validation_labels.txt"), class_names, folder)
    names = ((path, _IMAGENET_VALIDATION_FILE.fullmatch(path.stem)) for path in images_in(folder))
    return FileSource((path, labels[int(match[1]) - 1]) for path, match in names if match)


def _check_unused(train: Path, siblings: list[Path]) -> None:
    """With no test split beside it, `train` may yet be a class with subfolders."""
    for sibling in (folder for folder in siblings if any(walk_images(folder))):
        if not _named([sibling], TEST_SPLITS):
            raise TideError(
                f"Cannot tell whether {train} is a split or a class like {sibling.name}.\n"
                f"If a split, set data.test_split={sibling.name} or point data.dir at it; "
                "if a class, rename it."
            )
        warn(f"{sibling} has no class folders, so it cannot be scored.")
