"""The examples in a table: one in each row, or a step of one in each row."""

import datetime
from collections.abc import Sequence

import numpy as np

from tide_jax.data.formats.columns import LABEL_NAMES
from tide_jax.data.formats.names import without_numbers
from tide_jax.data.labels.matching import simplify
from tide_jax.data.labels.rule import missing
from tide_jax.data.series.cells import Table
from tide_jax.data.series.numbers import read_number, read_numbers
from tide_jax.data.series.stored import Stored, Wanted, side_by_side, split_of, without_padding
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn

_EXAMPLES = ("series", "sequence", "example", "instance", "sample", "trial", "case")
_ID_NAMES = ("id", "uniqueid", "itemid", *_EXAMPLES, *(f"{name}id" for name in _EXAMPLES))
_TIME_NAMES = ("time", "t", "step", "timestep", "timestamp", "date", "datetime", "timepoint", "ds")
_ROW_NUMBERS = ("", "index", "unnamed0")
_LABEL_NAMES = sorted(LABEL_NAMES, key=lambda name: name == "y")  # y may be an axis.
_LEAST_STEPS = 8
_FEW = 0.25


def read_examples(table: Table, wanted: Wanted) -> Stored:
    """Return a table's examples. Where an id repeats, each of its rows is a step."""
    ids = _column(table, wanted.id_column) if wanted.id_column else _named(table, _ID_NAMES)
    keys = [] if ids is None else table.labels(ids).tolist()
    is_long = len(set(keys)) < len(keys) or bool(wanted.id_column and wanted.kind == "series")
    time = _named(table, _TIME_NAMES) if is_long else None
    labels = _label_columns(table, wanted, {ids, time})
    taken = {
        ids,
        time,
        *labels,
        *(i for i, x in enumerate(table.names) if simplify(x) in _ROW_NUMBERS),
    }
    features = [column for column in range(table.cells.shape[1]) if column not in taken]
    if wanted.columns and table.names:
        features = [_column(table, name, by_number=False) for name in wanted.columns]
    elif table.names:
        features = _without_text(table, features)
    if not features:
        raise TideError(f"{table.path} has no column of features beside its labels.")

    names = tuple(table.names[x] for x in features if table.names)
    names = names if len(set(names)) == len(names) else ()
    truth = np.stack([table.labels(x) for x in labels], 1) if labels else None
    truth = truth[:, 0] if truth is not None and len(labels) == 1 else truth
    said = f", with labels in {' and '.join(map(table.title, labels))}" * bool(labels)
    if isinstance(table.cells[0, features[0]], list):
        inputs = [_listed(table, row, features) for row in range(len(table.cells))]
        return Stored(inputs, _as_list(truth), f"a table with a series in each cell{said}", names)
    values = np.stack([table.numbers(column) for column in features], 1)
    if is_long and ids is not None:
        form = f"a table with a step in each row, by {table.title(ids)}{said}"
        return _by_example(values, truth, _rows_by_id(table, keys, time))._replace(
            form=form, columns=names
        )
    if (wanted.kind or _kind(names, len(features))) == "features":
        return Stored(values, _as_list(truth), f"a table of features{said}", names)
    inputs = [without_padding(row[:, None]) for row in values]
    return Stored(inputs, _as_list(truth), f"a table with a series in each row{said}")


def _without_text(table: Table, columns: list[int]) -> list[int]:
    """Leave out the columns that hold only text, such as names and remarks, and say so."""

    def is_text(cells: np.ndarray) -> bool:
        filled = cells[~missing(cells)]
        return bool(len(filled)) and all(
            isinstance(x, str) and x.strip()[:1].isalpha() and read_number(x, table.mark) is None
            for x in filled
        )

    text = [x for x in columns if isinstance(table.cells[0, x], str) and is_text(table.cells[:, x])]
    if text:
        warn(
            f"{table.path} has only text in {' and '.join(map(table.title, text))}, which is left "
            "out. To learn from a column of categories, code it as numbers."
        )
    return [x for x in columns if x not in text]


def _as_list(labels: np.ndarray | None) -> list | None:
    return None if labels is None else list(labels)


def _kind(names: Sequence[str], count: int) -> str:
    """Steps have no names, or numbers after one stem."""
    is_numbered = len(set(map(without_numbers, names))) <= 1
    return "series" if is_numbered and count >= _LEAST_STEPS else "features"


def _named(table: Table, usual: Sequence[str], taken: Sequence[int | None] = ()) -> int | None:
    names = list(map(simplify, table.names))
    found = (names.index(name) for name in usual if name in names)
    return next((column for column in found if column not in taken), None)


