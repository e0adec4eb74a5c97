"""Tables with a row for each picture and a column for each pixel, as Kaggle has MNIST."""

import functools
import operator
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tide_jax.data.formats.arrays import array_split, as_pictures
from tide_jax.data.formats.columns import ID_NAMES, LABEL_NAMES, find_column, is_number
from tide_jax.data.formats.label_values import one_hot_columns
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.not_pictures import AS_SERIES
from tide_jax.data.formats.stored import Hints, Split
from tide_jax.data.labels.matching import simplify
from tide_jax.data.storage.tables import NUMBER, clean, first_rows, read_rows, suffix_of
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_FEWEST_PIXELS = 16
_PIXEL_NAME = re.compile(r"(pixel|pix|px|p|x)?\d+(x\d+)?")
_SURE_NAME = re.compile(r"(pixel|pix|px)\d+(x\d+)?|\d+x\d+")
"""Features, too, may be called x1, p1 or just 1."""


class _Columns(NamedTuple):
    first_line: int
    label: int | None
    pixels: list[int]
    are_named_as_pixels: bool = False
    one_hot: tuple[tuple[str, int], ...] = ()
    """If no column has the labels: the heading and the place of each that may mark a class."""


def recognises(path: Path) -> bool:
    """Say whether a file is a table with many numbers in a row."""
    if suffix_of(path) not in (".csv", ".tsv", ".txt"):
        return False
    return any(
        sum(bool(NUMBER.fullmatch(clean(x))) for x in row) >= _FEWEST_PIXELS
        for _, row in first_rows(path)
    )


def find_splits(files: Mapping[Path, str], hints: Hints) -> dict[str, Split]:
    """Read the tables that have labels, and columns of pixels."""
    found: dict[str, tuple[Path, Split]] = {}
    for path, name in files.items():
        columns, part = _columns(path, hints.label_column), split_named(name) or "train"
        if len(columns.pixels) < _FEWEST_PIXELS or not (split := _split(path, columns, hints)):
            continue
        if found.setdefault(part, (path, split))[0] != path:
            raise TideError(
                f"{found[part][0]} and {path} are both for {part}. Set data.dir to one set."
            )
    return {part: split for part, (_, split) in found.items()}


def _split(path: Path, columns: _Columns, hints: Hints) -> Split | None:
    has_labels = columns.label is not None or len(columns.one_hot) > 1
    pixels, labels, lines = _read(path, columns) if has_labels else (np.empty(0), None, [])
    if labels is None:
        warn(f"{path} has no column of labels, so it is not used. data.label_column names one.")
        return None
    settled = hints._replace(kind="pictures")
    # What is no picture is named as such, before its labels can be found at fault.
    pictures = as_pictures(pixels, path, settled if columns.are_named_as_pixels else hints)
    load = functools.partial(np.asarray, pictures)
    return array_split(load, np.array(labels, object), path, settled, lines)


def _columns(path: Path, asked: str) -> _Columns:
    line, row = next(x for x in first_rows(path) if sum(map(bool, x[1])) >= _FEWEST_PIXELS)
    cells = list(map(clean, row))
    while cells and not cells[-1]:
        cells.pop()
    names = list(map(simplify, cells))
    if not _is_header(cells):
        is_square = round(len(cells) ** 0.5) ** 2 == len(cells)
        label = find_column([""] * len(cells), asked) if asked else None if is_square else 0
        return _Columns(line, label, [x for x in range(len(cells)) if x != label])
    usual = next((x for x, name in enumerate(names) if name in LABEL_NAMES), None)
    label = find_column(cells, asked) if asked else usual
    pixels = [x for x, name in enumerate(names) if _PIXEL_NAME.fullmatch(name) and x != label]
    if len(sure := [x for x in pixels if _SURE_NAME.fullmatch(names[x])]) >= _FEWEST_PIXELS:
        pixels = sure
    pixels.sort(key=lambda x: list(map(int, re.findall(r"\d+", names[x]))))
    others = sorted(set(range(len(cells))) - set(pixels)) if label is None and not asked else []
    one_hot = tuple((cells[x], x) for x in others if names[x] not in (*ID_NAMES, "", "index"))
    return _Columns(line + 1, label, pixels, len(sure) >= _FEWEST_PIXELS, one_hot)


def _is_header(cells: list[str]) -> bool:
    """A header has names, or else numbers that count the pixels, as a data frame's does."""
    numbers = [cell for cell in cells if is_number(cell)]
    counts = any(numbers == [str(start + i) for i in range(len(numbers))] for start in (0, 1))
    return (counts and len(numbers) >= _FEWEST_PIXELS) or sum(
        not NUMBER.fullmatch(cell) for cell in cells
    ) > 1


def _read(path: Path, columns: _Columns) -> tuple[np.ndarray, list[str] | None, list[int]]:
    """Return the pixels, the labels if there are any, and the line of each row."""
    places = [x for _, x in columns.one_hot] if columns.label is None else [columns.label]
    pick, pixels, marks, lines = operator.itemgetter(*columns.pixels), [], [], []
    for line, row in read_rows(path):
        if line < columns.first_line:
            continue
        try:
            marks.append([clean(row[place]) for place in places])
            pixels.append(_numbers(pick(row)))
        except (IndexError, ValueError) as error:
            cause = "it is too short" if isinstance(error, IndexError) else error
            other = "" if columns.are_named_as_pixels else f"\nIf these are no pixels: {AS_SERIES}"
            raise TideError(f"{path}, line {line}: {cause}.{other}") from None
        lines.append(line)
    values = np.array(pixels)
    if np.array_equal(values, np.floor(values)) and np.abs(values).max(initial=0) < 2**31:
        values = values.astype(np.int32)
    if columns.label is not None:
        return values, [label for [label] in marks], lines
    by_heading = {name: [x[i] for x in marks] for i, (name, _) in enumerate(columns.one_hot)}
    return values, one_hot_columns(by_heading), lines


def _numbers(cells: tuple[str, ...]) -> np.ndarray:
    try:
        return np.array(cells, np.float32)
    except ValueError:
        return np.array([clean(cell).replace(",", ".") for cell in cells], np.float32)
