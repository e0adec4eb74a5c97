"""A set of picture files: its splits, and where each has its labels."""

import collections
import contextlib
import itertools
from pathlib import Path

from tide_jax.data.formats import file_names, folders, label_tables, layout
from tide_jax.data.formats.names import no_classes, split_named, without_numbers
from tide_jax.data.formats.stored import NO_HINTS, Hints, Split, StoredSet, from_splits
from tide_jax.data.labels.matching import is_among
from tide_jax.data.pictures.files import images_in
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

Groups = dict[str, list[Path]]
"""The folders of each split. A set without splits is one group, called ""."""


def find(folder: Path, test_split: str, hints: Hints = NO_HINTS) -> StoredSet | None:
    """Recognise labelled pictures. Without folders for splits, all count as `train`."""
    chain = layout.unwrap(folder, hints)
    root = next((x for x in chain if _ends_in_a_split(x, chain, test_split)), chain[-1])
    groups = _groups(root, test_split, hints)
    splits: dict[str, Split] = {}
    forms = []
    if hints.labels in ("", "folders"):
        for name, members in groups.items():
            if found := _without_tables(members, name in ("", "train"), hints):
                forms.append(found[0])
                splits[name or "train"] = found[1]

        if "class folders" in forms:
            _drop_unsorted(splits, hints)

    if hints.labels != "folders" and not hints.label_pattern:
        inner = [x for members in groups.values() for y in members for x in layout.unwrap(y, hints)]
        beside = [child for x in chain for child in _without_pictures(x)]
        tables = label_tables.find_tables([*chain, *inner, *beside], hints)
        if tables and "class folders" in forms and "train" in splits and not hints.known:
            _refuse_disagreement(tables, groups.get("train") or groups[""], splits["train"], hints)
        unlabelled = {x: members for x, members in groups.items() if (x or "train") not in splits}
        if tables and unlabelled:
            for name, split in _from_tables(tables, unlabelled, hints).items():
                forms.append("pictures labelled by a table")
                splits.setdefault(name, split)
    if not splits:
        return None
    for name in groups.keys() - splits.keys() - {""}:
        warn(f"{groups[name][0]} has no labels, so it is not used.")
    return from_splits(root, " and ".join(dict.fromkeys(forms)), splits, test_split)


def explain_unlabelled(folder: Path) -> str:
    """Say what pictures a folder has, and how to label them; or nothing, if it has none."""
    pictures = list(itertools.islice(layout.pictures_below(folder), 5000))
    if not pictures:
        return ""
    root = layout.unwrap(folder, NO_HINTS)[-1]
    ways = ["a table with data.labels=FILE"]
    pattern = file_names.suggest_pattern([Path(path).name for path in pictures])
    ways.append(f"their names with data.label_pattern='{pattern or 'REGEX'}'")
    if len(others := [path.name for path in layout.class_folders(root, NO_HINTS)[1]]) > 1:
        ways.append(f"the folders {', '.join(others)} as classes with data.labels=folders")
    tables = ", ".join(path.name for path in label_tables.find_tables([folder, root], NO_HINTS))
    return (
        f"It has pictures, such as {pictures[0]}, but no labels{tables and f' in {tables}'}. "
        f"Lay them out as CLASS/picture, or use {', or '.join(ways)}."
    )


def _drop_unsorted(splits: dict[str, Split], hints: Hints) -> None:
    """Keras wants unlabelled pictures in one folder, such as test/unknown, which is no class."""
    if len(splits) < 2:
        return
    classes = (*hints.known, *(splits["train"].class_names if "train" in splits else ()))
    for name, split in list(splits.items()):
        if classes and len(split.class_names) == 1 and not is_among(split.class_names[0], classes):
            warn(
                f"The split {name} has all its pictures in the folder {split.class_names[0]}, "
                "which is none of the classes, so that is not taken for their label."
            )
            del splits[name]


def _ends_in_a_split(folder: Path, chain: list[Path], test_split: str) -> bool:
    """Say whether the next folder down is the set's only split, and no mere wrapper."""
    below = chain[chain.index(folder) + 1 :]
    if not below or not _split_of(below[0], test_split):
        return False
    return not any(_split_of(x, test_split) for x in layout.children(chain[-1]))


