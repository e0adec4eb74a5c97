"""Numbers as spreadsheets write them: with a decimal point or a comma, and thousands set apart."""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from tide_jax.data.labels.rule import missing
from tide_jax.errors import TideError

_SIGN = r"[-+−]?"
_DECIMAL_COMMA = re.compile(
    _SIGN + r"(0?,\d+|[\d ']*,(\d{1,2}|\d{4,})|\d{4,},\d+|\d+(\.\d{3})+,\d+|\d+,\d+e[-+]?\d+)", re.I
)
_THOUSANDS_COMMA = re.compile(
    _SIGN + r"\d{1,3}((,\d{3})+\.\d*|(,\d{3}){2,})|" + _SIGN + r"\d*\.\d+"
)
_GROUPED = {x: re.compile(rf"[-+]?\d{{1,3}}([{x} ']\d{{3}})+(?!\d)") for x in ".,"}
_WORDS = {"true": 1.0, "false": 0.0}


def decimal_mark(cells: Iterable[object], place: object) -> str:
    """Return "." or ",", from all of a file's cells. Refuse a file that could have either."""
    doubt, is_point = "", False
    for cell in cells:
        if not isinstance(cell, str) or ("," not in cell and (is_point or "." not in cell)):
            continue
        text = _plain(cell)
        if _DECIMAL_COMMA.fullmatch(text):
            return ","
        is_point |= bool(_THOUSANDS_COMMA.fullmatch(text))
        doubt = text if re.fullmatch(_SIGN + r"\d{1,3},\d{3}", text) else doubt
    if doubt and not is_point:
        raise TideError(
            f"{place} has {doubt}, which may be a thousand times more or less. Save it with a "
            "decimal point, and with nothing between the thousands."
        )
    return "."


def read_number(cell: object, mark: str) -> float | None:
    """Return a cell's number, or None if it holds none."""
    text = _plain(str(cell)).lower()
    if grouped := _GROUPED["." if mark == "," else ","].match(text):
        text = re.sub(r"[., ']", "", grouped[0]) + text[grouped.end() :]
    try:
        return float(text.replace(mark, ".").replace("_", "x"))
    except ValueError:
        return _WORDS.get(text)


def read_numbers(cells: np.ndarray, mark: str, where: Callable[[int], str]) -> np.ndarray:
    """Return a row or a column as floats, with NaN for what is missing.

    `where(index)` names the place of a cell, for the error.
    """
    if mark == ".":
        with contextlib.suppress(ValueError, TypeError):
            return cells.astype(float)
    values = np.full(len(cells), np.nan)
    for index in np.flatnonzero(~missing(cells)).tolist():
        if (number := read_number(cells[index], mark)) is None:
            raise TideError(
                f"{where(index)}: {str(cells[index])[:40]!r} is no number. Features must be "
                "numbers, or empty where they are missing."
            )
        values[index] = number
    return values


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("’", "'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
