"""From a table to its examples."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.data.categories import one_hot
from tide_jax.data.labels.rule import missing, one_spelling
from tide_jax.data.limits import check_lengths, check_values
from tide_jax.data.tables.column import Column
from tide_jax.data.tables.keys import joint_codes
from tide_jax.data.tables.matching import matched, reading_for
from tide_jax.data.tables.reading import (
    CATEGORY,
    EXAMPLE,
    FEATURE,
    GROUP,
    IGNORED,
    LABEL,
    TIME,
    VARIABLE,
    Reading,
    Wanted,
)
from tide_jax.data.tables.roles import Roles, in_step_order, two_readings
from tide_jax.data.tables.stored import Stored, side_by_side, without_padding
from tide_jax.data.tables.table import Table, read_table
from tide_jax.errors import TideError
from tide_jax.runtime.console import note, warn

_FORMS = {
    "features": "a table of features",
    "series": "a table with a series in each row",
    "lists": "a table with a series in each cell",
    "step": "a table with a step in each row",
    "value": "a table with one value of a step in each row",
}
_FEW, _MOST_SPARSE = 0.25, 10


def read_examples(path: Path, wanted: Wanted) -> Stored:
    """Return a table's examples, read as `wanted.reading` says, or else as its contents allow."""
    known = [*(wanted.reading.roles if wanted.reading else ()), *sum(wanted.stated.values(), ())]
    table = read_table(path, wanted.mark, [*known, *(wanted.model.columns if wanted.model else ())])
    table = matched(table, wanted.reading, wanted) if wanted.reading else table
    table = _without_idle_rows(table) if wanted.needs_labels else table
    if wanted.reading:
        reading = wanted.reading
    elif wanted.model:
        reading = reading_for(wanted.model, table, wanted)
    else:
        reading = _completed(Roles(table, wanted).decide(), table, wanted)
    return _examples(table, reading, wanted)


def _without_idle_rows(table: Table) -> Table:
    """Drop the rows that are empty, and a note under the table that fills only its first cell."""
    first, *others = table.columns.values()
    has_more = (
        np.any([~x.absent for x in others[:50] + others[-2:]], 0) if others else ~first.absent
    )
    is_note = ~has_more & (np.cumsum(has_more[::-1])[::-1] == 0) & (len(others) > 1)
    return table.only((has_more | ~first.absent) & ~is_note)


def _completed(reading: Reading, table: Table, wanted: Wanted) -> Reading:
    """Add what the training file's values show: its categories, marks, gaps and time step."""
    columns = table.columns
    for name in reading.having(CATEGORY, VARIABLE):
        reading.categories[name] = sorted(set(columns[name].categories) - {""})
    features = [columns[x] for x in reading.having(FEATURE) if not columns[x].holds_lists]
    if reading.layout == "series":
        steps = {x.name: FEATURE for x in in_step_order(features)}
        reading.roles = reading.roles if not table.has_header else _reordered(reading.roles, steps)
    for column in features if not wanted.missing else ():
        if (value := column.sentinel()) is not None:
            reading.gaps[column.name] = value
    if reading.gaps:
        name, value = next(iter(reading.gaps.items()))
        warn(
            f"{value:g} in {columns[name]} of {table.path} lies far from all other values, and is "
            "read as a missing value. If it is a measurement, set data.missing=none."
        )
    reading.commas = [x.name for x in columns.values() if x.is_numbers and x.own_mark == ","]
    _refuse_mixed_marks(features, reading)
    if reading.layout in ("step", "value") and len(times := reading.having(TIME)) == 1:
        examples = _example_codes(table, reading)
        reading.step = _even_step(_times(table, times, examples), examples)
    if left := [
        x for x in reading.having(IGNORED) if x in reading.reasons and x.strip(".0123456789")
    ]:
        described = "; ".join(f"{columns[x]}, as {reading.reasons[x]}" for x in left)
        warn(f"These columns of {table.path} are left out: {described}.")
    for name in (x for x in reading.having(GROUP) if x in reading.reasons):
        note(f"Rows that agree in {columns[name]} stay on one side of a split.")
    return reading


def _reordered(roles: dict[str, str], steps: dict[str, str]) -> dict[str, str]:
    return {name: role for name, role in roles.items() if name not in steps} | steps


def _refuse_mixed_marks(features: Sequence[Column], reading: Reading) -> None:
    """Beside decimal commas, 1.234 may be in the thousands, whatever divides the cells."""
    for column in features if reading.commas else ():
        if column.delimiter not in ",;" and not (column.mark or column.own_mark):
            Column(column.name, column.cells, column.place, column.lines, ";").numbers()


