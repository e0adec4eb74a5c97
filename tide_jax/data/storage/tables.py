"""Reading a table as text, however a spreadsheet or a script saved it."""

import codecs
import collections
import contextlib
import csv
import gzip
import io
import itertools
import json
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tide_jax.data.limits import MOST_TEXT_BYTES
from tide_jax.errors import TideError
from tide_jax.text import decode_text

Row = tuple[int, list[str]]
"""The number of a line, and its cells as they are written."""

NUMBER = re.compile(r"[-+]?(\.?\d[\d.,]*(e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
"""A cell that holds a number, as any program writes one."""

_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")
_DELIMITERS = "\t;|,"
"""Where several divide the lines evenly, the first does. Commas come last, as numbers hold them."""
_DECLARED = re.compile(r'"?sep=(.)"?\s*?[\r\n]')
_LINES_SAMPLED = 50
_LINES_PEEKED, _BLOCK_BYTES, _MOST_BLOCKS = 20, 2**20, 256
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class BadQuotes(TideError):
    """A quote opens a cell, and none closes it."""


def suffix_of(path: Path) -> str:
    """Return a file's suffix in lower case, looking through .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_rows(path: Path, most_bytes: int = -1, *, quotes: bool = True) -> Iterator[Row]:
    """Yield the rows that are not empty. JSON objects get a first row of their keys.

    Args:
        path: The table.
        most_bytes: Read only the whole lines among so many bytes.
        quotes: Whether quotes enclose cells. If not, they are text like any other.
    """
    text = read_limited(path, most_bytes)
    if suffix_of(path) in _JSON_SUFFIXES:
        return _json_rows(text, path)
    return (x for x in _rows(text, _delimiter(text), path, quotes) if any(map(str.strip, x[1])))


def read_delimited(path: Path) -> tuple[str, list[Row]]:
    """Return what divides a table's cells, and its rows. A row of empty cells is among them."""
    text = read_limited(path)
    return (delimiter := _delimiter(text)), list(_rows(text, delimiter, path, True))


def _rows(text: str, delimiter: str, path: Path, quotes: bool) -> Iterator[Row]:
    lines, skipped = io.StringIO(text, newline=None), 0
    if _DECLARED.match(text):
        lines.readline()
        skipped = 1
    taken: list[str] = []

    def noting_lines() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    form: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    reader = csv.reader(noting_lines(), **form, quotechar='"' if quotes else None)
    number = 1 + skipped
    try:
        for row in reader:
            if len(taken) > 1 or (row and row[-1].endswith("\n")):
                list(csv.reader(taken, **form, strict=True))  # A cell of several lines must close.
            if any(map(str.strip, row)) or (len(row) > 1 and delimiter != " "):
                yield number, row
            number += len(taken)
            taken.clear()
    except csv.Error as error:
        cause = "a quote opens a cell and is not closed" if quotes and '"' in taken[0] else error
        raise BadQuotes(f"{path}, line {number}: {cause}. Check its quotes.") from None


def first_rows(path: Path) -> list[Row]:
    """Return a table's first rows, however wide they are, as far as they can be read."""
    size, ends, rows = 0, 0, []
    with _open(path) as file:
        while ends <= _LINES_PEEKED and size < _MOST_BLOCKS * _BLOCK_BYTES:
            size += _BLOCK_BYTES
            block = file.read(_BLOCK_BYTES)
            ends += max(block.count(b"\n"), block.count(b"\r")) if block else _LINES_PEEKED
    with contextlib.suppress(BadQuotes):
        for row in itertools.islice(read_rows(path, size), _LINES_PEEKED):
            rows.append(row)
    return rows


def clean(cell: str) -> str:
    """Drop the spaces around a cell, and what a spreadsheet adds to a whole number or to text."""
    text = unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b")
    if match := re.fullmatch(r'="(.*)"|(-?\d+)[.,]0+', text):
        return match[1] or match[2] or ""
    return text


@contextlib.contextmanager
def _open(path: Path) -> Iterator[io.BufferedIOBase]:
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            yield file
    except (OSError, EOFError, zlib.error) as error:
        raise TideError(f"Cannot read {path}: {getattr(error, 'strerror', '') or error}.") from None


def read_limited(path: Path, most_bytes: int = -1) -> str:
    """Return a file's text, or the whole lines among its first bytes. It may be in gzip."""
    is_too_large = most_bytes < 0 and path.is_file() and path.stat().st_size > MOST_TEXT_BYTES
    with _open(path) as file:
        content = (
            b""
            if is_too_large
            else file.read(most_bytes if most_bytes >= 0 else MOST_TEXT_BYTES + 1)
        )
    if is_too_large or len(content) > MOST_TEXT_BYTES:
        raise TideError(
            f"{path} has over {MOST_TEXT_BYTES // 10**6} MB of text, which is the limit. Split it, "
            "or give from_arrays a memory map."
        )
    if content.startswith(_SPREADSHEETS):
        raise TideError(f"{path} is a spreadsheet's own format. Save it as CSV UTF-8.")
    is_cut = len(content) == most_bytes
    if is_cut:  # End at a whole character, in UTF-8 and in the wider encodings.
        ends = range((most_bytes - 1) // 4 * 4, -1, -4)
        content = content[: next((end for end in ends if content[end] >> 6 != 0b10), 0)]
    text = decode_text(content)
    if not text and len(content) > len(codecs.BOM_UTF32):
        raise TideError(f"{path} is neither Unicode nor Windows-1252 text. Save it as CSV UTF-8.")
    return text[: max(text.rfind("\n"), text.rfind("\r"), 0)] if is_cut else text


def _delimiter(text: str) -> str:
    """Return the one that gives the most lines one width, or a space if none divides them."""
    if declared := _DECLARED.match(text):
        return declared[1]
    first = io.StringIO(text[: _MOST_BLOCKS * _BLOCK_BYTES // 16], newline=None)
    lines = list(itertools.islice(filter(str.strip, first), _LINES_SAMPLED))
    is_spaced = all(len(x) > 1 and all(map(_is_number, x)) for x in map(str.split, lines[-5:]))
    if lines and is_spaced and not any(x in lines[-1] for x in "\t;|"):
        return " "

    def fitness(delimiter: str) -> tuple[int, int]:
        try:  # Line by line, so that an unclosed quote spoils only one.
            rows = [
                next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in lines
            ]
        except csv.Error:
            return 0, 0
        widths = collections.Counter(len(row) for row in rows if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    best = max(_DELIMITERS, key=lambda x: fitness(x)[0])
    if 2 * fitness(best)[0] >= len(lines):
        return best
    # Series of unequal lengths have no common width. Commas come last, as numbers may hold them.
    return next((x for x in "\t;," if all(line.count(x) > 1 for line in lines)), " ")


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d+([.,]\d+)?", cell))


def _json_rows(text: str, path: Path) -> Iterator[Row]:
    objects, number = [], 1
    try:
        if text.lstrip().startswith("["):
            objects = list(enumerate(json.loads(text), 1))
        else:
            for number, line in enumerate(io.StringIO(text, newline=None), 1):
                objects += [(number, json.loads(line))] if line.strip() else []
        keys = list(dict.fromkeys(key for _, entry in objects for key in entry.keys()))  # noqa: SIM118
    except (ValueError, AttributeError) as error:
        raise TideError(f"{path}, line {number}: each must be a JSON object ({error}).") from None
    yield 0, keys
    for number, entry in objects:
        values = (entry.get(key) for key in keys)
        yield (
            number,
            [x if isinstance(x, str) else "" if x is None else json.dumps(x) for x in values],
        )
