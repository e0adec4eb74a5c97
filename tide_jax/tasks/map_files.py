"""Grid maps in the text format of the Moving AI benchmarks (Sturtevant, 2012)."""

from pathlib import Path

import numpy as np

from tide_jax.data.limits import MOST_MAP_PIXELS
from tide_jax.errors import TideError
from tide_jax.text import read_text

_FLOOR, _WALLS = ".GS", "@OTW"
_HEADER = ("type", "height", "width", "map")


def read_floor(path: Path) -> np.ndarray:
    """Return where a .map file has floor, as booleans (row, column).

    Ground (. and G) and swamp (S) are floor. Walls (@ and O), trees (T) and water (W) are not.
    """
    if path.stat().st_size > 8 * MOST_MAP_PIXELS:
        raise TideError(f"{path} is too large: a map may have {MOST_MAP_PIXELS:,} cells.")
    lines = [(n, x.strip()) for n, x in enumerate(read_text(path).split("\n"), 1) if x.strip()]
    header: dict[str, str] = {}
    while lines and (words := lines[0][1].lower().split())[0] in _HEADER:
        header[words[0]] = " ".join(words[1:])
        del lines[0]
    if not all(header.get(name, "").isdecimal() for name in ("height", "width")):
        raise TideError(
            f'{path} must begin as a Moving AI map does, with the lines "type octile", '
            '"height 64", "width 64" and "map".'
        )
    height, width = int(header["height"]), int(header["width"])
    if len(lines) != height or not height:
        raise TideError(f"{path} has {len(lines)} rows, and its header says {height}.")
    for number, row in lines:
        if strange := set(row) - set(_FLOOR + _WALLS):
            raise TideError(
                f"Line {number} of {path} has {min(strange)!r}. The floor is one of {_FLOOR}, and "
                f"a wall is one of {_WALLS}."
            )
        if len(row) != width:
            raise TideError(
                f"Line {number} of {path} has {len(row)} cells, and its header says {width}."
            )
    cells = np.frombuffer("".join(row for _, row in lines).encode(), np.uint8)
    return np.isin(cells, list(_FLOOR.encode())).reshape(height, width)
