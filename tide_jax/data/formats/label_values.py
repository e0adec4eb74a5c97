"""The labels that a file holds, as names of classes, by the rule of `label_rule`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tide_jax.data.formats.stored import Hints
from tide_jax.data.labels import rule as label_rule
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_KEEP = "data.keep_labels={!r}"
_MARKS = {
    "0": 0.0,
    "0.": 0.0,
    "0.0": 0.0,
    "false": 0.0,
    "1": 1.0,
    "1.": 1.0,
    "1.0": 1.0,
    "true": 1.0,
}


def name_labels(
    values: Sequence[Any],
    hints: Hints,
    place: object,
    lines: Sequence[int] = (),
    quiet: bool = False,
) -> list[str | None]:
    """Return each label's class, or None where it is missing.

    Args:
        values: A label for each example: a number, text, or a one-hot list.
        hints: With the spellings to keep. A model's own classes are always kept.
        place: The file, for messages.
        lines: The line of each label, if the file has lines.
        quiet: Do not warn of what is missing.
    """
    keep = {*hints.known, *filter(None, map(str.strip, hints.keep_labels.split(",")))}
    # Release 0.2 made a class of Parquet's NaN, and its runs keep that class.
    values = ["nan" if x != x else x for x in values] if "nan" in hints.known else values
    labels = np.fromiter(values, object, len(values))
    if not (hints.known or quiet):
        settled = {*keep, *map(str.strip, hints.missing.split(","))}
        label_rule.refuse_doubtful_gaps(labels, settled, place, _KEEP, "data.missing={!r}")
    if hints.missing:
        labels[np.isin(labels.astype(str), [x.strip() for x in hints.missing.split(",")])] = None
    if not hints.known:
        labels = label_rule.one_spelling(labels)
    absent = label_rule.missing(labels, keep)
    if (places := _from_lists(labels[~absent], keep)) is not None:
        labels[~absent] = [None if x < 0 else x for x in places.tolist()]
        absent = label_rule.missing(labels, keep)

    names: list[str | None] = [None] * len(labels)
    known: dict[tuple[type, str], str] = {}
    for row in np.flatnonzero(~absent).tolist():
        if (key := (type(labels[row]), str(labels[row]))) not in known:
            where = f"{place}, line {lines[row]}" if lines else f"{place}, row {row + 1}"
            known[key] = _class_name(labels[row], keep, where)
        names[row] = known[key]
    if not quiet and any(labels[absent] if absent.all() else absent):
        label_rule.warn_of_missing(labels[absent], place, _KEEP)
    if not quiet and not hints.known and _minus_one_stands_out(set(known.values())):
        warn(
            f"The label -1 in {place} is taken for a class. If it means no label, "
            "set data.missing=-1."
        )
    return names


def one_hot_columns(columns: Mapping[str, Sequence[str]]) -> list[str] | None:
    """Return the heading that each row marks, or "" for none; None if they are not one-hot."""
    cells = np.array(list(columns.values()), object).T
    marks = np.array([_MARKS.get(x.lower(), 2) for x in cells.ravel()]).reshape(cells.shape)
    blank = label_rule.missing(cells)
    places = label_rule.from_one_hot(np.where(blank, 0, marks))
    # Where many rows are all zeros, those may well be a class of their own.
    if places is None or 5 * np.sum((places < 0) & ~blank.all(1)) > len(places):
        return None
    headings = [*columns, ""]
    return [headings[place] for place in places.tolist()]


def _from_lists(labels: np.ndarray, keep: set[str]) -> np.ndarray | None:
    """Read labels that are all one-hot lists, even if those are written as `[0, 1, 0]`."""
    rows: list[list[float]] = []
    for label in labels:
        if isinstance(label, str) and label not in keep and label.startswith(("[", "(")):
            label = re.findall(r"[^\s,()\[\]]+", label)
        if not isinstance(label, list) or len(label) != len(rows[0] if rows else label):
            return None
        rows.append([_MARKS.get(str(x).lower(), 2) for x in label])
    return label_rule.from_one_hot(np.array(rows))


def _class_name(label: Any, keep: set[str], where: str) -> str:
    if isinstance(label, str) and "\n" in label.strip() and label not in keep:
        raise TideError(f"{where}: the label runs over several lines. Check its quotes.")
    try:
        return label_rule.class_name(label, keep)
    except label_rule.NoClass as error:
        raise TideError(
            f"{where}: {error}.\nName another column with data.label_column, or make a class of "
            "it with data.keep_labels. For several labels, use tide_jax.tasks.from_arrays."
        ) from None


def _minus_one_stands_out(names: set[str]) -> bool:
    """Beside classes that count from 0, -1 often marks the examples that nobody labelled."""
    return {"-1", "0", "1"} <= names and "-2" not in names
