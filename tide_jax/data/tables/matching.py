"""Reading a test file, or one to predict, as the training file was read."""

import dataclasses

from tide_jax.data.labels.matching import is_among, simplify
from tide_jax.data.tables import keys
from tide_jax.data.tables.column import Column
from tide_jax.data.tables.reading import (
    CATEGORY,
    EXAMPLE,
    FEATURE,
    IGNORED,
    LABEL,
    TIME,
    VARIABLE,
    Model,
    Reading,
    Wanted,
)
from tide_jax.data.tables.stored import split_of
from tide_jax.data.tables.table import Table
from tide_jax.errors import TideError, suggest


def matched(table: Table, reading: Reading, wanted: Wanted) -> Table:
    """Return the columns of a table that a reading has, under that reading's names."""
    if not (table.has_header and reading.has_header):
        found = _by_position(table, reading, wanted)
    else:
        found = {name: column for name in reading.roles if (column := table.find(name))}
        stated = zip(reading.having(LABEL), wanted.stated.get(LABEL, ()), strict=False)
        found |= {
            x: column for x, name in stated if x not in found and (column := table.find(name))
        }
        needed = reading.having(FEATURE, CATEGORY, VARIABLE)
        if reading.layout == "series":  # A series may be shorter than those of training.
            needed = needed[:1]
        elif reading.layout in ("step", "value"):
            needed += reading.having(EXAMPLE, TIME)
        for name in (x for x in needed if x not in found):
            raise TideError(f"{table.path} has no column {name!r}. {suggest(name, table.columns)}")
    for name in found.keys() & reading.commas:  # A comma-separated file cannot have kept them.
        found[name].mark = found[name].mark or "," * (found[name].delimiter != ",")
    return dataclasses.replace(table, columns=found)


def _by_position(table: Table, reading: Reading, wanted: Wanted) -> dict[str, Column]:
    columns, names = list(table.columns.values()), list(reading.roles)
    unlabelled = [x for x in names if reading.roles[x] != LABEL]
    if reading.layout == "series" and not (wanted.model and wanted.model.width):
        has_labels = wanted.needs_labels or bool(split_of(table.path))
        order = names if has_labels else unlabelled
        if reading.roles[order[-1]] == FEATURE:  # It may be of any length.
            order += [f"step {i}" for i in range(len(order), len(columns))]
            return dict(zip(order, columns, strict=False))
    for order in (names, unlabelled, reading.having(FEATURE, CATEGORY)):
        if len(order) == len(columns):
            return dict(zip(order, columns, strict=True))
    raise TideError(
        f"{table.path} has {len(columns)} columns, and the training file had {len(names)}, or "
        f"{len(unlabelled)} without its labels. Without a header in both, they match by position."
    )


def reading_for(model: Model, table: Table, wanted: Wanted) -> Reading:
    """Infer a reading from a model that stores none, such as one that was trained on arrays.

    The model names its features and its classes, and the other columns take the remaining roles.
    """
    roles = {
        table.stated(x).name: role
        for role, names in wanted.stated.items()
        for x in names
        if table.find(x) or (wanted.needs_labels or not table.has_header)
    }
    features = {}
    if model.columns and table.has_header:
        features = {table.stated(name).name: FEATURE for name in model.columns}
    free = [x for name, x in table.columns.items() if name not in {*roles, *features}]
    if table.has_header:
        key = [table.columns[x] for x in roles if roles[x] == EXAMPLE]
        key = key or [x for x in free if keys.is_named_as_example(x)][:1]
        roles |= {x.name: EXAMPLE for x in key}
        roles |= {x.name: IGNORED for x in free if simplify(x.name) in ("", "index", "unnamed0")}
        is_long = model.is_series and bool(key) and keys.joint_codes(*key).max() + 1 < len(table)
        if is_long and TIME not in roles.values():
            roles |= {x.name: TIME for x in free if keys.is_named_as_time(x)}
        free = [x for x in free if x.name not in roles]
    else:
        is_long = EXAMPLE in roles.values()
    if LABEL not in roles.values() and (label := _label_of(model, table, free, wanted)):
        roles[label.name] = LABEL
    for column in (x for x in free if x.name not in roles):
        is_feature = not features and (
            column.is_numbers or column.absent.all() or column.holds_lists
        )
        roles[column.name] = FEATURE if is_feature or not table.has_header else IGNORED
    roles = features | {x: roles[x] for x in table.columns if x in roles and x not in features}
    has_lists = any(table.columns[x].holds_lists for x in roles if roles[x] == FEATURE)
    layout = "step" if is_long else "series" if model.is_series else "features"
    return Reading("lists" if has_lists else layout, roles, has_header=table.has_header)


def _label_of(model: Model, table: Table, free: list[Column], wanted: Wanted) -> Column | None:
    if table.has_header and (found := keys.named_as_label(free)):
        return found
    is_all_features = len(free) == model.width or not (model.width or split_of(table.path))
    if not free or (not wanted.needs_labels and (table.has_header or is_all_features)):
        return None
    ends = (free[-1], free[0]) if table.has_header else (free[0], free[-1])
    if model.classes:
        return max(
            ends, key=lambda x: all(is_among(y, model.classes) for y in set(x.text[~x.absent]))
        )
    return min(ends, key=lambda x: (not x.is_numbers, x.distinct * (not split_of(table.path))))
