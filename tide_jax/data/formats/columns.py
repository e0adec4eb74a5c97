"""Which columns of a table hold the ids, the labels and the splits."""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

from tide_jax.data.formats.label_values import one_hot_columns
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.picture_index import PictureIndex, has_extension
from tide_jax.data.formats.stored import Hints
from tide_jax.data.labels.matching import simplify
from tide_jax.data.storage.tables import BadQuotes, Row, clean, read_rows
from tide_jax.errors import TideError

ID_NAMES = (
    *("id", "file", "filename", "filepath", "filepaths", "path", "name"),
    *("image", "imageid", "imagename", "imagepath", "img", "imgid", "idcode"),
)
LABEL_NAMES = (
    *("label", "labels", "labelname", "labelid", "class", "classes", "classname", "classid"),
    *("category", "target", "y", "diagnosis", "species", "breed", "finelabel"),
)
_SPLIT_NAMES = ("split", "set", "subset", "dataset", "usage", "partition", "phase", "isvalid")
_ROW_NUMBERS = ("", "index", "unnamed0")
_ROWS_SAMPLED, _ROWS_ABOVE_HEADER = 1000, 20


class NoLabels(TideError):
    """A table lists pictures, but has no column that could label them."""


@dataclasses.dataclass
class LabelTable:
    """A table that lists pictures. Columns count from 0; without a header, their names from 1."""

    path: Path
    header: list[str]
    rows: list[Row]
    ids: int

    def cells(self, column: int) -> list[str]:
        """Return a column."""
        return [row[column] if column < len(row) else "" for _, row in self.rows]

    def splits(self) -> list[str]:
        """Return each row's split, or "" where the table does not say."""
        if (column := self._split_column()) is None:
            return [""] * len(self.rows)
        if simplify(self.header[column]) == "isvalid":
            return ["val" if x.lower() in ("true", "1") else "train" for x in self.cells(column)]
        return [split_named(cell) or cell.lower() for cell in self.cells(column)]

    def labels(self, asked: str) -> list[str]:
        """Return each row's label: from the column that is asked for, or else the evident one."""
        if asked:
            if (column := find_column(self.header, asked)) is None:
                raise NoLabels(f"{self.path} has no column {asked!r}. {self._has()}")
            return self.cells(column)
        others = [
            column
            for column, name in enumerate(self.header)
            if column not in (self.ids, self._split_column()) and simplify(name) not in _ROW_NUMBERS
        ]
        if named := [x for x in others if simplify(self.header[x]) in LABEL_NAMES]:
            return self._one_of([self.cells(column) for column in named])
        columns = {self.header[x]: cells for x in others if any(cells := self.cells(x))}
        if len(columns) > 1 and (one_hot := one_hot_columns(columns)):
            return one_hot
        repeating = [x for x in columns.values() if len(set(x)) < len(x) or len(x) <= 2]
        if not repeating:
            raise NoLabels(f"{self.path} has no labels. {self._has()}")
        texts = [x for x in repeating if not all(map(is_number, filter(None, x)))]
        return self._one_of(texts if self.header[0] == "1" and texts else repeating)

    def _one_of(self, columns: list[list[str]]) -> list[str]:
        """Columns that sort the rows alike say the same. Of those, take names before numbers."""
        groupings = {len(set(column)) for column in columns}
        if groupings != {len(set(zip(*columns, strict=True)))}:
            raise TideError(
                f"Cannot tell which column of {self.path} has the labels.\n"
                f"{self._has()} Name one with data.label_column."
            )
        return min(columns, key=lambda column: is_number(column[0]))

    def _split_column(self) -> int | None:
        for column, name in enumerate(map(simplify, self.header)):
            if name == "isvalid" or (
                name in _SPLIT_NAMES and any(map(split_named, set(self.cells(column))))
            ):
                return column
        return None

    def _has(self) -> str:
        return f"Its columns are {', '.join(filter(None, self.header))}."


def read_label_table(path: Path, index: PictureIndex, hints: Hints) -> LabelTable | None:
    """Return a table with its header and ids found, or None if it lists none of the pictures."""
    try:
        return _as_label_table(path, read_rows(path), index, hints)
    except BadQuotes as fault:
        with contextlib.suppress(BadQuotes):
            if _as_label_table(path, read_rows(path, quotes=False), index, hints):
                raise TideError(str(fault)) from None
        raise NoLabels(str(fault)) from None  # It may be mere notes, beside a sound table.


def _as_label_table(
    path: Path, written: Iterable[Row], index: PictureIndex, hints: Hints
) -> LabelTable | None:
    rows = [(line, list(map(clean, row))) for line, row in written]
    known = {*ID_NAMES, *LABEL_NAMES, simplify(hints.id_column), simplify(hints.label_column)} - {
        ""
    }
    top = [[cell for cell in row if cell] for _, row in rows[:_ROWS_ABOVE_HEADER]]
    wide = [place for place, cells in enumerate(top) if len(cells) > 1] or [0]
    named = [place for place in wide if top and known.intersection(map(simplify, top[place]))]
    rows = rows[(named or wide)[0] :]
    if not rows:
        return None
    width = max(len(row) for _, row in rows)
    header = rows[0][1] + [""] * (width - len(rows[0][1]))
    table = LabelTable(path, header, rows[1:] or rows, 0)
    ids = _id_column(table, index, hints.id_column)
    if ids is None:
        return None
    first = header[ids]
    if first in index or has_extension(first) or is_number(first):
        return LabelTable(path, [str(column + 1) for column in range(width)], rows, ids)
    return LabelTable(path, header, [row for row in rows[1:] if row[1] != rows[0][1]], ids)


def find_column(header: Sequence[str], asked: str) -> int | None:
    """Return the column with a name, or else with a number from 1."""
    for spelling in (str, simplify):
        if spelling(asked) and spelling(asked) in (names := list(map(spelling, header))):
            return names.index(spelling(asked))
    return int(asked) - 1 if asked.isdecimal() and 0 < int(asked) <= len(header) else None


def is_number(cell: str) -> bool:
    """Say whether a cell holds a number, with a point or a comma."""
    return cell.lstrip("+-").replace(".", "", 1).replace(",", "", 1).isdecimal()


def _id_column(table: LabelTable, index: PictureIndex, asked: str) -> int | None:
    """Of the columns that name pictures, prefer whole file names, then a usual heading."""
    if asked:
        return find_column(table.header, asked)
    sample = dataclasses.replace(table, rows=table.rows[:: 1 + len(table.rows) // _ROWS_SAMPLED])
    merits = {}
    for column, name in enumerate(map(simplify, table.header)):
        if found := {cell for cell in sample.cells(column) if cell and cell in index}:
            heading = (name in ID_NAMES) - (name in (*LABEL_NAMES, *_ROW_NUMBERS))
            merits[column] = any(map(has_extension, found)), heading, len(found)
    best = max(merits, key=merits.__getitem__, default=None)
    # Class numbers happen to be the names of a few numbered pictures.
    return None if best is None or simplify(table.header[best]) in LABEL_NAMES else best
