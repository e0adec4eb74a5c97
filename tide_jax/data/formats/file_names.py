"""Labels in the pictures' own names: by the user's pattern, or as ImageNet has them."""

import functools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from tide_jax.data.formats.layout import pictures_below
from tide_jax.data.formats.stored import Split
from tide_jax.data.labels.matching import in_order, match_classes
from tide_jax.data.labels.names import imagenet_wnids
from tide_jax.data.sources import FileSource, Source
from tide_jax.errors import TideError
from tide_jax.runtime.console import note, warn

_IMAGENET_FILE = re.compile(
    r"(?:(?P<wnid>n\d{8})_\d+|ILSVRC2012_val_(?P<number>(?!0{8})000[0-4]\d{4}|00050000))"
    r"(?:_(?P<suffix>n\d{8}))?\.\w+"
)
_USUAL_PATTERNS = (r"^([A-Za-z]+)", r"^(.+)_\d+\.", r"_([^_.]+)\.\w+$")


def labelled_files(labels: Mapping[str, str], place: object) -> Split:
    """Return the split of these files, each with the name of its class."""
    own = in_order(labels.values())

    def read(class_names: Sequence[str]) -> Source:
        numbers = dict(zip(own, match_classes(own, class_names, place).tolist(), strict=True))
        return FileSource((path, numbers[labels[path]]) for path in sorted(labels))

    return Split(own, read)


def by_pattern(folders: Sequence[Path], pattern: str) -> Split | None:
    """Label pictures by a pattern's group. One with a / sees the path below the split's folder."""
    labels, unmatched = {}, []
    for folder in folders:
        for path in pictures_below(folder):
            name = os.path.relpath(path, folder) if "/" in pattern else Path(path).name
            if (match := re.search(pattern, name.replace(os.sep, "/"))) and match[1]:
                labels[path] = match[1]
            else:
                unmatched.append(name)
    if labels and unmatched:
        warn(
            f"data.label_pattern finds no label in {len(unmatched):,} pictures of {folders[0]}, "
            f"such as {unmatched[0]}. They are not used."
        )
    return labelled_files(labels, folders[0]) if labels else None


def suggest_pattern(names: Sequence[str]) -> str:
    """Return a pattern that would sort these file names into a few classes, if a usual one does."""
    for pattern in _USUAL_PATTERNS:
        found = [match[1] for name in names if (match := re.search(pattern, name))]
        if len(found) == len(names) and 1 < len(set(found)) <= len(names) // 2:
            return pattern
    return ""


def of_imagenet(folders: Sequence[Path], *, is_training: bool) -> Split | None:
    """Recognise ImageNet's pictures in flat folders. A test split may have classes to leave out."""
    first = next(pictures_below(folders[0]), "")
    if not _IMAGENET_FILE.fullmatch(Path(first).name):
        return None

    @functools.cache
    def labels() -> dict[str, str]:
        return dict(_wnids(path for folder in folders for path in pictures_below(folder)))

    def read(class_names: Sequence[str]) -> Source:
        known = set(class_names)
        kept = {path: wnid for path, wnid in labels().items() if wnid in known}
        if not kept and any(re.fullmatch(r"n\d{8}", name) for name in known):
            raise TideError(f"{folders[0]} has no picture of the model's classes.")
        if 0 < len(kept) < len(labels()):
            note(f"The model's classes have {len(kept):,} of the pictures in {folders[0]}.")
        return labelled_files(kept or labels(), folders[0]).read(class_names)

    return Split(in_order(labels().values()) if is_training else (), read)


def _wnids(paths: Iterable[str]) -> Iterable[tuple[str, str]]:
    by_number = imagenet_wnids("validation_labels.txt")
    for path in paths:
        if match := _IMAGENET_FILE.fullmatch(path.rpartition(os.sep)[2]):
            yield path, match["suffix"] or match["wnid"] or by_number[int(match["number"]) - 1]
