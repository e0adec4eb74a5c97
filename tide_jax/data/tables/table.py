"""A CSV or Parquet file as its columns, without the titles and comments around them."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tide_jax.data.formats.columns import LABEL_NAMES
from tide_jax.data.formats.parquet import open_parquet
from tide_jax.data.labels.matching import simplify
from tide_jax.data.labels.rule import missing
from tide_jax.data.limits import check_lengths, check_values
from tide_jax.data.storage.tables import NUMBER, Row, clean, read_delimited, suffix_of
from tide_jax.data.tables.column import Column
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn

_SAMPLED = 200
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "average")
_SMALLER = "Split the file, or give from_arrays a memory map."


@dataclasses.dataclass(frozen=True)
class Table:
    """A table's body.

    Attributes:
        columns: By their names, which are their numbers from 1 if there is no header.
        index: The names of the columns that a Parquet file stores as its index.
    """

    path: Path
    columns: dict[str, Column]
    has_header: bool
    index: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).cells)

    def find(self, name: str) -> Column | None:
        """Return the column of this name, whatever its capitals, spaces and punctuation."""
        alike = (x for x in self.columns.values() if simplify(x.name) == simplify(name) != "")
        return self.columns.get(name) or next(alike, None)

    def stated(self, name: str) -> Column:
        """Return the column that a user names, or numbers from 1."""
        if column := self.find(name):
            return column
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return list(self.columns.values())[int(name) - 1]
        hint = suggest(name, self.columns) if self.has_header else "It has no header."
        raise TideError(f"{self.path} has no column {name!r}. {hint}")

    def only(self, rows: np.ndarray) -> "Table":
        """Return the table with just the marked rows."""
        if rows.all():
            return self
        if not rows.any():
            raise TideError(f"{self.path} has no rows with a label.")
        lines = np.asarray(next(iter(self.columns.values())).lines)[rows]
        columns = {
            name: Column(name, x.cells[rows], self.path, lines, x.delimiter, x.mark)
            for name, x in self.columns.items()
        }
        return dataclasses.replace(self, columns=columns)


def read_table(path: Path, mark: str = "", known: Sequence[str] = ()) -> Table:
    """Read a table. Titles, comments and columns with nothing in them are passed over.

    Args:
        path: The file.
        mark: The decimal mark of columns whose cells allow both, if the user has said.
        known: Names of columns that are looked for. A row that has one is the header.
    """
    if suffix_of(path) == ".parquet":
        return _parquet(path)
    delimiter, rows = read_delimited(path)
    names, rows = _header_and_body(rows, known, path)
    widths = np.array([len(row) for _, row in rows])
    check_lengths(widths, lambda row: f"{path}, line {rows[row][0]}")
    check_values(len(rows) * max(len(names), widths.max()), path, _SMALLER)

    cells = np.full((len(rows), max(len(names), widths.max())), "", object)
    for place, (line, row) in enumerate(rows):
        if names and any(map(str.strip, row[len(names) :])):
            raise TideError(
                f"{path}, line {line} has {len(row)} cells, and the header {len(names)}."
            )
        cells[place, : len(row)] = row
    used = np.array([any(map(str.strip, column)) for column in cells.T])
    if names:
        kept = {name: i for i, name in enumerate(_distinct(names)) if names[i] or used[i]}
    else:  # Between others, an empty column is a step that no series has.
        places = range(used.argmax(), len(used) - used[::-1].argmax())
        kept = {str(number): place for number, place in enumerate(places, 1)}
    lines = [line for line, _ in rows]
    columns = {x: Column(x, cells[:, i], path, lines, delimiter, mark) for x, i in kept.items()}
    return Table(path, columns, bool(names))


def _header_and_body(
    rows: list[Row], known: Sequence[str], path: Path
) -> tuple[list[str], list[Row]]:
    rows = [x for x in rows if not x[1][0].lstrip().startswith("```")]
    while rows and not _filled(rows[-1][1]):
        rows.pop()
    sampled = [_filled(row) for _, row in rows[:_SAMPLED] if not _is_comment(row)]
    usual = max(collections.Counter(filter(None, sampled)).most_common(1), default=(0,))[0]
    above = list(itertools.takewhile(lambda x: _is_above(x[1], usual), rows))
    body = [x for x in rows[len(above) :] if not (_is_comment(x[1]) and 2 * _filled(x[1]) <= usual)]
    if not body:
        raise TideError(f"{path} has no rows.")

    names: list[str] = []
    if _is_header(body[0][1], [row for _, row in body[1:_SAMPLED]], known):
        header = body.pop(0)[1]
        names, body = list(map(clean, header)), [x for x in body if x[1] != header]
    elif above and _is_comment(last := above[-1][1]):  # NumPy writes its header as a comment.
        cells = [clean(x) for x in (last[0].lstrip("# "), *last[1:])]
        cells = cells[1:] if not cells[0] and len(cells) > len(body[0][1]) else cells
        names = cells if len(cells) == len(body[0][1]) else []
    ends = [simplify(row[0]) for _, row in body[-_SAMPLED:]]
    if ends and ends[-1] in _SUMMARIES and ends.count(ends[-1]) == 1:
        warn(f"Line {body.pop()[0]} of {path} is left out, as a summary of the rows above it.")
    body = [x for x in body if not (_filled(x[1]) > 1 and re.fullmatch(r"[-=:\s]+", "".join(x[1])))]
    if not body:
        raise TideError(f"{path} has no rows.")
    return names, body


def _filled(row: list[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's #N/A is a cell like any other."""
    return row[0].lstrip().startswith("#") and not missing(np.array(row[:1], object))[0]


