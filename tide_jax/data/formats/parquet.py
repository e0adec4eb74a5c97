"""Parquet files as Hugging Face writes them: a column of encoded pictures, and one of labels.

A row cannot be read without its whole group, so the pictures are copied once into a plain file.
"""

import functools
import io
import json
import re
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.data.cache import unpacked
from tide_jax.data.formats.columns import LABEL_NAMES, find_column
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.stored import Hints, Split
from tide_jax.data.images import AS_SHOWN, Pixels, Reading, decode
from tide_jax.data.labels import check_labels, in_order, match_classes, simplify
from tide_jax.data.sources import Indices, Source, Subset
from tide_jax.errors import TideError
from tide_jax.runtime.console import note, warn


class _Pictures(Source):
    """Encoded pictures, one after another in a file, with the end and the checksum of each."""

    labels: Indices
    reading: Reading = AS_SHOWN

    def __init__(self, folder: Path, labels: Indices, place: Path) -> None:
        self._file, self.labels, self._place = folder / "pictures", labels, place
        self._ends, self._checksums = np.load(folder / "index.npy")

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> tuple[Pixels, int]:
        index = range(len(self))[index]
        with self._file.open("rb") as file:
            start = file.seek(self._ends[index - 1] if index else 0)
            content = io.BytesIO(file.read(self._ends[index] - start))
        name = f"row {index} of the split that begins with {self._place}"
        return decode(content, name, self.reading), int(self.labels[index])

    def key(self, index: int) -> bytes:
        size = self._ends[index] - (self._ends[index - 1] if index else 0)
        return f"{size}/{self._checksums[index]}".encode()

    def checksum(self, index: int) -> int:
        return int(self._checksums[index])


def recognises(path: Path) -> bool:
    """Say whether a file is named as Parquet's are."""
    return path.suffix.lower() == ".parquet"


def find_splits(files: Mapping[Path, str], hints: Hints) -> dict[str, Split]:
    """Return the splits that have labels. Only those are read."""
    shards: dict[str, list[Path]] = {}
    for path, name in files.items():
        shards.setdefault(split_named(name) or "train", []).append(path)
    splits = {name: _split(paths, hints) for name, paths in shards.items()}
    return {name: split for name, split in splits.items() if split}


def _split(paths: list[Path], hints: Hints) -> Split | None:
    schema = _open(paths[0]).schema_arrow
    features = json.loads((schema.metadata or {}).get(b"huggingface", "{}"))
    features = features.get("info", {}).get("features", {})
    pictures = _picture_column(schema, hints, paths[0])
    label = _label_column([x for x in schema.names if x != pictures], features, hints, paths[0])
    values = (
        [x for path in paths for x in _open(path).read([label])[0].to_pylist()] if label else []
    )
    rows = np.flatnonzero([value not in (None, -1, "") for value in values])
    if not rows.size:
        warn(f"{paths[0]} has no labels, so its split is not used.")
        return None

    declared = features.get(label, {}).get("names")
    own = tuple(declared) if declared else in_order(str(values[row]) for row in rows)
    places = {name: index for index, name in enumerate(own)}
    numbers = np.zeros(len(values), int)
    numbers[rows] = [values[row] if declared else places[str(values[row])] for row in rows]
    check_labels(numbers, len(own), paths[0])

    def read(class_names: Sequence[str]) -> Source:
        folder = unpacked(paths, functools.partial(_copy_pictures, paths, pictures), pictures)
        same = _in_the_same_order(own, class_names)
        labels = numbers if same else match_classes(own, class_names, paths[0])[numbers]
        return Subset(_Pictures(folder, labels, paths[0]), rows)

    return Split(own, read)


def _in_the_same_order(own: Sequence[str], class_names: Sequence[str]) -> bool:
    """Hugging Face gives ImageNet's classes in words, and misspells one of CIFAR-100's."""
    if len(own) != len(class_names) or len(own) < 100:
        return False
    if all(re.fullmatch(r"n\d{8}", name) for name in class_names):
        return own[0].startswith("tench")
    return sum(simplify(x) != simplify(y) for x, y in zip(own, class_names, strict=True)) <= 1


def _picture_column(schema: Any, hints: Hints, path: Path) -> str:
    found = [field.name for field in schema if "binary" in str(field.type)]
    if hints.id_column in found:
        return hints.id_column
    if len(found) != 1:
        raise TideError(
            f"{path} has {len(found)} columns of encoded pictures among {', '.join(schema.names)}. "
            "If it has several, name one with data.id_column."
        )
    return found[0]


def _label_column(names: list[str], features: Mapping[str, Any], hints: Hints, path: Path) -> str:
    if hints.label_column:
        column = find_column(names, hints.label_column)
        found = [] if column is None else [names[column]]
    else:
        usual = [name for name in names if simplify(name) in LABEL_NAMES]
        found = usual or [name for name in names if "names" in features.get(name, {})] or names
    if len(found) > 1 or (hints.label_column and not found):
        raise TideError(
            f"Cannot tell which column of {path} has the labels: it has {', '.join(names)}. "
            "Name one with data.label_column."
        )
    return found[0] if found else ""


def _copy_pictures(paths: list[Path], column: str, folder: Path) -> None:
    note(f"Copying the pictures of {paths[0]} into {folder.parent}...")
    index = []
    with (folder / "pictures").open("wb") as file:
        for path in paths:
            try:
                for batch in _open(path).iter_batches(64, columns=[column]):
                    for cell in batch[0].to_pylist():
                        content = (cell["bytes"] if isinstance(cell, dict) else cell) or b""
                        file.write(content)
                        index.append((file.tell(), zlib.crc32(content)))
            except ValueError as error:
                raise _damaged(path, error) from None
    np.save(folder / "index.npy", np.array(index, np.int64).T)


def _open(path: Path) -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise TideError(
            f"{path} needs pyarrow. Install it with pip install '.[parquet]'."
        ) from None
    try:
        return pyarrow.parquet.ParquetFile(path)
    except (OSError, ValueError) as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> TideError:
    return TideError(f"{path} is cut short or damaged ({error}). Get a fresh copy.")