def _column(table: Table, name: str, *, by_number: bool = True) -> int:
    for names, wanted in ((table.names, name), (list(map(simplify, table.names)), simplify(name))):
        if wanted in names:
            return names.index(wanted)
    if by_number and name.isdecimal() and 1 <= int(name) <= table.cells.shape[1]:
        return int(name) - 1
    raise TideError(f"{table.path} has no column {name!r}. {suggest(name, table.names)}")


def _label_columns(table: Table, wanted: Wanted, taken: set[int | None]) -> list[int]:
    count = table.cells.shape[1]
    if not wanted.needs_labels and ((wanted.columns and table.names) or count == wanted.width):
        return []
    if wanted.label_columns:
        is_there = (
            wanted.needs_labels or not table.names or {*wanted.label_columns} <= {*table.names}
        )
        return [_column(table, name) for name in wanted.label_columns] if is_there else []
    if (named := _named(table, _LABEL_NAMES, list(taken))) is not None:
        return [named]
    is_of_an_archive = not table.names and bool(split_of(table.path))
    if not wanted.needs_labels and (table.names or not (wanted.width or is_of_an_archive)):
        return []
    free = [column for column in range(count) if column not in taken]
    ends = (free[-1], free[0]) if table.names else (free[0], free[-1])
    kinds = [_variety(table, column) for column in ends]
    is_last = kinds[1] < kinds[0] and not (is_of_an_archive and table.path.suffix == ".tsv")
    if not is_of_an_archive or is_last:
        warn(
            f"The labels of {table.path} are taken to be in {table.title(ends[is_last])}. "
            "data.label_column says so, or names another."
        )
    return [ends[is_last]]


def _variety(table: Table, column: int) -> tuple[bool, int]:
    """Text is likelier to be a label than numbers are, and then a few values than many."""
    cells = table.cells[:, column]
    distinct = {str(cell).strip() for cell in cells[~missing(cells)]}
    is_numbers = all(read_number(x, table.mark) is not None for x in distinct)
    return is_numbers, len(distinct) if len(distinct) > 1 else len(cells) + 1


def _listed(table: Table, row: int, features: list[int]) -> np.ndarray:
    """Return a row's lists, each of numbers or of steps of numbers, as (step, feature)."""
    place, channels = f"{table.path}, row {table.lines[row]}", []
    for cell in table.cells[row, features]:
        steps = np.array(cell or [None], object)
        channels += [read_numbers(x, ".", lambda _: place) for x in steps.reshape(len(steps), -1).T]
    return side_by_side(channels)


def _rows_by_id(table: Table, keys: list[object], time: int | None) -> list[np.ndarray]:
    """Return each example's rows in order of time, and the examples as they first appear."""
    if (absent := missing(np.array(keys, object))).any():
        raise TideError(f"{table.path}, line {table.lines[absent.argmax()]} has no id.")
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    example = np.array([numbers[key] for key in keys])
    order = np.lexsort((0 * example if time is None else _times(table, time), example))
    return np.split(order, np.bincount(example).cumsum()[:-1])


def _times(table: Table, column: int) -> np.ndarray:
    try:
        return table.numbers(column)
    except TideError:
        pass
    try:
        dates = (datetime.datetime.fromisoformat(str(x).strip()) for x in table.cells[:, column])
        return np.array([x.replace(tzinfo=x.tzinfo or datetime.UTC).timestamp() for x in dates])
    except ValueError:
        warn(
            f"The times in {table.title(column)} of {table.path} are neither numbers nor dates "
            "such as 2024-01-31, so each example's steps stay in the order of their rows."
        )
        return np.zeros(len(table.cells))


def _by_example(values: np.ndarray, truth: np.ndarray | None, rows: list[np.ndarray]) -> Stored:
    """An example has one label if its steps agree, though most may leave it empty."""
    inputs = [values[own] for own in rows]
    if truth is None:
        return Stored(inputs, None, "")
    given = np.asarray(~missing(truth).reshape(len(truth), -1).all(1))
    labelled = [truth[own[given[own]] if given[own].any() else own[:1]] for own in rows]
    changing = [x for x in labelled if len(x) > 1 and (x != x[:1]).any()]
    if not changing:
        return Stored(inputs, [x[0] for x in labelled], "")
    if len(changing) < _FEW * len(rows):
        spellings = " and ".join(map(repr, [*dict.fromkeys(map(str, changing[0]))][:2]))
        warn(
            f"Only {len(changing):,} of {len(rows):,} examples have several labels, such as "
            f"{spellings}, so every step is graded on its own. If those are slips, correct them."
        )
    return Stored(inputs, [truth[own] for own in rows], "", per_step=True)
