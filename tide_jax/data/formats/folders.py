"""A folder of pictures for each class."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path

from tide_jax.data.formats import layout
from tide_jax.data.formats.names import no_classes, split_named
from tide_jax.data.formats.stored import Hints, Split
from tide_jax.data.labels.matching import in_order, match_classes
from tide_jax.data.pictures.decoding import StrPath
from tide_jax.data.pictures.files import images_in, other_files, subfolders, walk_images
from tide_jax.data.sources import FileSource
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn


def find_split(folders: Sequence[Path], hints: Hints, *, allow_empty: bool) -> Split | None:
    """Recognise class folders in these folders, which are the shards of one split."""
    names = [layout.class_name(x) for folder in folders for x in _classes(folder, hints)[1]]
    if not names:
        return None
    return Split(in_order(names), functools.partial(_index, folders, hints, allow_empty))


def index_class_folders(
    folder: StrPath, class_names: Sequence[str], *, allow_empty: bool = True
) -> FileSource:
    """List the pictures in a folder that has a subfolder for each class.

    Args:
        folder: The folder. Pictures may lie at any depth in their class's.
        class_names: The classes, in the order of their labels. Some may have no folder.
        allow_empty: Whether a class's folder may be empty.

    Returns:
        The pictures with their labels, as a source.
    """
    return _index([Path(folder).absolute()], Hints(), allow_empty, class_names)


def _classes(folder: Path, hints: Hints) -> tuple[Path, list[Path], list[Path]]:
    """Return the folder inside any wrappers, its classes, and its other folders of pictures."""
    root = layout.unwrap(folder, hints)[-1]
    return root, *layout.class_folders(root, hints)


def _index(
    folders: Sequence[Path], hints: Hints, allow_empty: bool, class_names: Sequence[str]
) -> FileSource:
    hints = hints._replace(known=tuple(class_names))

    def files(folder: Path) -> Iterator[tuple[str, int]]:
        root, classes, others = _classes(folder, hints)
        _point_out_the_rest(root, classes, others, allow_empty)
        place = {name: i for i, name in enumerate(in_order(map(layout.class_name, classes)))}
        classes.sort(key=lambda path: place[layout.class_name(path)])
        labels = match_classes([layout.class_name(path) for path in classes], class_names, root)
        for path, label in zip(classes, labels.tolist(), strict=True):
            below = walk_images(path) if hints.every_picture else layout.pictures_below(path)
            yield from ((x, label) for x in below)

    source = FileSource(file for folder in folders for file in files(folder))
    if not source:
        raise TideError(
            f"{folders[0]} has no pictures in class folders. Lay it out as CLASS/picture."
        )
    return source


def _point_out_the_rest(
    root: Path, classes: list[Path], others: list[Path], allow_empty: bool
) -> None:
    if loose := next(images_in(root), None):
        warn(f"Pictures outside the class folders are not used, such as {loose}.")
    if unused := [path.name for path in others if not split_named(path.name)]:
        warn(
            f"{', '.join(unused)} in {root} is not taken for a class. "
            "If it is one, set data.labels=folders."
        )
    everything = subfolders(root)
    expected = no_classes([path.name for path in everything])
    for path in sorted(set(everything) - {*classes, *others}):
        if path.name in expected:
            continue
        if other_files(path) or subfolders(path):
            warn(f"{path} has no pictures that can be read, so it is no class.")
        elif not allow_empty:
            raise TideError(f"The class folder {path} has no pictures. Add some or remove it.")
