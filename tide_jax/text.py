"""Reading a text file as an editor may have saved it."""

import codecs
import io
from pathlib import Path

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path, errors: str = "strict") -> str:
    """Decode a file as `decode_text` does, with any kind of line end."""
    return io.StringIO(decode_text(path.read_bytes(), errors), newline=None).read()


def decode_text(content: bytes, errors: str = "strict") -> str:
    """Decode by the byte-order mark, as UTF-16 where every other byte is zero, or else as UTF-8."""
    encoding = next((name for name, marks in _MARKS.items() if content.startswith(marks)), "")
    if not encoding and content[:4].count(0) == 2:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    return content.decode(encoding or "utf-8-sig", errors)
