"""Sudoku puzzles in text files, as people write them."""

import re
from pathlib import Path

import numpy as np

from tide_jax.data.limits import MOST_TEXT_BYTES
from tide_jax.errors import TideError
from tide_jax.tasks.sudoku import as_problem
from tide_jax.text import read_text

_CELL = r"[0-9._]"
_WHOLE = re.compile(rf"(?<!{_CELL}){_CELL}{{81}}(?!{_CELL})")
_RULE = re.compile(r"[^1-9a-zA-Z]*[-=─━═]{2}[^1-9a-zA-Z]*")
_BETWEEN = re.compile(r"""[\s,;|!+"'\[\]()│┃║]""")
_FORM = "Write a puzzle as a line of 81 cells, or as nine rows of nine, with . or 0 for a blank."


def read_puzzles(path: Path) -> list[np.ndarray]:
    """Return a file's puzzles, each (9, 9) with 0 for a blank. Clues that conflict are refused.

    Spaces, commas, bars and ruled lines are passed over, and so are titles between puzzles, what
    follows a #, and what stands beside an unbroken run of 81 cells, such as its solution or rating.
    """
    if path.stat().st_size > MOST_TEXT_BYTES:
        raise TideError(f"{path} has over {MOST_TEXT_BYTES:,} bytes, the limit.")
    puzzles, cells, first = [], "", 0
    for number, line in enumerate(read_text(path).split("\n"), 1):
        found = _cells(line.partition("#")[0], f"Line {number} of {path}", is_between=not cells)
        if len(cells + found) > 81:
            break
        first, cells = first if cells else number, cells + found
        if len(cells) == 81:
            puzzles.append(np.array(list(re.sub("[._]", "0", cells)), int).reshape(9, 9))
            try:
                cells, _ = "", as_problem(puzzles[-1])
            except TideError as error:
                raise TideError(
                    f"The puzzle at line {first} of {path} is refused. {error}"
                ) from None
    if cells:
        rows = len(cells) // 9
        raise TideError(f"The puzzle at line {first} of {path} has only {rows} rows. {_FORM}")
    if not puzzles:
        raise TideError(f"{path} holds no puzzle. {_FORM}")
    return puzzles


def _cells(line: str, place: str, *, is_between: bool) -> str:
    if whole := _WHOLE.search(line):
        return whole.group()
    if _RULE.fullmatch(line):
        return ""
    if len(fields := re.split("[,;\t]", line)) in (9, 81):  # A spreadsheet leaves blanks empty.
        line = "".join(field if field.strip(' "') else "." for field in fields)
    cells = _BETWEEN.sub("", line)
    strange = re.sub(_CELL, "", cells)
    if is_between and re.search(r"[^\W\d_]{2}", cells) and len(cells) - len(strange) < 9:
        return ""
    if strange:
        raise TideError(f"{place} has {strange[0]!r}, which is no digit or blank. {_FORM}")
    if len(cells) not in (0, 9, 27, 81):
        raise TideError(f"{place} has {len(cells)} cells. {_FORM}")
    return cells