def _examples(table: Table, reading: Reading, wanted: Wanted) -> Stored:
    labels = [table.columns[x] for x in reading.having(LABEL) if x in table.columns]
    has_fractions = any(x.is_numbers and not x.is_whole for x in labels)
    truth = np.stack([_labels(x, wanted, has_fractions) for x in labels], 1) if labels else None
    truth = truth[:, 0] if truth is not None and len(labels) == 1 else truth
    said = f", with labels in {' and '.join(map(repr, labels))}" * bool(labels)
    is_long = reading.layout in ("step", "value")
    key = [table.columns[x] for x in reading.having(EXAMPLE) if x in table.columns]
    form = _FORMS[reading.layout] + f", by {' and '.join(map(repr, key))}" * is_long + said
    # Where an example is a subject's trial, the subject is its group.
    subjects = reading.having(GROUP) or reading.having(EXAMPLE)[:-1]
    groups = _names(table, [x for x in subjects if x in table.columns])
    stored = Stored([], None if truth is None else list(truth), form, reading=reading)

    if reading.layout == "lists":
        columns = [table.columns[x] for x in reading.having(FEATURE, CATEGORY)]
        inputs = [_listed(columns, row, reading) for row in range(len(table))]
        is_named = inputs[0].shape[1] == len(columns)
        names = tuple(x.name for x in columns) if is_named else ()
        return stored._replace(inputs=inputs, columns=names, groups=groups)
    names, values = _features(table, reading, wanted)
    if is_long:
        return _by_example(table, stored._replace(columns=names), values, truth, groups, wanted)
    times = [x for x in reading.having(TIME) if x in table.columns and wanted.needs_labels]
    stored = stored._replace(groups=groups, times=_times(table, times, None) if times else None)
    if reading.layout == "series":
        return stored._replace(inputs=[without_padding(row[:, None]) for row in values])
    return stored._replace(inputs=values, columns=names if reading.has_header else ())


def _features(table: Table, reading: Reading, wanted: Wanted) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the features' names, and their values as (row, feature). A category gets one each."""
    found: dict[str, np.ndarray] = {}
    marks = [float(x) for x in wanted.missing if x.lstrip("-+").replace(".", "", 1).isdecimal()]
    further = [x for x in table.columns if x not in reading.roles]  # Of a longer series.
    for name in [*reading.having(FEATURE, CATEGORY), *further]:
        if (column := table.columns.get(name)) is None:
            continue
        if name in reading.categories:
            marked = one_hot(column.categories, known := reading.categories[name])
            found |= {f"{name}={x}": values for x, values in zip(known, marked.T, strict=True)}
            if len(unseen := column.categories[~marked.any(1) & ~column.absent]):
                warn(f"{column} of {table.path} has {unseen[0]!r}, which training never saw.")
            continue
        if spelled := [x for x in wanted.missing if not column.is_numbers and x in column.text]:
            cells = np.where(np.isin(column.text, spelled), "", column.cells)
            column = Column(name, cells, column.place, column.lines, column.delimiter, column.mark)
        values = column.numbers()
        gaps = [*marks, *([reading.gaps[name]] if name in reading.gaps else [])]
        found[name] = np.where(np.isin(values, gaps), np.nan, values) if gaps else values
    check_values(len(found) * len(table), table.path, "Leave out columns of many categories.")
    return tuple(found), np.stack(list(found.values()), 1)


def _labels(column: Column, wanted: Wanted, has_fractions: bool) -> np.ndarray:
    """Return a column with its numbers written plainly, and its text as it is."""
    if column.is_numbers and (has_fractions or not column.text[0].lstrip("-+").isalnum()):
        numbers = column.numbers()
        return column.or_none(np.nan_to_num(numbers).astype(int) if column.is_whole else numbers)
    text = np.where(np.isin(column.text, wanted.missing), "", column.text)
    return text if wanted.model and not wanted.reading else one_spelling(text)


def _names(table: Table, names: list[str]) -> np.ndarray | None:
    columns = [table.columns[x] for x in names]
    for column in (x for x in columns if x.absent.any()):
        raise TideError(f"{table.path}, line {column.lines[column.absent.argmax()]} has no id.")
    return (
        np.array(["/".join(x) for x in zip(*(x.text for x in columns), strict=True)])
        if names
        else None
    )


def _example_codes(table: Table, reading: Reading) -> np.ndarray:
    _names(table, reading.having(EXAMPLE))
    return joint_codes(*(table.columns[x] for x in reading.having(EXAMPLE)))


def _times(table: Table, names: list[str], examples: np.ndarray | None) -> np.ndarray:
    """Return each row's time. A date and a time of day add up."""
    total = np.zeros(len(table))
    for column in (table.columns[x] for x in names):
        ways = column.times()
        within = 0 * total if examples is None else examples
        orders = [np.lexsort((x, within)) for x in ways]
        if len(ways) > 1 and not np.array_equal(orders[0], orders[1]):
            # Rows that are already in order by one reading show which it is.
            as_given = np.argsort(within, kind="stable")
            ways = [x for x, order in zip(ways, orders, strict=True) if (order == as_given).all()]
            if not ways:
                raise TideError(
                    f"{column.at(0)}: {column.text[0]} may have its day or its month first, "
                    "and the "
                    "order of the rows depends on that. Write the dates as in 2024-01-31."
                )
        total += min(ways, key=np.ptp)
    return total


