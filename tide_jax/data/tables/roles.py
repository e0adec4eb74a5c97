"""Deciding each column's role: it is what the user states, or else what its contents allow.

Where two readings remain, the table is refused, with the option for each.
"""

import re
from collections.abc import Sequence

import numpy as np

from tide_jax.data.formats.names import without_numbers
from tide_jax.data.tables import keys
from tide_jax.data.tables.column import Column
from tide_jax.data.tables.keys import FEWEST_ROWS, joint_codes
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
from tide_jax.data.tables.stored import split_of
from tide_jax.data.tables.table import Table
from tide_jax.errors import TideError

MOST_CATEGORIES = 100
_FEW_CLASSES, _MANY_KEYS, _LEAST_STEPS, _MOST_SEARCHED = 10, 10, 8, 200


def two_readings(table: Table, doubt: str, *ways: tuple[str, str]) -> TideError:
    """Return the refusal of a table. Each way is what it may mean, and the option that says so."""
    options = "".join(f"\nIf {meaning}, add --config.data.{option}" for meaning, option in ways)
    return TideError(f"In {table.path}, {doubt}.{options}")


class Roles:
    """The roles of a table's columns, as they are found one after another."""

    def __init__(self, table: Table, wanted: Wanted) -> None:
        self.table, self.wanted = table, wanted
        self.roles: dict[str, str] = {}
        self.reasons: dict[str, str] = {}
        for role, names in wanted.stated.items():
            for column in map(table.stated, names):
                if (other := self.roles.setdefault(column.name, role)) != role:
                    raise TideError(f"The options give {column} two roles: {other} and {role}.")

    def decide(self) -> Reading:
        """Return the reading, without what depends on the features' values."""
        if len(self.table) < 2:
            raise TideError(f"{self.table.path} has only one row. Training needs two or more.")
        for column in self._free():
            if not column.name or re.fullmatch(r"Unnamed: \d+|\.\d+", column.name):
                self._give(column, IGNORED, "it has no name")
        if len(self.table.index) == 2 and not self._having(EXAMPLE, TIME):
            for name, role in zip(self.table.index, (EXAMPLE, TIME), strict=True):
                self._give(self.table.columns[name], role, "it is the file's index")
        self._find_label()
        if not self._is_series_in_rows():
            self._find_example()
            self._find_group()
        self._find_features()
        roles = {name: self.roles[name] for name in self.table.columns}
        return Reading(self._layout(), roles, self.reasons, has_header=self.table.has_header)

    def _free(self) -> list[Column]:
        return [x for name, x in self.table.columns.items() if name not in self.roles]

    def _having(self, *roles: str) -> list[Column]:
        return [self.table.columns[name] for name, role in self.roles.items() if role in roles]

    def _give(self, column: Column, role: str, reason: str) -> None:
        self.roles[column.name], self.reasons[column.name] = role, reason

    def _labels(self) -> np.ndarray | None:
        if not (labels := self._having(LABEL)) or any(x.holds_lists for x in labels):
            return None
        return np.where(labels[0].absent, -1, joint_codes(*labels))

    def _find_label(self) -> None:
        if self._having(LABEL):
            return
        free = self._free()
        if self.table.has_header and (found := keys.named_as_label(free)):
            self._give(found, LABEL, "by its name")
            return
        if not self.table.has_header and split_of(self.table.path) and self._is_smooth(free[1:]):
            self._give(free[0], LABEL, "the archives put it first")
            return
        while len(free) > 2 and self._is_no_label(free[0]):
            free.pop(0)
        while len(free) > 2 and self._is_no_label(free[-1], is_last=True):
            free.pop()
        if len(free) < 2:
            raise TideError(f"{self.table.path} has no column of features beside its labels.")
        first, last = free[0], free[-1]
        is_scale = self.table.has_header and first.is_numbers and first.distinct > _FEW_CLASSES / 2
        if not _looks_like_classes(first) or (is_scale and last.distinct == 2):
            self._give(last, LABEL, "it is the last")
        elif not _looks_like_classes(last) and self._is_smooth(free[1:]):
            self._give(first, LABEL, "it comes before a series")
        else:
            ways = [(f"they are in {x}", f"label_column={x.name!r}") for x in (first, last)]
            raise two_readings(self.table, "no column's name says where the labels are", *ways)

    def _is_no_label(self, column: Column, is_last: bool = False) -> bool:
        if column.holds_lists or column.is_dates or column.distinct < 2:
            return True
        is_named = keys.is_named_as_key(column) or keys.is_named_as_time(column)
        is_unique = column.distinct == len(self.table) >= FEWEST_ROWS
        return is_named or (
            is_unique and not (column.is_numbers and (is_last or not column.is_whole))
        )

    def _is_series_in_rows(self) -> bool:
        """Steps have no names, or numbers after one stem, and each is much like the next."""
        return bool(self._steps_in_rows()) and not self._having(EXAMPLE)

    def _steps_in_rows(self) -> list[Column]:
        columns = [x for x in self._free() + self._having(FEATURE) if _is_measured(x)]
        if self.wanted.kind == "features" or not columns:
            return []
        stems = [without_numbers(x.name).strip("-.") for x in columns]
        commonest = max(set(stems), key=stems.count)
        steps = [x for x, stem in zip(columns, stems, strict=True) if stem == commonest]
        others = [x for x in columns if x not in set(steps) and not keys.is_named_as_numbering(x)]
        if self.wanted.kind == "series":
            return steps if not others else []
        return steps if not others and self._is_smooth(steps) else []

    def _is_smooth(self, columns: Sequence[Column]) -> bool:
        """Say whether neighbouring columns share a scale, as steps do and features seldom do."""
        if len(columns) < _LEAST_STEPS or not all(map(_is_measured, columns)):
            return False
        values = np.stack([x.numbers()[:1000] for x in in_step_order(columns)[:1000]], 1)
        spread = np.ma.masked_invalid(values).std(0).filled(0)
        middle = np.ma.masked_invalid(values).mean(0).filled(0)
        wider, narrower = (f(spread[1:], spread[:-1]) for f in (np.maximum, np.minimum))
        is_alike = (wider <= 2 * narrower) & (np.abs(np.diff(middle)) <= 2 * wider)
        is_ragged = np.isnan(values[:, -1]).any() and not np.isnan(values[:, 0]).any()
        return bool(is_alike.mean() >= (0.5 if is_ragged or len(values) < 20 else 0.75))

    def _find_example(self) -> None:
        """Look for a column whose repeats are the steps of one example, and for their time."""
        if stated := self._having(EXAMPLE):
            examples = joint_codes(*stated)
            if examples.max() + 1 < len(examples):
                self._find_time(stated, examples)
            return
        if self.wanted.kind == "features":
            return
        labels, found = self._labels(), []
        for key in filter(keys.could_be_key, self._free()[:_MOST_SEARCHED]):
            if 3 * key.distinct > 2 * len(self.table):
                continue
            is_named, has_one_label = keys.is_named_as_key(key), keys.decides(key.codes, labels)
            is_in_runs = keys.is_in_runs(key.codes) and key.distinct > 2
            if keys.is_named_as_time(key) or not (
                is_named or has_one_label or is_in_runs or self._has_clock()
            ):
                continue
            rating, times = self._times_within([key], key.codes)
            is_panel = bool(times) and 2 * times[0].distinct <= len(self.table)
            is_once = any(joint_codes(key, x).max() + 1 == len(self.table) for x in times)
            if is_named:
                is_example = (rating > 0 and (is_once or rating == 3)) or keys.is_named_as_example(
                    key
                )
            else:
                is_example = is_once and (has_one_label or (rating == 3 and is_panel))
                is_example |= has_one_label and rating == 3 and is_panel and is_in_runs
            if is_example:
                is_sure = is_once and (is_named or has_one_label or is_in_runs)
                found.append(((is_sure, is_named, has_one_label, is_in_runs, key.distinct), key))
            elif is_once and is_in_runs and is_panel:
                raise two_readings(
                    self.table,
                    f"{key} repeats in runs, and {times[0]} counts up within each",
                    ("each run is the steps of one example", f"id_column={key.name!r}"),
                    ("each row is an example", "kind=features"),
                )
        if found:
            key = max(found, key=lambda x: x[0])[1]
            self._give(key, EXAMPLE, "it repeats over the steps of each")
            self._find_time([key], key.codes)

    def _has_clock(self) -> bool:
        named = (x.is_dates or keys.is_named_as_time(x) for x in self._free()[:_MOST_SEARCHED])
        return bool(self._having(TIME)) or any(named)

    def _times_within(self, key: list[Column], examples: np.ndarray) -> tuple[int, list[Column]]:
        if stated := self._having(TIME):
            return 3, stated
        return keys.best_times([x for x in self._free()[:_MOST_SEARCHED] if x not in key], examples)

    def _find_time(self, key: list[Column], examples: np.ndarray) -> None:
        rating, times = self._times_within(key, examples)
        if not times:
            return
        once = [x for x in times if joint_codes(examples, x).max() + 1 == len(examples)]
        if not once and len(times) > 1 and rating == 3:  # Such as a date beside a time of day.
            once = times if joint_codes(examples, *times).max() + 1 == len(examples) else []
            for column in sorted(once, key=lambda x: ":" in x.text[0]):
                self._give(column, TIME, "with the other, it orders each example's steps")
            if once:
                return
        time = (once or times)[0]
        orders = {np.lexsort((x.times()[0], examples)).tobytes() for x in once[:2] if once[1:]}
        if len(orders) > 1:
            ways = [(f"it is {x}", f"time_column={x.name!r}") for x in once[:2]]
            raise two_readings(self.table, "two columns could be the time", *ways)
        if time.name not in self.roles:
            self._give(time, TIME, "it orders each example's steps")
        if not once:
            time.times()  # An empty cell is then the cause to show.
            self._find_variable(key, joint_codes(examples, time), time)

    def _find_variable(self, key: list[Column], steps: np.ndarray, time: Column) -> None:
        """An example has a time twice. Perhaps each row holds one variable's value."""
        free = self._free()
        parting = [x for x in free if keys.could_be_key(x)]
        parting = [x for x in parting if joint_codes(steps, x).max() + 1 == len(steps)]
        names = [x for x in parting if not (x.is_numbers or keys.is_named_as_key(x))]
        if names and len(free) == 2:
            self._give(names[0], VARIABLE, "it names the value in each row")
            return
        row = int(np.flatnonzero(np.maximum.accumulate(steps)[:-1] >= steps[1:])[0]) + 1
        both = ",".join(x.name for x in (*key, *parting[:1]))
        raise two_readings(
            self.table,
            f"line {time.lines[row]} repeats a time that its {key[0].name} already has",
            *[(f"{x} tells the examples apart", f"id_column={both!r}") for x in parting[:1]],
            ("each row is an example", "kind=features"),
            ("another column is the time", "time_column=NAME"),
        )

    def _find_group(self) -> None:
        """Look for a subject, whose examples must all be on one side of a split."""
        if self._having(GROUP):
            return
        key, labels = self._having(EXAMPLE), self._labels()
        examples = joint_codes(*key) if key else np.arange(len(self.table))
        firsts = np.unique(examples, return_index=True)[1]
        for column in filter(keys.could_be_key, self._free()[:_MOST_SEARCHED]):
            codes, count = joint_codes(column.codes[firsts]), column.distinct
            if count == len(firsts) or joint_codes(examples, column).max() > examples.max():
                continue
            is_in_runs = keys.is_in_runs(codes)
            has_one_label = keys.decides(codes, None if labels is None else labels[firsts])
            if keys.is_named_as_key(column) and (
                count >= 5 or not column.name.lower().endswith("id")
            ):
                self._give(column, GROUP, "its name, and it repeats")
            elif is_in_runs and has_one_label and count >= 5:
                self._give(column, GROUP, "it repeats in runs, each with one label")
            elif count >= _MANY_KEYS and (
                is_in_runs or (has_one_label and not self._sorts(column))
            ):
                raise two_readings(
                    self.table,
                    f"{column} repeats as the name of a subject would",
                    ("it is one", f"group_column={column.name!r}"),
                    ("it is a measurement or a category", f"feature_columns={column.name!r}"),
                )
            else:
                continue
            return

    def _sorts(self, column: Column) -> bool:
        """Say whether the labels change seldom along a column's numbers, as along a cause."""
        labels = self._labels()
        if labels is None or not column.is_numbers:
            return False
        order = np.argsort(column.numbers(), kind="stable")
        changes = np.count_nonzero(np.diff(labels[order]))
        by_chance = 1 - np.square(np.bincount(labels + 1) / len(labels)).sum()
        return changes < 0.5 * by_chance * column.distinct

    def _find_features(self) -> None:
        is_long, steps = bool(self._having(EXAMPLE)), set(self._steps_in_rows())
        first = next((x for x in self.table.columns.values() if x.name), None)
        for column in self._having(FEATURE):
            if not (_is_measured(column) or column.holds_lists or column.is_spoilt_numbers):
                self.roles[column.name] = CATEGORY
        for column in self._free():
            if column in steps or column.holds_lists:
                self.roles[column.name] = FEATURE
            elif column.absent.all():
                self._give(column, IGNORED, "it is empty")
            elif self._is_clock(column) and not (is_long or self._having(TIME)):
                self._give(column, TIME, "it rises from row to row")
            elif column.is_dates:
                self._give(column, IGNORED, "it has dates")
            elif not column.is_numbers and is_category(column):
                self.roles[column.name] = CATEGORY
            elif not column.is_numbers:
                is_constant = column.distinct == 1
                self._give(
                    column, IGNORED, "it is constant" if is_constant else "its text seldom repeats"
                )
            elif self._is_numbering(column, column is first):
                self._give(column, IGNORED, "it numbers the rows")
            else:
                self.roles[column.name] = FEATURE
        if not self._having(FEATURE, CATEGORY):
            raise TideError(
                f"{self.table.path} has no column of features beside its labels. If one was left "
                "out wrongly, name it in data.feature_columns."
            )

    def _is_clock(self, column: Column) -> bool:
        is_named = column.is_numbers and keys.is_named_as_time(column)
        if column.absent.any() or not (column.is_dates or is_named):
            return False
        if is_named and column.distinct < len(self.table):
            return False
        return len(self.table) >= FEWEST_ROWS and any(map(_is_monotonic, column.times()))

    def _is_numbering(self, column: Column, is_first: bool) -> bool:
        """A running number or a code is different in every row, or in every example."""
        key = self._having(EXAMPLE)
        examples = joint_codes(*key) if key else np.arange(len(self.table))
        if not column.is_whole or column.absent.any():
            return False
        if column.distinct < len(examples):
            is_alias = bool(key) and np.array_equal(column.codes, examples)
            return is_alias and keys.is_named_as_numbering(column)
        if keys.is_named_as_key(column):
            return True
        if len(examples) < FEWEST_ROWS:
            return False
        values = column.numbers()
        is_dense, is_monotonic = np.ptp(values) < 1.2 * len(values), _is_monotonic(values)
        if not (is_dense or is_monotonic):
            return is_first and values.min() >= 10**5 and np.ptp(np.log10(values).astype(int)) < 2
        if is_first or values.min() in (0, 1) or keys.is_named_as_numbering(column):
            return True
        if not self._sorts(column):
            return False
        raise two_readings(
            self.table,
            f"{column} is different in every row, and the labels are in its order",
            ("it only numbers the rows", f"drop_columns={column.name!r}"),
            ("it is a measurement", f"feature_columns={column.name!r}"),
        )

    def _layout(self) -> str:
        features, key = self._having(FEATURE), self._having(EXAMPLE)
        if any(x.holds_lists for x in features):
            return "lists"
        if self._having(VARIABLE):
            return "value"
        if key and joint_codes(*key).max() + 1 < len(self.table):
            return "step"
        if self._having(CATEGORY):
            return "features"
        return "series" if self.wanted.kind == "series" or self._steps_in_rows() else "features"


