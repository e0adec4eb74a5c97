"""Finding the columns that say which example, which subject and which time a row belongs to.

A name is only ever a hint. What counts is how a column's values repeat and rise.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tide_jax.data.formats.columns import LABEL_NAMES
from tide_jax.data.formats.names import words
from tide_jax.data.labels.matching import simplify
from tide_jax.data.tables.column import Column

_EXAMPLES = {"series", "sequence", "example", "instance", "sample", "trial", "case"}
_SUBJECTS = {"subject", "patient", "participant", "animal", "mouse", "session", "user"}
_TIMES = {"time", "t", "step", "timestep", "timestamp", "date", "datetime", "timepoint", "ds"}
_NUMBERINGS = {"id", "no", "nr", "num", "number", "index", "idx", "key", "row", "unnamed"}
FEWEST_ROWS = 8
"""With fewer rows, or fewer repeats, a pattern in a column may well be chance."""


def is_named_as_example(column: Column) -> bool:
    """Say whether a column is called id, trial, series_id or the like."""
    return simplify(column.name).removesuffix("id") in {"", "unique", "item", *_EXAMPLES} and bool(
        simplify(column.name)
    )


def is_named_as_key(column: Column) -> bool:
    """Say whether a column's name is that of an example or a subject, or ends in "id"."""
    found, plain = words(column.name), simplify(column.name).removesuffix("id")
    return is_named_as_example(column) or plain in _SUBJECTS or found[-1:] == ["id"]


def is_named_as_time(column: Column) -> bool:
    """Say whether a column's name begins as that of a time does."""
    plain, found = simplify(column.name), words(column.name)
    return plain in _TIMES or (len(found) == 2 and found[0] == "time" and len(found[1]) <= 3)


def is_named_as_numbering(column: Column) -> bool:
    """Say whether a column's name is that of a running number or a code."""
    return is_named_as_key(column) or bool(_NUMBERINGS.intersection(words(column.name)[-1:]))


def named_as_label(columns: Sequence[Column]) -> Column | None:
    """Return the first column with a label's usual name. Since y may be an axis, it comes last."""
    named = {simplify(x.name): x for x in reversed(columns)}
    return next((named[x] for x in sorted(LABEL_NAMES, key="y".__eq__) if x in named), None)


def joint_codes(*columns: Column | np.ndarray) -> np.ndarray:
    """Number the distinct combinations of several columns, in order of appearance."""
    codes = np.zeros(1, int)
    for column in columns:
        own = column.codes if isinstance(column, Column) else column
        codes = pd.factorize(codes * (own.max() + 2) + own + 1)[0]
    return codes


def could_be_key(column: Column) -> bool:
    """Say whether a column repeats as the name of an example or a subject would."""
    is_discrete = column.is_whole or not (
        column.is_numbers or column.is_dates or column.holds_lists
    )
    return is_discrete and 1 < column.distinct < (~column.absent).sum()


def is_in_runs(codes: np.ndarray) -> bool:
    """Say whether each value fills one unbroken run of rows, in which it repeats."""
    return np.count_nonzero(np.diff(codes)) == codes.max() and len(codes) >= 2 * (codes.max() + 1)


def decides(codes: np.ndarray, labels: np.ndarray | None) -> bool:
    """Say whether rows with one key always have one label, with more keys than labels."""
    if labels is None:
        return False
    keys, known = pd.factorize(codes[labels >= 0])[0], labels[labels >= 0]
    count = keys.max(initial=-1) + 1
    if len(known) < 2 or joint_codes(keys, known).max() + 1 > count:
        return False
    is_given_once = len(known) == count < len(codes) / 2
    is_many = count > len(np.unique(known)) or count >= FEWEST_ROWS
    return is_many and (is_given_once or len(known) - count >= FEWEST_ROWS)


def time_evidence(column: Column, examples: np.ndarray) -> int:
    """Rate a column as the examples' time: 3 by name or dates, 2 by even steps, 1 if it rises."""
    if column.is_dates or (column.is_numbers and is_named_as_time(column)):
        return 3
    if not column.is_numbers or column.absent.any():
        return 0
    is_unique = column.distinct == len(examples)
    if (is_unique and column.is_whole) or len(examples) - examples.max() <= FEWEST_ROWS:
        return 0  # A running number rises within any set of rows.
    values = column.numbers()
    steps = _steps(values, examples, np.lexsort((values, examples)))
    is_shared = 2 * column.distinct <= len(examples)
    if is_shared and steps.min() > 0 and np.allclose(steps, steps[0]):
        return 2
    steps = _steps(values, examples, np.argsort(examples, kind="stable"))
    return int((steps > 0).all() or (is_shared and (steps < 0).all()))


def best_times(columns: Sequence[Column], examples: np.ndarray) -> tuple[int, list[Column]]:
    """Return the strongest evidence that any column is the time, and the columns that have it.

    A time changes within an example, so a date of birth is none.
    """
    changing = [x for x in columns if x.is_numbers or x.is_dates]
    rated = [(time_evidence(x, examples), x) for x in changing]
    rated = [(rating, x) for rating, x in rated if rating]
    rated = [(x, y) for x, y in rated if joint_codes(examples, y).max() > examples.max()]
    best = max((rating for rating, _ in rated), default=0)
    return best, [x for rating, x in rated if rating == best]


def _steps(values: np.ndarray, examples: np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.diff(values[order])[np.diff(examples[order]) == 0]
