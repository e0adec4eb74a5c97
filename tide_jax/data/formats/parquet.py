"""Parquet files as Hugging Face writes them: a column of encoded pictures, and one of labels.

A row cannot be read without its whole group, so the pictures are copied once into a plain file.
"""

import contextlib
import functools
import io
import json
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.data.formats.columns import LABEL_NAMES, find_column
from tide_jax.data.formats.label_values import name_labels
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.not_pictures import AS_SERIES
from tide_jax.data.formats.stored import Hints, Split
from tide_jax.data.labels.matching import in_order, match_classes, numbered, simplify
from tide_jax.data.pictures.decoding import AS_SHOWN, Pixels, Reading, decode
from tide_jax.data.sources import Indices, Source, Subset
from tide_jax.data.storage.cache_folder import unpacked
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
    with open_parquet(paths[0]) as file:
        schema = file.schema_arrow
        features = json.loads((schema.metadata or {}).get(b"huggingface", "{}"))
        features = features.get("info", {}).get("features", {})
    pictures = _picture_column(schema, hints, paths[0])
    label = _label_column([x for x in schema.names if x != pictures], features, hints, paths[0])
    feature = features.get(label)  # That of a list of labels is a list.
    declared = tuple(feature.get("names") or ()) if isinstance(feature, dict) else ()
    # Hugging Face's classes mark no label by -1, and release 0.2 took every -1 so.
    marks_none = bool(declared or (hints.known and "-1" not in hints.known))
    classes = [x for path in paths if label for x in _read_labels(path, label, marks_none, hints)]
    present = [name for name in classes if name is not None]
    if set(present) <= {"-1"}:
        warn(f"{paths[0]} has no labels, so its split is not used.")
        return None

    own = declared or in_order(present)
    places = {name: index for index, name in enumerate(numbered(len(own)) if declared else own)}
    if unknown := set(present) - places.keys():
        raise TideError(
            f"{paths[0]} has the label {min(unknown)}, but labels run from 0 to {len(own) - 1}. "
            "Get a fresh copy."
        )
    rows = np.flatnonzero([name is not None for name in classes])
    numbers = np.zeros(len(classes), int)
    numbers[rows] = [places[name] for name in present]

    def read(class_names: Sequence[str]) -> Source:
        folder = unpacked(paths, functools.partial(_copy_pictures, paths, pictures), pictures)
        same = _in_the_same_order(own, class_names)
        labels = numbers if same else match_classes(own, class_names, paths[0])[numbers]
        return Subset(_Pictures(folder, labels, paths[0]), rows)

    return Split(own, read)


def _read_labels(path: Path, column: str, marks_none: bool, hints: Hints) -> list[str | None]:
    with open_parquet(path, column) as file:
        values = file.read([column])[0].to_pylist()
        if len(values) != file.metadata.num_rows:
            raise ValueError(f"it has {len(values)} of {file.metadata.num_rows} labels")
    return name_labels([None if marks_none and x == -1 else x for x in values], hints, path)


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
    if not found:
        has_lists = any("list" in str(field.type) for field in schema)
        raise TideError(
            f"{path} seems to hold {'series' if has_lists else 'a table of features'}: none of its "
            f"columns, such as {', '.join(schema.names[:5])}, has encoded pictures.\n{AS_SERIES}"
        )
    if len(found) > 1:
        raise TideError(
            f"{path} has {len(found)} columns of encoded pictures among {', '.join(schema.names)}. "
            "Name one with data.id_column."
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
            for content in _read_pictures(path, column):
                file.write(content)
                index.append((file.tell(), zlib.crc32(content)))
    np.save(folder / "index.npy", np.array(index, np.int64).T)


def _read_pictures(path: Path, column: str) -> Iterator[bytes]:
    with open_parquet(path, column) as file:
        count = 0
        for batch in file.iter_batches(64, columns=[column]):
            count += len(batch)
            for cell in batch[0].to_pylist():
                yield bytes((cell["bytes"] if isinstance(cell, dict) else cell) or b"")
        if count != file.metadata.num_rows:
            raise ValueError(f"it has {count} of {file.metadata.num_rows} pictures")


@contextlib.contextmanager
def open_parquet(path: Path, column: str = "") -> Iterator[Any]:
    """Yield a file that has the column, and blame it for whatever fails while it is read."""
    """Open a file that must have a column, and blame it for whatever fails as it is read."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise TideError(
            f"{path} needs pyarrow. Install it with pip install '.[parquet]'."
        ) from None
    try:
        with pyarrow.parquet.ParquetFile(path, page_checksum_verification=True) as file:
            if column and column not in file.schema_arrow.names:
                raise ValueError(f"it lacks the column {column}")
            yield file
    except (OSError, ValueError, LookupError, AttributeError, pyarrow.ArrowException) as error:
        cause = " ".join(str(error).split())
        raise TideError(f"{path} is cut short or damaged ({cause}). Get a fresh copy.") from None
