"""Reading a text file as an editor or a spreadsheet may have saved it."""

import io
from pathlib import Path

import charset_normalizer

# Of the encodings that fit, the lowest rank is taken. The library's own choice weighs how much the
# text looks like prose, which a table does not: it would read the UTF-8 label "±" as "Â±".
_RANKS = {"utf_32": 0, "utf_16": 1, "utf_8": 2, "cp1252": 3, "utf_16_le": 4, "utf_16_be": 4}


def read_text(path: Path) -> str:
    """Decode a file as `decode_text` does, with any kind of line end."""
    return io.StringIO(decode_text(path.read_bytes()), newline=None).read()


def decode_text(content: bytes) -> str:
    """Decode Unicode or Windows-1252. Bytes that are neither give no text."""
    fitting = charset_normalizer.from_bytes(
        content, cp_isolation=list(_RANKS), threshold=float("inf"), preemptive_behaviour=False
    )
    return str(min(fitting, key=lambda x: ("\0" in str(x), _RANKS[x.encoding]), default=""))