def _split_of(folder: Path, test_split: str) -> str:
    asked = folder.name.lower() == test_split.lower() and split_named(folder.name) != "train"
    return test_split.lower() if asked else split_named(folder.name)


def _groups(root: Path, test_split: str, hints: Hints) -> Groups:
    found = layout.picture_folders(root, hints)
    classes, _ = layout.class_folders(root, hints)
    plain = no_classes([child.name for child in found])
    named = collections.defaultdict(list)
    for child in sorted(found, key=lambda child: len(child.name)):
        name = _split_of(child, test_split)
        is_flat = child not in classes or (child.name not in plain and name == test_split.lower())
        if name and (is_flat or layout.holds_folders(child, hints) or _is_imagenet(child)):
            named[name].append(child)
    groups = {name: _shards(members, hints) for name, members in named.items()}
    rest = [x for x in classes if not any(x in members for members in named.values())]
    nested = {name for name, members in groups.items() if layout.holds_folders(members[0], hints)}
    if rest and nested == groups.keys() == {"train"}:
        raise TideError(
            f"Cannot tell whether {groups['train'][0]} is a split or a class like {rest[0].name}.\n"
            f"If a split, set data.test_split={rest[0].name} or point data.dir at it; "
            "if a class, rename it."
        )
    if "train" not in groups and (len(rest) > 1 or not groups or any(images_in(root))):
        groups[""] = [root]
    return groups


def _shards(members: list[Path], hints: Hints) -> list[Path]:
    """Of a split's folders, take the most plainly named, and any that differ only by a number."""
    same = [x for x in members if without_numbers(x.name) == without_numbers(members[0].name)]
    return members[:1] if hints.every_picture else same


def _is_imagenet(folder: Path) -> bool:
    return file_names.of_imagenet([folder], is_training=False) is not None


def _without_tables(
    members: list[Path], is_training: bool, hints: Hints
) -> tuple[str, Split] | None:
    if hints.label_pattern:
        split = file_names.by_pattern(members, hints.label_pattern)
        return split and ("pictures labelled by their names", split)
    if split := folders.find_split(members, hints, allow_empty=not is_training):
        return "class folders", split
    split = file_names.of_imagenet(members, is_training=is_training)
    return split and ("pictures with ImageNet's names", split)


def _without_pictures(folder: Path) -> list[Path]:
    """List the subfolders that may hold tables."""
    found = layout.children(folder)
    return [x for x in found if x.name in no_classes([x.name]) or not layout.holds_pictures(x)]


def _from_tables(tables: list[Path], groups: Groups, hints: Hints) -> dict[str, Split]:
    pictures = {
        path: name
        for name in sorted(groups)  # The whole set comes first, and its splits then overrule it.
        for folder in groups[name]
        for path in layout.pictures_below(folder)
    }
    labels = label_tables.read_labels(tables, pictures, hints)
    labelled = {path for split in labels.values() for path in split}
    used = {pictures[path] for path in labelled}
    if unused := [path for path, name in pictures.items() if name in used and path not in labelled]:
        warn(f"{len(unused):,} pictures have no label, and are not used, such as {unused[0]}.")
    return {name: file_names.labelled_files(x, tables[0].parent) for name, x in labels.items()}


def _refuse_disagreement(
    tables: list[Path], members: list[Path], split: Split, hints: Hints
) -> None:
    """Folders may be patients or batches, with the classes in a table."""
    folder_of = {
        path: child
        for member in members
        for child in layout.class_folders(layout.unwrap(member, hints)[-1], hints)[0]
        for path in layout.pictures_below(child)
    }
    pictures = dict.fromkeys(folder_of, "")
    for table in tables:
        labels = {}
        with contextlib.suppress(TideError):
            labels = label_tables.read_labels([table], pictures, hints, quiet=True).get("train", {})
        pairs = {(folder_of[path], label) for path, label in labels.items()}
        if len(pairs) > len({folder for folder, _ in pairs}) and 2 * len(pairs) <= len(labels):
            raise TideError(
                f"The folders, such as {split.class_names[0]}, and {table} give the pictures "
                f"different classes.\nChoose with data.labels=folders or data.labels={table}."
            )
