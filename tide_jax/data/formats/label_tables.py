"""Labels in tables beside the pictures."""

import collections
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tide_jax.data.formats.columns import LabelTable, NoLabels, read_label_table
from tide_jax.data.formats.label_values import name_labels
from tide_jax.data.formats.names import split_named, words
from tide_jax.data.formats.picture_index import PictureIndex
from tide_jax.data.formats.stored import Hints
from tide_jax.data.labels.rule import one_spelling
from tide_jax.data.pictures.files import other_files
from tide_jax.data.storage.tables import suffix_of
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

Labels = dict[str, dict[str, str]]
"""For each split, each picture's label by its path."""

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".jsonl", ".ndjson")
_NOT_LABELS = {"submission", "predictions", "readme", "license", "licence"}
_MOST_IN_A_FOLDER = 20  # More are the annotations of single pictures.


def find_tables(folders: Sequence[Path], hints: Hints) -> list[Path]:
    """Return the tables that `data.labels` names, or else those in these folders."""
    if hints.labels:
        return [_named_table(name.strip(), folders[0]) for name in hints.labels.split(",")]
    tables = []
    for folder in dict.fromkeys(folders):
        found = [path for path in other_files(folder) if suffix_of(path) in _SUFFIXES]
        if len(found) <= _MOST_IN_A_FOLDER:
            tables += [path for path in found if _NOT_LABELS.isdisjoint(words(path.name))]
    return tables


def read_labels(
    tables: Sequence[Path], pictures: Mapping[str, str], hints: Hints, *, quiet: bool = False
) -> Labels:
    """Label pictures, each given with the split of its folder or "".

    A picture's split is that of its row, or else of its table's name, or else of its folder.
    """
    index = PictureIndex(pictures)
    labels: Labels = collections.defaultdict(dict)
    refusals = []
    for path in tables:
        try:
            if table := read_label_table(path, index, hints):
                missing = _add_rows(table, index, pictures, labels, hints, quiet)
                if missing and not quiet:
                    warn(
                        f"{len(missing):,} rows of {path} name no picture that is here, "
                        f"such as {missing[0]}. They are not used."
                    )
            elif hints.labels or hints.id_column:
                where = f"its column {hints.id_column!r}" if hints.id_column else "any column"
                raise NoLabels(f"{path} names none of the pictures in {where}.")
        except NoLabels as refusal:
            refusals.append(refusal)
    found = {split: x for split, x in labels.items() if set(x.values()) - {"-1"}}
    if refusals and not found:
        raise refusals[0]
    return _one_spelling(found)


def _named_table(name: str, root: Path) -> Path:
    for path in (root / Path(name).expanduser(), Path(name).absolute()):
        if path.is_file():
            return path
    raise TideError(f"data.labels={name} is no file, in {root} or in the current folder.")


def _add_rows(
    table: LabelTable,
    index: PictureIndex,
    pictures: Mapping[str, str],
    labels: Labels,
    hints: Hints,
    quiet: bool,
) -> list[str]:
    """Add a table's labels, and return the rows whose pictures are absent."""
    missing, own_split = [], split_named(table.path.name)
    columns = (table.cells(table.ids), table.labels(hints.label_column), table.splits())
    lines = (line for line, _ in table.rows)
    rows = [row for row in zip(lines, *columns, strict=True) if row[1]]
    classes = name_labels([x[2] for x in rows], hints, table.path, [x[0] for x in rows], quiet)
    for (line, name, _, split), label in zip(rows, classes, strict=True):
        if label is None:
            continue
        place, split = f"{table.path}, line {line}", split or own_split
        if not (path := _choose(index.find(name), split, table.path, pictures, f"{place}: {name}")):
            missing.append(f"{name!r} on line {line}")
            continue
        if (other := labels[split or pictures[path] or "train"].setdefault(path, label)) != label:
            raise TideError(
                f"{place} labels {name} as {label!r}, and an earlier row as {other!r}.\n"
                "A picture has one label. If the tables differ, name one with data.labels."
            )
    return missing


def _choose(
    found: list[str], split: str, table: Path, pictures: Mapping[str, str], what: str
) -> str | None:
    """Of pictures with one name, take that of the row's split, or that beside the table."""
    for fits in (
        lambda path: pictures[path] == split,
        lambda path: Path(path).is_relative_to(table.parent),
        lambda path: pictures[path] == "train",
    ):
        if len(found) > 1:
            found = list(filter(fits, found)) or found
    if len(found) > 1:
        raise TideError(f"{what} could be {found[0]} or {found[1]}. Give its folder in the table.")
    # A training row whose picture is gone must not take the test picture of that name.
    if found and split == "train" and pictures[found[0]] not in ("", "train"):
        return None
    return found[0] if found else None


def _one_spelling(labels: Labels) -> Labels:
    """Take `cat` and `Cat` for one class, by the rule of all labels."""
    given = [label for split in labels.values() for label in split.values()]
    spelling = dict(zip(given, one_spelling(np.array(given, object)), strict=True))
    return {name: {k: spelling[x] for k, x in split.items()} for name, split in labels.items()}