def _is_above(row: list[str], usual: int) -> bool:
    """Say whether a row at the top is a title or a comment."""
    has_numbers = any(NUMBER.fullmatch(x.strip()) for x in row[1:])
    if _is_comment(row):
        return not (has_numbers and _filled(row) >= usual)
    has_numbers |= bool(NUMBER.fullmatch(row[0].strip()))
    return 2 * _filled(row) <= usual and not has_numbers


def _is_header(first: list[str], body: list[list[str]], known: Sequence[str]) -> bool:
    """A header has a name that is looked for, or a word where the rest of its column has none."""
    names = {simplify(x) for x in (*LABEL_NAMES, *known) if not x.isdecimal()} - {"y", ""}
    below = list(itertools.zip_longest(*body, fillvalue=""))
    words = [
        (cell.strip(), [x.strip() for x in column])
        for cell, column, absent in zip(
            first, below, missing(np.array(first, object)), strict=False
        )
        if not (absent or _is_numeric(cell))
    ]
    if any(simplify(x) in names and x not in column for x, column in words):
        return True
    if any(2 * sum(map(_is_numeric, column)) > _filled(column) for _, column in words):
        return True
    repeating = [(x, column) for x, column in words if 2 * len(set(column)) <= len(column)]
    if len(words) == len(first) and repeating and not any(x in column for x, column in repeating):
        return True
    # Pandas numbers unnamed columns from 0.
    return len(first) > 2 and first[-3:] in (
        [str(len(first) - x - y) for x in (3, 2, 1)] for y in (0, 1)
    )


def _is_numeric(cell: str) -> bool:
    return bool(
        re.fullmatch(r"[^a-df-z]*\d[^a-df-z]*(?<!e)|true|false", cell.strip().lower())
    ) and (not re.match(r"[^\W\d]\d", cell.strip()))


def _distinct(names: list[str]) -> list[str]:
    """Number the repeats of a name as pandas does: a, a.1, a.2."""
    seen: dict[str, int] = collections.Counter()
    numbered = []
    for name in names:
        numbered.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return numbered


def _parquet(path: Path) -> Table:
    with open_parquet(path) as file:
        check_values(file.metadata.num_rows * file.metadata.num_columns, path, _SMALLER)
        frame = file.read().to_pandas()
    if frame.empty:
        raise TideError(f"{path} has no rows.")
    index = tuple(str(x) for x in frame.index.names if x is not None and x not in frame.columns)
    frame = frame.reset_index(level=list(index)) if index else frame
    lines = range(1, len(frame) + 1)
    columns = {str(x): Column(str(x), cells_of(y), path, lines) for x, y in frame.items()}
    return Table(path, columns, True, index)


def cells_of(series: pd.Series) -> np.ndarray:
    """Return a data frame's column as `Column` takes it."""
    if getattr(series.dtype, "tz", None):
        series = series.dt.tz_convert(None)
    is_plain = isinstance(series.dtype, np.dtype) and series.dtype != object
    return series.to_numpy() if is_plain else series.to_numpy(object, na_value=None)
