"""A CSV or Parquet file as columns of cells, under their names."""

import collections
import functools
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.formats.columns import LABEL_NAMES
from tide_jax.data.formats.parquet import open_parquet
from tide_jax.data.labels.matching import simplify
from tide_jax.data.labels.rule import missing
from tide_jax.data.series.numbers import decimal_mark, read_number, read_numbers
from tide_jax.data.storage.tables import Row, clean, read_rows, suffix_of
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_ROWS_SAMPLED = 50
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "average")


class Table(NamedTuple):
    """A table's body.

    Attributes:
        names: Of the columns; empty if it has no header.
        cells: (row, column), of objects.
        lines: The line in the file of each row.
        mark: The decimal mark.
    """

    path: Path
    names: list[str]
    cells: np.ndarray
    lines: list[int]
    mark: str = "."

    def title(self, column: int) -> str:
        """Return what a message calls a column."""
        return f"column {repr(self.names[column]) if self.names else column + 1}"

    def numbers(self, column: int) -> np.ndarray:
        """Return a column as floats."""
        return read_numbers(
            self.cells[:, column],
            self.mark,
            lambda row: f"{self.path}, line {self.lines[row]}, {self.title(column)}",
        )

    def labels(self, column: int) -> np.ndarray:
        """Return a column with numbers written plainly, and text as it is."""
        cells = self.cells[:, column]
        if self.mark == "." and not any(isinstance(x, str) and "," in x for x in cells):
            return np.array([clean(x) if isinstance(x, str) else x for x in cells], object)
        found = (read_number(x, self.mark) if any(map(str.isdigit, x)) else None for x in cells)
        return np.array(
            [clean(x) if y is None else repr(y) for x, y in zip(cells, found, strict=True)], object
        )


def read_table(path: Path) -> Table:
    """Read a table. Titles above it, comments, and columns with nothing in them are passed over."""
    if suffix_of(path) == ".parquet":
        return _parquet(path)
    rows = [x for x in read_rows(path) if not x[1][0].lstrip().startswith(("#", "```"))]
    ends = [simplify(row[0]) for _, row in rows]
    if ends and ends[-1] in _SUMMARIES and ends.count(ends[-1]) == 1:
        warn(f"Line {rows.pop()[0]} of {path} is left out, as a summary of the rows above it.")
    filled = [sum(bool(x.strip()) for x in row) for _, row in rows[:_ROWS_SAMPLED]]
    usual = collections.Counter(filled).most_common(1)[0][0] if rows else 0
    rows = list(itertools.dropwhile(lambda row: _is_title(row[1], usual), rows))
    mark = decimal_mark((cell for _, row in rows for cell in row), path)
    has_header = bool(rows) and _is_header(rows[0][1], rows[1:_ROWS_SAMPLED], mark)
    names = list(map(clean, rows.pop(0)[1])) if has_header else []
    is_missing = functools.cache(lambda cell: missing(np.array([cell], object))[0])
    rows = [x for x in rows if not all(map(is_missing, x[1]))]
    if not rows:
        raise TideError(f"{path} has no rows.")

    cells = np.full((len(rows), max(len(names), *(len(row) for _, row in rows))), "", object)
    for place, (line, row) in enumerate(rows):
        if names and any(map(str.strip, row[len(names) :])):
            raise TideError(
                f"{path}, line {line} has {len(row)} cells, and the header {len(names)}."
            )
        cells[place, : len(row)] = row
    used = np.array([any(map(str.strip, column)) for column in cells.T])
    if names:
        kept = [i for i, name in enumerate(names) if name or used[i]]
    else:  # Between others, an empty column is a step that no series has.
        kept = list(range(used.argmax(), len(used) - used[::-1].argmax()))
    return Table(
        path, [names[i] for i in kept if names], cells[:, kept], [x for x, _ in rows], mark
    )


def _is_title(row: list[str], usual: int) -> bool:
    filled = [x for x in row if x.strip()]
    return 2 * len(filled) <= usual and all(read_number(x, ",") is None for x in filled)


def _is_header(first: list[str], body: list[Row], mark: str) -> bool:
    """A header has a label's usual name, or text above a column of numbers."""
    if any(simplify(x) in LABEL_NAMES and len(x) > 1 for x in first):
        return True
    for column in np.flatnonzero(~missing(np.array(first, object))).tolist():
        below = (row[column] for _, row in body if column < len(row))
        if read_number(first[column], mark) is None and any(
            read_number(x, mark) is not None for x in below
        ):
            return True
    # Pandas numbers unnamed columns from 0.
    return len(first) > 2 and first[-3:] in (
        [str(len(first) - x - y) for x in (3, 2, 1)] for y in (0, 1)
    )


def _parquet(path: Path) -> Table:
    with open_parquet(path) as file:
        columns: dict[str, list[Any]] = file.read().to_pydict()
    columns = {name: x for name, x in columns.items() if not name.startswith("__index_level")}
    if not (count := len(next(iter(columns.values()), []))):
        raise TideError(f"{path} has no rows.")
    cells = np.stack([np.fromiter(x, object, count) for x in columns.values()], 1)
    return Table(path, list(columns), cells, list(range(1, count + 1)))
