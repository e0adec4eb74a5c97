"""Match the classes of stored data to those of a model."""

import contextlib
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from tide_jax.data.labels.rule import NoClass, class_name
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn


def simplify(name: str) -> str:
    """Drop case and punctuation: the folder `t-shirt_top` is the class `T-shirt/top`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFC", name).casefold()))


def numbered(count: int) -> tuple[str, ...]:
    """Name classes by their labels."""
    return tuple(map(str, range(count)))


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Return each name once, sorted alike on every system: numbers as numbers."""
    ordered = sorted(set(names))
    if all(name.removeprefix("-").isdecimal() for name in ordered):
        ordered.sort(key=int)
    return tuple(ordered)


def is_among(name: str, class_names: Iterable[str]) -> bool:
    """Say whether a class matches one of these by its name."""
    return _likeness(name) in map(_likeness, class_names)


def match_classes(
    found: Sequence[str], class_names: Sequence[str], place: object
) -> NDArray[np.integer]:
    """Return the label that `class_names` gives to each class found in `place`.

    Classes match by name, or else by simplified name. Where only one side has names and the other
    has numbers, they match by number.
    """
    if tuple(class_names) == numbered(len(found)) and not any(map(str.isdecimal, found)):
        warn(f"The model's classes are numbers; those of {place} match them in order.")
        return np.arange(len(found))
    simple = [_likeness(name) for name in class_names]
    if all(map(str.isdecimal, found)) and all(_number(name) is None for name in class_names):
        found = [class_names[int(n)] if int(n) < len(class_names) else n for n in found]

    labels = {unicodedata.normalize("NFC", name): i for i, name in enumerate(class_names)}

    def label_of(name: str) -> int:
        if name in labels:
            return labels[name]
        if _likeness(name) and simple.count(_likeness(name)) == 1:
            return simple.index(_likeness(name))
        raise TideError(
            f"{place} has the class {name!r}, which is not among the model's {len(simple)}. "
            f"{suggest(name, class_names)}\nRename or remove it, or check data.name and data.dir."
        )

    return np.array([label_of(name) for name in found], int)


def _likeness(name: str) -> str:
    """A number keeps its sign, which `simplify` would drop."""
    return simplify(name) if (number := _number(name)) is None else str(number)


def _number(name: str) -> int | None:
    with contextlib.suppress(NoClass):
        if (whole := class_name(name)).removeprefix("-").isdecimal():
            return int(whole)
    return None


def check_labels(labels: NDArray[np.integer], class_count: int, place: object) -> None:
    """Refuse a label that belongs to no class."""
    wrong = labels[(labels < 0) | (labels >= class_count)]
    if wrong.size:
        raise TideError(
            f"{place} has the label {wrong[0]}, but labels run from 0 to {class_count - 1}. "
            "Check that data.name fits this data."
        )
