"""Reading a text file as an editor may have saved it."""

import codecs
from pathlib import Path

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path, errors: str = "strict") -> str:
    """Decode a file by its byte-order mark, or else as UTF-8, with any kind of line end."""
    with path.open("rb") as file:
        start = file.read(4)
    encoding = next(
        (name for name, marks in _MARKS.items() if start.startswith(marks)), "utf-8-sig"
    )
    return path.read_text(encoding, errors)
