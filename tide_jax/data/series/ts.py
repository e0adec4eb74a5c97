"""The .ts files of the UCR, UEA and Monash archives, as aeon and sktime read them.

After a header of lines that begin with @, each line is an example. Colons divide its channels, and
the last of them is its label.
"""

import re
from pathlib import Path

import numpy as np

from tide_jax.data.limits import check_lengths
from tide_jax.data.storage.tables import read_limited
from tide_jax.data.tables.column import Column
from tide_jax.data.tables.stored import Stored, side_by_side
from tide_jax.errors import TideError

_STAMPED = re.compile(r"\(([^()]*),([^(),]*)\)")
_CHANNELS = re.compile(r":(?![^()]*\))")


def read_ts(path: Path) -> Stored:
    """Read a file. Channels with time stamps are aligned by them, with gaps where one has none."""
    header: dict[str, list[str]] = {}
    inputs: list[np.ndarray] = []
    labels, lines = [], []
    for number, line in enumerate(map(str.strip, read_limited(path).splitlines()), 1):
        if not line or line[0] in "#%":
            continue
        if "data" not in header:
            if line[0] != "@":
                break
            key, *values = line[1:].split() or [""]
            header[key.lower()] = values
            continue
        parts = _CHANNELS.split(line) if "(" in line else line.split(":")
        if _is_on(header, "classlabel") or _is_on(header, "targetlabel"):
            labels.append(parts.pop().strip())
        elif not parts[-1].strip():
            parts.pop()
        if not parts or (inputs and len(parts) != inputs[0].shape[1]):
            raise TideError(
                f"{path}, line {number} has {len(parts)} channels, unlike the lines before."
            )
        inputs.append(_steps(parts, path, number))
        lines.append(number)
    if not inputs:
        raise TideError(f"{path} has no examples after a line @data, so it is no .ts file.")
    check_lengths(np.array(list(map(len, inputs))), lambda i: f"{path}, line {lines[i]}")
    if _is_on(header, "targetlabel"):
        return Stored(inputs, labels, "a .ts file", target="values")
    declared = tuple(header.get("classlabel", ())[1:])
    spellings = {x.lower(): x for x in declared} | {x: x for x in declared}
    labels = [spellings.get(x, spellings.get(x.lower(), x)) for x in labels]
    return Stored(inputs, labels or None, "a .ts file", target="classes", declared=declared)


def _is_on(header: dict[str, list[str]], key: str) -> bool:
    return "".join(header.get(key, ())[:1]).lower() == "true"


def _steps(parts: list[str], path: Path, line: int) -> np.ndarray:
    def column(name: str, cells: list[str]) -> Column:
        return Column(name, np.array(cells, object), path, [line] * len(cells))

    if not any("(" in part for part in parts):
        return side_by_side(
            [column(str(i), x.split(",")).numbers() for i, x in enumerate(parts, 1)]
        )
    pairs = [(channel, *x) for channel, part in enumerate(parts) for x in _STAMPED.findall(part)]
    channels, stamps, values = map(list, zip(*pairs, strict=True))
    times, places = np.unique(column("time", stamps).times()[0], return_inverse=True)
    steps = np.full((len(times), len(parts)), np.nan)
    steps[places, channels] = column("value", values).numbers()
    return steps
