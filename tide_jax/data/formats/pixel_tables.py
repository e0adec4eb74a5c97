"""Tables with a row for each picture and a column for each pixel, as Kaggle has MNIST."""

import functools
import itertools
import operator
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tide_jax.data.formats.arrays import array_split
from tide_jax.data.formats.columns import LABEL_NAMES, find_column, is_number
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.stored import Hints, Split
from tide_jax.data.labels import simplify
from tide_jax.data.tables import clean, read_rows, suffix_of
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_FEWEST_PIXELS = 16
_PEEKED_BYTES = 2**20
_NUMBER = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?")
_PIXEL_NAME = re.compile(r"(pixel|pix|px|p|x)?\d+(x\d+)?")


class _Columns(NamedTuple):
    first_line: int
    label: int | None
    pixels: list[int]


def recognises(path: Path) -> bool:
    """Say whether a file is a table with many numbers in a row."""
    if suffix_of(path) not in (".csv", ".tsv", ".txt"):
        return False
    rows = itertools.islice(read_rows(path, _PEEKED_BYTES), 20)
    return any(
        sum(bool(_NUMBER.fullmatch(clean(x))) for x in row) >= _FEWEST_PIXELS for _, row in rows
    )


def find_splits(files: Mapping[Path, str], hints: Hints) -> dict[str, Split]:
    """Read the tables that have labels."""
    tables: dict[str, tuple[Path, _Columns]] = {}
    for path, name in files.items():
        columns, split = _columns(path, hints.label_column), split_named(name) or "train"
        if columns.label is None:
            warn(f"{path} has no column of labels, so it is not used. data.label_column names one.")
        elif tables.setdefault(split, (path, columns))[0] != path:
            raise TideError(
                f"{tables[split][0]} and {path} are both for {split}. Set data.dir to one set."
            )
    splits = {}
    for split, (path, columns) in tables.items():
        pixels, labels = _read(path, columns)
        splits[split] = array_split(functools.partial(np.asarray, pixels), labels, path)
    return splits


def _columns(path: Path, asked: str) -> _Columns:
    rows = read_rows(path, _PEEKED_BYTES)
    line, row = next(x for x in rows if sum(map(bool, x[1])) >= _FEWEST_PIXELS)
    cells = list(map(clean, row))
    while not cells[-1]:
        cells.pop()
    names = list(map(simplify, cells))
    if not _is_header(cells):
        is_square = round(len(cells) ** 0.5) ** 2 == len(cells)
        label = find_column([""] * len(cells), asked) if asked else None if is_square else 0
        return _Columns(line, label, [x for x in range(len(cells)) if x != label])
    pixels = [x for x, name in enumerate(names) if _PIXEL_NAME.fullmatch(name)]
    pixels.sort(key=lambda x: list(map(int, re.findall(r"\d+", names[x]))))
    usual = next((x for x, name in enumerate(names) if name in LABEL_NAMES), None)
    label = find_column(cells, asked) if asked else usual
    return _Columns(line + 1, label, [x for x in pixels if x != label])


def _is_header(cells: list[str]) -> bool:
    """A header has names, or else numbers that count the pixels, as a data frame's does."""
    numbers = [cell for cell in cells if is_number(cell)]
    counts = any(numbers == [str(start + i) for i in range(len(numbers))] for start in (0, 1))
    return (counts and len(numbers) >= _FEWEST_PIXELS) or sum(
        not _NUMBER.fullmatch(cell) for cell in cells
    ) > 1


def _read(path: Path, columns: _Columns) -> tuple[np.ndarray, np.ndarray]:
    if len(columns.pixels) < _FEWEST_PIXELS or columns.label is None:
        raise TideError(f"{path} has no columns of pixels, such as pixel1, pixel2 and so on.")
    pick, pixels, labels = operator.itemgetter(*columns.pixels), [], []
    for line, row in read_rows(path):
        if line < columns.first_line:
            continue
        try:
            labels.append(clean(row[columns.label]))
            pixels.append(_numbers(pick(row)))
        except (IndexError, ValueError) as error:
            cause = "it is too short" if isinstance(error, IndexError) else error
            raise TideError(f"{path}, line {line}: {cause}.") from None
        if not labels[-1]:
            raise TideError(f"{path}, line {line}: it has no label.")
    values = np.array(pixels)
    if np.array_equal(values, np.floor(values)):
        values = values.astype(np.int32)
    are_numbers = all(map(_NUMBER.fullmatch, set(labels)))  # NumPy writes a label as 1.0e+00.
    return values, _numbers(tuple(labels)) if are_numbers else np.array(labels)


def _numbers(cells: tuple[str, ...]) -> np.ndarray:
    try:
        return np.array(cells, np.float32)
    except ValueError:
        return np.array([clean(cell).replace(",", ".") for cell in cells], np.float32)
