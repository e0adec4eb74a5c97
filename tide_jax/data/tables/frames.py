"""Which columns of a data frame are features."""

from collections.abc import Sequence

import pandas as pd

from tide_jax.data.tables import keys
from tide_jax.data.tables.column import Column
from tide_jax.data.tables.roles import is_category
from tide_jax.data.tables.table import cells_of
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn


def feature_names(frames: Sequence[pd.DataFrame]) -> tuple[str, ...]:
    """Return the features of the training frames. A column that measures nothing is left out."""
    frame, names, left = pd.concat(frames) if frames[1:] else frames[0], [], []
    for name, series in frame.items():
        column = _column(str(name), series)
        is_code = column.is_whole and column.distinct == len(frame) >= keys.FEWEST_ROWS
        if is_code and keys.is_named_as_numbering(column):
            left.append(column)
        elif column.is_numbers or column.holds_lists or column.absent.all():
            names.append(column.name)
        elif is_category(column):
            names += [f"{name}={x}" for x in sorted(set(column.categories) - {""})]
        else:
            left.append(column)
    if not names:
        raise TideError("The training inputs have no column of numbers or of categories.")
    if left:
        named = " and ".join(map(repr, left))
        warn(f"Leaving out {named}, since ids, dates and free text are not features.")
    return tuple(names)


def _column(name: str, series: pd.Series) -> Column:
    return Column(name, cells_of(series), "the data frame", range(1, len(series) + 1))