def _even_step(times: np.ndarray, examples: np.ndarray) -> float:
    """Return the time between steps if they lie on one grid, from which a few may be missing."""
    order = np.lexsort((times, examples))
    steps = np.diff(times[order])[np.diff(examples[order]) == 0]
    if not len(steps := steps[steps > 0]):
        return 0.0
    counts = steps / (step := float(np.sort(steps)[len(steps) // 2]))
    is_grid = np.abs(counts - counts.round()).max() < 0.01 and counts.min() > 0.5
    return step if is_grid and counts.mean() < _MOST_SPARSE else 0.0


def _listed(columns: list[Column], row: int, reading: Reading) -> np.ndarray:
    """Return a row's lists as (step, feature). A single value stands at every step."""
    channels, constants = {}, {}
    for column in columns:
        cell = column.cells[row]
        if column.name in reading.categories:
            text = column.categories[row]
            constants[column] = [float(text == x) for x in reading.categories[column.name]]
        elif not column.holds_lists:
            constants[column] = [column.numbers()[row]]
        else:
            try:
                steps = np.array([*cell] if cell is not None and len(cell) else [np.nan], float)
            except (TypeError, ValueError):
                raise TideError(f"{column.at(row)} is no list of numbers.") from None
            channels[column] = list(steps.reshape(len(steps), -1).T)
    length = max(len(x[0]) for x in channels.values())
    channels |= {x: [np.full(length, value) for value in y] for x, y in constants.items()}
    return side_by_side([x for column in columns for x in channels[column]])


def _by_example(
    table: Table,
    stored: Stored,
    values: np.ndarray,
    truth: np.ndarray | None,
    groups: np.ndarray | None,
    wanted: Wanted,
) -> Stored:
    """Gather each example's rows in order of time. A step that has no row is a gap."""
    reading = stored.reading
    assert reading is not None
    examples = _example_codes(table, reading)
    times = _times(table, reading.having(TIME), examples)
    order = np.lexsort((times, examples))
    rows = np.split(order, np.bincount(examples).cumsum()[:-1])
    places = [_places(times[own], reading) for own in rows]
    lines = next(iter(table.columns.values())).lines
    lengths = np.array([x[-1] + 1 for x in places])
    check_lengths(lengths, lambda i: f"The example at line {lines[rows[i][0]]} of {table.path}")
    check_values(lengths.sum() * values.shape[1], table.path, "Cut it into shorter series.")

    features: Any = slice(None)
    if reading.layout == "value":
        (name,) = reading.having(VARIABLE)
        marked = one_hot(table.columns[name].categories, reading.categories[name])
        if not (is_known := marked.any(1)).all():
            raise TideError(
                f"{table.columns[name].at(int(is_known.argmin()))} is no known variable."
            )
        stored, features = (
            stored._replace(columns=tuple(reading.categories[name])),
            marked.argmax(1),
        )
    inputs = [np.full((length, len(stored.columns)), np.nan) for length in lengths]
    for steps, own, place in zip(inputs, rows, places, strict=True):
        if reading.layout == "value":
            steps[place, features[own]] = values[own, 0]
        else:
            steps[place] = values[own]
    firsts = [own[0] for own in rows]
    stored = stored._replace(inputs=inputs, groups=None if groups is None else groups[firsts])
    if truth is None:
        return stored

    given = np.asarray(~missing(truth, wanted.keep).reshape(len(truth), -1).all(1))
    labelled = [truth[own[given[own]] if given[own].any() else own[:1]] for own in rows]
    changing = [i for i, x in enumerate(labelled) if len(x) > 1 and (x != x[:1]).any()]
    if wanted.label_of == "example" or not (changing or wanted.label_of):
        return stored._replace(labels=[x[-1] for x in labelled])
    if len(changing) < _FEW * len(rows) and not (wanted.label_of or wanted.model or wanted.reading):
        both = " and ".join(map(repr, [*dict.fromkeys(map(str, labelled[changing[0]]))][:2]))
        raise two_readings(
            table,
            f"only {len(changing):,} of {len(rows):,} examples have several labels, such as {both} "
            f"in the one at line {lines[rows[changing[0]][0]]}. Correct any slips",
            ("each step has its own label", "label_of=step"),
            ("an example's last label counts", "label_of=example"),
        )
    by_step = [np.full((length, *truth.shape[1:]), None, object) for length in lengths]
    for steps, own, place in zip(by_step, rows, places, strict=True):
        steps[place[given[own]]] = truth[own[given[own]]]
    return stored._replace(labels=by_step, per_step=True)


def _places(times: np.ndarray, reading: Reading) -> np.ndarray:
    """Return the step of each of an example's rows, which are in order."""
    counts = np.diff(times) / reading.step if reading.step else np.diff(times) > 0
    if reading.layout == "step" or reading.step:
        counts = np.maximum(
            np.round(counts), np.diff(times) > 0 if reading.layout == "value" else 1
        )
    return np.append(0, np.cumsum(counts)).astype(int)
