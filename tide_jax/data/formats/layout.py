"""Finding the way among a set's folders: wrappers, archives, annotations and classes."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from tide_jax.data.formats.names import annotation_folders, no_classes, split_named
from tide_jax.data.formats.stored import Hints
from tide_jax.data.labels.matching import simplify
from tide_jax.data.pictures.files import has_images, images_in, other_files, subfolders, walk_images
from tide_jax.data.storage.archives import is_archive, unpack


def children(folder: Path) -> list[Path]:
    """List a folder's subfolders, and its archives as folders unless they are unpacked already."""
    found, archives = subfolders(folder), list(filter(is_archive, other_files(folder)))
    if archives and has_images(folder):
        splits = {split_named(child.name) for child in found}
        archives = [
            x for x in archives if splits - {""} and split_named(x.name) not in {"", *splits}
        ]
    return found + [unpack(archive) for archive in archives]


def holds_pictures(folder: Path) -> bool:
    """Say whether there is a picture at any depth, even in an archive."""
    return any(pictures_below(folder))


def pictures_below(folder: Path) -> Iterator[str]:
    """Yield the pictures at any depth, but for masks and annotations."""
    skipped: dict[Path, set[str]] = {}

    def is_annotations(path: Path) -> bool:
        if path.parent not in skipped:
            names = [child.name for child in subfolders(path.parent)]
            skipped[path.parent] = annotation_folders(names)
        return path.name in skipped[path.parent]

    found = walk_images(folder, skip=is_annotations)
    if first := next(found, None):
        yield first
        yield from found
        return
    for child in children(folder):
        if not child.is_symlink() and not (child.parent == folder and is_annotations(child)):
            yield from pictures_below(child)


def class_name(folder: Path) -> str:
    """Name a class alike on every system."""
    return unicodedata.normalize("NFC", os.fsencode(folder.name).decode(errors="backslashreplace"))


def picture_folders(folder: Path, hints: Hints) -> list[Path]:
    """List the subfolders that hold pictures other than masks."""
    found = children(folder)
    aside = annotation_folders([child.name for child in found])
    kept = [x for x in found if x.name not in aside or _asked_for(x, hints)]
    return [child for child in kept if holds_pictures(child)]


def unwrap(folder: Path, hints: Hints) -> list[Path]:
    """Return a folder, then each one below it that has all the pictures in folders of its own."""
    chain = [folder]
    while len(inner := picture_folders(chain[-1], hints)) == 1 and holds_folders(inner[0], hints):
        if _is_known(inner[0], hints) or inner[0].resolve() in map(Path.resolve, chain):
            break
        chain.append(inner[0])
    return chain


def holds_folders(folder: Path, hints: Hints) -> bool:
    """Tell a wrapper or a split from a class, which has mostly pictures."""
    inner = picture_folders(folder, hints)
    return bool(inner) and sum(1 for _ in images_in(folder)) <= len(inner)


def class_folders(folder: Path, hints: Hints) -> tuple[list[Path], list[Path]]:
    """Sort a folder's subfolders with pictures into the classes, and the others."""
    found = [child for child in children(folder) if holds_pictures(child)]
    doubtful = no_classes([child.name for child in found])
    others = [x for x in found if x.name in doubtful and not _asked_for(x, hints)]
    return [child for child in found if child not in others], others


def _asked_for(folder: Path, hints: Hints) -> bool:
    return hints.labels == "folders" or _is_known(folder, hints)


def _is_known(folder: Path, hints: Hints) -> bool:
    return simplify(class_name(folder)) in set(map(simplify, hints.known)) - {""}