def is_category(column: Column) -> bool:
    """Say whether a column of text has categories. One of numbers with a slip in it is refused."""
    present, count = (~column.absent).sum(), column.distinct
    repeats = 1 < count <= min(MOST_CATEGORIES, max(present / 2, 2)) and not column.is_dates
    is_scale = repeats and count <= _FEW_CLASSES < present  # Such as 1, 2 and 3+.
    if column.is_spoilt_numbers and not (is_scale or keys.is_named_as_numbering(column)):
        column.numbers()
    return repeats and not (count == present and keys.is_named_as_numbering(column))


def in_step_order(columns: Sequence[Column]) -> list[Column]:
    """Sort columns such as t10 and t2 by their numbers."""
    numbers = [
        re.findall(r"-?\d+(?:\.\d+)?" if x.name[:1] in "-" else r"\d+(?:\.\d+)?", x.name)
        for x in columns
    ]
    if not all(len(x) == 1 for x in numbers):
        return list(columns)
    return [columns[i] for i in np.argsort([float(x[0]) for x in numbers], kind="stable")]


def _is_measured(column: Column) -> bool:
    return not column.holds_lists and (column.is_numbers or bool(column.absent.all()))


def _looks_like_classes(column: Column) -> bool:
    if column.holds_lists or column.distinct < 2:
        return False
    return not column.is_numbers or (column.is_whole and column.distinct <= _FEW_CLASSES)


def _is_monotonic(values: np.ndarray) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())
