"""The .ts files of the UCR, UEA and Monash archives.

After a header of lines that begin with @, each line is an example. Colons divide its channels, and
the last of them is its label.
"""

import re
from pathlib import Path

import numpy as np

from tide_jax.data.series.numbers import read_numbers
from tide_jax.data.series.stored import Stored, side_by_side
from tide_jax.errors import TideError
from tide_jax.text import read_text

_STAMPED = re.compile(r"\([^()]*,([^(),]*)\)")


def read_ts(path: Path) -> Stored:
    """Read a file. Time stamps are dropped, so the steps are taken to be evenly spaced."""
    header: dict[str, str] = {}
    inputs: list[np.ndarray] = []
    labels = []
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if not line or line[0] in "#%":
            continue
        if "data" not in header:
            if line[0] != "@":
                break
            key, value, *_ = (*line[1:].lower().split(), "", "")
            header[key] = value
            continue
        parts = (_STAMPED.sub(r"\1", line) if "(" in line else line).split(":")
        if "true" in (header.get("classlabel"), header.get("targetlabel")):
            labels.append(parts.pop().strip())
        place = f"{path}, line {number}"
        if not parts or (inputs and len(parts) != inputs[0].shape[1]):
            raise TideError(f"{place} has {len(parts)} channels before its label, unlike the rest.")
        cells = (np.array(part.split(","), object) for part in parts)
        inputs.append(side_by_side([read_numbers(x, ".", lambda _, at=place: at) for x in cells]))  # type: ignore[misc]
    if not inputs:
        raise TideError(f"{path} has no examples after a line @data, so it is no .ts file.")
    target = "values" if header.get("targetlabel") == "true" else "classes"
    return Stored(inputs, labels or None, "a .ts file", target=target)
