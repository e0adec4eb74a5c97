"""One column of a table, read as numbers, times or text. No other column has a say in that."""

import functools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from tide_jax.data.labels.rule import missing, one_spelling
from tide_jax.data.storage.tables import clean
from tide_jax.errors import TideError

_NUMBER = {
    mark: rf"[-+]?(?=[.,]?\d)([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d*)([{mark}]\d*)?(e[-+]?\d+)?"
    for mark, other in (".,", ",.")
}
_SPELLINGS = str.maketrans({"−": "-", "’": "'", "$": "", "€": "", "£": "", "¥": ""})
_TRUTHS = {"true": "1", "false": "0"}
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b.*|\d{4}-\d\d|\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
    r"|(?=.*\d{2})(.*\W|\d*)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.*\d.*",
    re.IGNORECASE,
)
_NINES = (99, 999, 999.9, 9999, 99999, 999999)
_SAMPLED = 50


class Column:
    """A column's cells, and what they can be read as.

    Args:
        name: Its header, or its number from 1 in a table without one.
        cells: Text, or the values of a typed file or a data frame.
        place: The file, for messages.
        lines: The line of each cell.
        delimiter: What divides the file's cells. It says which decimal marks are possible.
        mark: The decimal mark, "." or ",", to use where the cells allow both.
    """

    def __init__(
        self,
        name: str,
        cells: np.ndarray,
        place: object,
        lines: Sequence[int] | np.ndarray,
        delimiter: str = ",",
        mark: str = "",
    ) -> None:
        self.name, self.cells, self.place, self.lines = name, cells, place, np.asarray(lines)
        self.delimiter, self.mark = delimiter, mark
        self.own_mark = ""
        """The decimal mark, if the cells show it and are not all plain numbers."""

    def __repr__(self) -> str:
        return f"column {self.name if self.name.isdecimal() else repr(self.name)}"

    def at(self, row: int) -> str:
        """Name a cell for a message."""
        return f"{self.place}, line {self.lines[row]}, {self}"

    def or_none(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each cell, with None where the cell is absent."""
        return np.where(self.absent, np.array(None), values)

    @functools.cached_property
    def holds_lists(self) -> bool:
        """Whether the cells are whole series, as in some Parquet files."""
        return self.cells.dtype == object and any(map(np.ndim, self.cells[:_SAMPLED]))

    @functools.cached_property
    def absent(self) -> np.ndarray:
        """Mark the cells that are empty, or that say NA or the like."""
        if self.cells.dtype != object or self.holds_lists:
            return np.asarray(pd.isna(self.cells))
        absent = np.isnan(self._plain)
        absent[absent] = missing(self.cells[absent])
        return absent

    @functools.cached_property
    def text(self) -> np.ndarray:
        """The cells as tidy text, with "" for an empty one."""
        codes, distinct = pd.factorize(self.cells)
        return np.array([*(clean(str(x)) for x in distinct), ""], object)[codes]

    @functools.cached_property
    def categories(self) -> np.ndarray:
        """The cells as the names of categories, with "" where there is none."""
        return one_spelling(np.where(self.absent, "", self.text))

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """A number for each distinct value, in order of appearance, and −1 where it is absent."""
        values = self._parsed if self.is_numbers and np.nanmax(abs(self._parsed)) < 2**53 else None
        return pd.factorize(self.or_none(self.text) if values is None else values)[0]

    @property
    def distinct(self) -> int:
        """The number of different values."""
        return int(self.codes.max(initial=-1)) + 1

    @functools.cached_property
    def is_numbers(self) -> bool:
        """Whether the column has numbers and nothing else."""
        return not (self.holds_lists or self.absent.all() or self._strays.any())

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether it has whole numbers and nothing else."""
        values = self._parsed[~self.absent] if self.is_numbers else np.nan
        return bool(np.all(np.isfinite(values) & (np.round(values) == values)))

    @functools.cached_property
    def is_dates(self) -> bool:
        """Whether the cells are dates or times of day."""
        if self.cells.dtype.kind in "mM":
            return True
        if self.is_numbers or self.holds_lists:
            return False
        first = self.text[~self.absent][:_SAMPLED]
        return bool(len(first)) and all(map(_DATE.fullmatch, first))

    @property
    def is_spoilt_numbers(self) -> bool:
        """Whether it has numbers but for a few cells, as with a slip or "<0.01"; or with a unit."""
        strays, numbers = set(self.text[self._strays]), self._parsed[~np.isnan(self._parsed)]
        if len(numbers):
            return len(strays) <= max(1, len(np.unique(numbers)) / 5)
        units = {re.sub(r"^[-+]?[\d.,]+ ?(?=\D+$)", "#", x) for x in strays}
        return len(units) == 1 and units.pop().startswith("#")

    def numbers(self) -> np.ndarray:
        """Return the cells as floats, with NaN for a gap, or refuse one that is no number."""
        if self._strays.any():
            row = int(self._strays.argmax())
            raise TideError(
                f"{self.at(row)}: {self.text[row][:40]!r} is no number. Correct it, or leave the "
                f"column out with data.drop_columns={self.name!r}."
            )
        if self._doubt is not None:
            raise TideError(
                f"{self.at(self._doubt)} has {self.cells[self._doubt].strip()}, which may be a "
                "thousand times more or less. Set data.decimal=point or data.decimal=comma."
            )
        return self._parsed

    def sentinel(self) -> float | None:
        """Return a value such as -9999, if it lies so far from the rest that it must mean a gap."""
        values = self._parsed[np.isfinite(self._parsed)]
        for end in (values.min(), values.max()) if len(values) else ():
            rest = values[values != end] if abs(end) in _NINES else values[:0]
            if len(np.unique(rest)) > 2 and np.abs(rest - end).min() > 5 * np.ptp(rest):
                return float(end)
        return None

    def times(self) -> list[np.ndarray]:
        """Return each way to read the cells as times. Dates such as 01/02/2024 have two."""
        if self.absent.any():
            raise TideError(f"{self.at(int(self.absent.argmax()))} has no time. Fill it in.")
        if self.is_numbers and self.cells.dtype.kind not in "mM":
            return [self.numbers()]
        if self.cells.dtype.kind in "mM":
            return [(self.cells - self.cells.min()) / np.timedelta64(1, "s")]
        codes, distinct = pd.factorize(self.text)
        found = [_seconds(pd.Series(distinct), form) for form in _date_formats(distinct)]
        if whole := [x[codes] for x in found if not np.isnan(x).any()]:
            return whole
        best = min(found, key=lambda x: np.isnan(x).sum())
        row = int(np.isnan(best[codes]).argmax())
        raise TideError(
            f"{self.at(row)}: {self.text[row][:40]!r} is not a time like the others. Write times "
            "as numbers, or as in 2024-01-31 14:05."
        )

    @functools.cached_property
    def _plain(self) -> np.ndarray:
        """The numbers that are written as a program writes them, and NaN for the other cells."""
        if self.cells.dtype.kind in "mM" or self.holds_lists:
            return np.full(len(self.cells), np.nan)
        return np.asarray(pd.to_numeric(self.cells, errors="coerce"), float)

    @property
    def _parsed(self) -> np.ndarray:
        return self._reading[0]

    @property
    def _doubt(self) -> int | None:
        return self._reading[1]

    @functools.cached_property
    def _strays(self) -> np.ndarray:
        return np.isnan(self._parsed) & ~self.absent

    @functools.cached_property
    def _reading(self) -> tuple[np.ndarray, int | None]:
        """Return the numbers, and a row whose value depends on a decimal mark that is in doubt."""
        is_plain = (np.isnan(self._plain) == self.absent).all()
        if self.cells.dtype != object or self.holds_lists:
            return self._plain, None
        if is_plain and self.delimiter != ";" and self.mark != ",":
            return self._plain, None
        codes, distinct = pd.factorize(self.or_none(self.cells))
        point, comma = (np.append(_with_mark(distinct, mark), np.nan)[codes] for mark in ".,")
        point = np.where(np.isnan(point), self._plain, point)
        unread = [np.isnan(x).sum() for x in (point, comma)]
        if unread[0] != unread[1]:
            self.own_mark = "." if unread[0] < unread[1] else ","
        differs = np.flatnonzero(np.nan_to_num(point) != np.nan_to_num(comma))
        mark = self.own_mark or self.mark
        if not mark and len(differs):
            # A file is divided by semicolons because its commas are decimal marks.
            if not (self.delimiter == ";" and "," in self.cells[differs[0]]):
                return point, int(differs[0])
            mark = ","
        return comma if mark == "," else point, None


def _with_mark(cells: np.ndarray, mark: str) -> np.ndarray:
    """Read cells as numbers with this decimal mark, and with any grouping of their thousands."""
    text = pd.Series(cells, dtype=object).astype(str).str.normalize("NFKC").str.lower()
    text = text.str.translate(_SPELLINGS).str.strip().str.replace(r'^="(.*)"$', r"\1", regex=True)
    text = text.replace(_TRUTHS).str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    scale, text = np.where(text.str.endswith("%"), 100, 1), text.str.removesuffix("%").str.strip()
    fits = np.array([bool(re.fullmatch(_NUMBER[mark], x)) for x in text], bool)
    digits = text.str.replace(f"[^-+0-9e{mark}]", "", regex=True).str.replace(mark, ".")
    return np.asarray(pd.to_numeric(digits.where(fits), errors="coerce"), float) / scale


def _date_formats(cells: np.ndarray) -> list[Any]:
    first = cells[0]
    if re.match(r"\d+:\d\d(?!.*m)", first, re.IGNORECASE):
        return [None]
    if re.match(r"\d{4}-", first):
        return ["ISO8601"]
    if not re.match(r"\d\d?[-/.]\d\d?[-/.]", first):  # The year or the month's name comes first.
        return ["mixed"]
    day, month = "%d{0}%m{0}{1}", "%m{0}%d{0}{1}"
    divider, year = re.findall(r"^\d+(\D)\d+\D(\d+)", first)[0]
    with warnings.catch_warnings(action="ignore"):
        clock = guess_datetime_format("2024-01-31" + re.sub(r"^[\d/.-]+", "", first)) or ""
    rest = ("%Y" if len(year) == 4 else "%y") + clock.removeprefix("%Y-%m-%d")
    return [x.format(divider, rest) for x in ((day,) if divider == "." else (day, month))]


def _seconds(cells: pd.Series, form: str | None) -> np.ndarray:
    if form is None:  # Hours and minutes, perhaps with seconds.
        full = cells.where(cells.str.count(":") > 1, cells + ":00").str.replace(",", ".")
        return pd.to_timedelta(full, errors="coerce").dt.total_seconds().to_numpy()
    dates = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
    return (dates - dates.min()).dt.total_seconds().to_numpy()
