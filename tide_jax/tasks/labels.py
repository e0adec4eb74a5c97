"""Reading the labels that a user gives in arrays, however they are coded."""

import collections
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.arrays import as_arrays, as_numbers, is_whole, refuse_any
from tide_jax.data.labels.matching import numbered
from tide_jax.data.labels.rule import (
    NoClass,
    amounts_doubt,
    class_name,
    from_one_hot,
    loosely,
    missing,
    one_spelling,
    refuse_doubtful_gaps,
    warn_of_missing,
)
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn
from tide_jax.targets import UNGRADED, Classes, Counts, Target, Values, is_graded

Named = int | Sequence[str] | Sequence[int] | None
"""The argument `classes`: their number, their names, or the numbers that stand for them."""

_TARGETS = {"classes": Classes(), "values": Values(), "counts": Counts()}
VOID = 255
"""The usual mark of a pixel to ignore, in a mask of bytes."""
_WIDEN = "If that is a class too, name all of them with classes=..."
_NOT_CLASSES = 'For amounts, pass target="values" or target="counts".'


class Given(NamedTuple):
    """Labels as the user coded them, in one array.

    Attributes:
        values: Numbers, or objects that are text.
        masked: What the user's mask leaves out, and the padding of labels of unequal length.
        lengths: Each example's count of labels, if they differ.
    """

    values: np.ndarray
    masked: np.ndarray
    lengths: np.ndarray | None = None

    @property
    def is_text(self) -> bool:
        """Whether the labels are names."""
        return self.values.dtype.kind == "O"

    def absent(self, keep: Sequence[str] = ()) -> np.ndarray:
        """Mark what is masked or missing. The spellings in `keep` are classes."""
        return self.masked | missing(self.values, keep)


def read_labels(labels: Any, mask: Any, split: str) -> Given:
    """Gather a split's labels and their mask, which is true for what is graded, or None."""
    name = f"the {split} labels"
    values, lengths = _joined(as_arrays(labels, name))
    masked = np.zeros(values.shape, bool)
    if lengths is not None:
        masked[np.arange(values.shape[1]) >= lengths[:, None]] = True
    if mask is not None:
        graded = as_numbers(_joined(as_arrays(mask, f"the {split} mask"))[0], f"the {split} mask")
        if graded.shape != values.shape[: graded.ndim]:
            raise TideError(
                f"The {split} mask {graded.shape} must have the shape of the labels {values.shape}."
            )
        masked[np.nan_to_num(graded) == 0] = True
    if values.dtype.kind in "SUT":
        values = values.astype(str).astype(object)
    elif values.dtype.kind != "O" or not _has_text(values, masked | missing(values), name):
        values = as_numbers(values, name)
    return Given(values, masked, lengths)


def find_target(
    given: Given,
    target: str | Target | None,
    classes: Named,
    first: int,
    others: Sequence[Given] = (),
    in_doubt: Callable[[str], None] = warn,
) -> Target:
    """Return the kind of the training labels, and how they are coded.

    `first` is their first axis that is neither the example nor the tick. `others` are the labels of
    the other splits. `in_doubt` is told where two readings remain.
    """
    if isinstance(target, str) and target not in _TARGETS:
        raise TideError(f"There is no target {target!r}. {suggest(target, _TARGETS)}")
    if not isinstance(target, str | Target | None):
        raise TideError(f"A target is one of {', '.join(_TARGETS)}, or a Target; not {target!r}.")
    chosen = _TARGETS[target] if isinstance(target, str) else target
    if chosen is None and classes is None and not given.is_text:
        present = given.values[~given.absent()]
        chosen = None if is_whole(present, -np.inf, np.inf).all() else Values()
    if isinstance(chosen, Classes) and chosen.names:
        return chosen
    if chosen is not None and not isinstance(chosen, Classes):
        if classes is not None:
            raise TideError(f"classes=... cannot go with a target of {chosen.name}. Drop one.")
        return chosen

    if given.is_text:
        found = _named_classes(given, classes, in_doubt)
    elif one_hot := _one_hot(given, classes, first, in_doubt):
        found = one_hot
    else:
        found = _numbered_classes(given, classes, others)
        if classes is None and (doubt := _doubt_of_numbers(given, found, is_sure=bool(chosen))):
            in_doubt(doubt)
    if len(found.names) < 2 or len(set(found.names)) < len(found.names):
        raise TideError(f"A task needs two or more different classes, not {list(found.names)}.")
    _require_two_graded(encode(given, found, "the training labels"), given, classes)
    return found


def encode(given: Given, target: Target, name: str) -> np.ndarray:
    """Return the labels as a model is graded on them, refusing any that the target cannot have."""
    if isinstance(target, Classes):
        labels = class_numbers(given, target, name)
    else:
        absent = given.absent()
        labels = as_numbers(np.where(absent, np.nan, given.values), name)
        with np.errstate(over="ignore"):
            refuse_any(labels, ~absent & ~target.is_valid(labels.astype("f4")), name, target.rule)
        labels = labels if target.dtype.kind == "f" else np.nan_to_num(labels, nan=UNGRADED)
    if not is_graded(labels := labels.astype(target.dtype)).any():
        raise TideError(f"All of {name} are ungraded: masked, missing or {UNGRADED}.")
    return labels


def point_out_missing(given: Given, target: Target, name: str) -> None:
    """Say how many class labels are missing. Among values, NaN is the usual mask."""
    if isinstance(target, Classes):
        dropped = given.absent(target.names) & ~given.masked
        warn_of_missing(given.values[dropped], name, "classes=[{!r}, ...]")


def _joined(arrays: np.ndarray | list[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
    """Pad arrays of unequal length with zeros, and return them with their lengths."""
    if not isinstance(arrays, list):
        return arrays, None
    lengths, flat = np.array([len(x) for x in arrays]), np.concatenate(arrays)
    whole = np.zeros((len(arrays), lengths.max(), *flat.shape[1:]), flat.dtype)
    whole[np.arange(lengths.max()) < lengths[:, None]] = flat
    return whole, lengths


def _has_text(values: np.ndarray, absent: np.ndarray, name: str) -> bool:
    is_text = np.vectorize(lambda x: isinstance(x, str), [bool])(values)
    if (is_text & ~absent).any():
        refuse_any(values, ~is_text & ~absent, name, "The other labels are text.")
    return bool((is_text & ~absent).any())


def _names(classes: Named) -> tuple[str, ...]:
    if isinstance(classes, int | np.integer):
        return numbered(classes)
    return tuple(x if isinstance(x, str) else _plain(x) for x in np.array(classes, object).flat)


def _plain(label: Any) -> str:
    """Return what all spellings of a class share."""
    with contextlib.suppress(NoClass):
        return class_name(label)
    return str(label)


def _named_classes(given: Given, classes: Named, in_doubt: Callable[[str], None]) -> Classes:
    """Where spellings are of one class, as "1" and "1.0" are, the commonest names it."""
    if classes is not None:
        return Classes(_names(classes))
    try:
        ways = "classes=[{!r}, ...]", "classes=[...] without {!r}"
        refuse_doubtful_gaps(given.values[~given.masked], (), "the training set", *ways)
    except TideError as error:
        in_doubt(str(error))
    spellings = collections.Counter(one_spelling(given.values[~given.absent()])).most_common()
    return Classes(tuple(sorted({_plain(x): x for x, _ in reversed(spellings)}.values())))


def _one_hot(
    given: Given, classes: Named, first: int, in_doubt: Callable[[str], None]
) -> Classes | None:
    """Look along each axis, from the last, for exactly one 1 among zeros. `classes=2` says no."""
    if isinstance(classes, int | np.integer) and classes == 2:
        return None
    values, names = (
        np.where(given.masked, np.nan, given.values),
        classes is not None and _names(classes),
    )
    for axis in range(-1, first - values.ndim - 1, -1):
        rows, size = np.moveaxis(values, axis, -1), values.shape[axis]
        if (names and len(names) != size) or (places := from_one_hot(rows)) is None:
            continue
        has_empty_rows = (places[~np.isnan(rows).all(-1)] == UNGRADED).any()
        if names and (size > 2 or not has_empty_rows):
            return Classes(names, one_hot_axis=axis)
        if not has_empty_rows:
            warn(
                f"The labels look one-hot along axis {axis}, and are read as {size} classes. "
                "Name those with classes=[...]; or pass classes=2 if they are yes-or-no outputs."
            )
            return Classes(numbered(size), one_hot_axis=axis)
        if not names:
            in_doubt(
                f"The labels look one-hot along axis {axis}, but some rows have no 1. They are "
                "read as yes-or-no outputs, which classes=2 confirms. If they are one-hot, pass "
                f"classes=[...] with {size} names and mask the empty rows."
            )
    return None


def _numbered_classes(given: Given, classes: Named, others: Sequence[Given]) -> Classes:
    """The classes are the numbers that occur. With `classes`, a number is a place among those."""
    absent = given.absent()
    seen = np.unique(given.values[~absent])
    if classes is not None:
        names = _names(classes)
        is_code = all(name.removeprefix("-").isdecimal() for name in names)
        codes = tuple(map(int, names)) if is_code else ()
        is_coded = set(codes) != set(range(len(names))) and np.isin(seen, (*codes, UNGRADED)).all()
        return Classes(names, codes if is_coded else ())
    wrong = ~is_whole(given.values, -(2**31), 2**31) & ~absent
    refuse_any(given.values, wrong, "the training labels", f"It is no class. {_NOT_CLASSES}")
    is_signed = seen.tolist() == [-1, 1] or seen.min(initial=0) < UNGRADED
    seen = seen if is_signed else seen[seen != UNGRADED]
    if len(seen) < 2:
        return Classes(numbered(max(int(seen.max(initial=0)) + 1, 2)))
    for other in (x for x in others if not x.is_text):  # A rare class may be in the test set alone.
        inside = is_whole(other.values, seen[0], seen[-1]) & (other.values != UNGRADED)
        seen = np.union1d(seen, other.values[inside & ~other.masked])
    codes = tuple(seen.astype(int).tolist())
    return Classes(tuple(map(str, codes)), () if codes == tuple(range(len(codes))) else codes)


def _doubt_of_numbers(given: Given, found: Classes, *, is_sure: bool) -> str:
    """Return why the numbers that occur may not all be classes, or nothing."""
    codes, graded = found.codes or tuple(range(found.width)), given.values[~given.absent()]
    if codes[-1] == VOID and 2 < len(codes) <= VOID / 2 and given.values.ndim > 2:
        return (
            f"The masks have {VOID} beside the classes up to {codes[-2]}. If it marks pixels to "
            f"ignore, pass (x, y, y != {VOID}). If it is a class, pass classes={list(codes)}."
        )
    if codes == (0, 1) and given.values.ndim == 1 and (graded == UNGRADED).any():
        return (
            "The labels are -1, 0 and 1. If -1 is a class, pass classes=[-1, 0, 1]. If it means "
            "no label, pass classes=2."
        )
    return "" if is_sure else amounts_doubt(found.names, graded.size, 'target="{}"')


def _require_two_graded(labels: np.ndarray, given: Given, classes: Named) -> None:
    """A model that always gives the only graded class would score 100%."""
    graded = np.unique(labels[labels != UNGRADED])
    signs = 0 if given.is_text else int(((given.values == UNGRADED) & ~given.masked).sum())
    if labels.shape != given.values.shape or not (labels[given.values == UNGRADED] < 0).all():
        signs = 0
    codes = [UNGRADED, *graded.tolist()]
    about_signs = f" {UNGRADED} means ungraded. If it is a class, pass classes={codes}." * bool(
        signs
    )
    if len(graded) < 2 and (signs or classes is None):
        raise TideError(
            f"A task needs two or more classes, and only one is graded in training.{about_signs}"
        )
    if len(graded) < 2:
        warn("The training labels have only one class, so any model will learn to answer that.")
    elif signs and labels.ndim == 1 and classes is None and len(graded) > 2:
        warn(f"{signs:,} training examples are not used, since{about_signs}")


def class_numbers(given: Given, target: Classes, name: str) -> np.ndarray:
    """Return each label's place among the classes, or −1 if it is ungraded."""
    values, absent = given.values, given.absent(target.names)
    if target.one_hot_axis and not given.is_text:
        rows, axis = np.where(absent, np.nan, values), target.one_hot_axis
        fits = rows.ndim > -axis and rows.shape[axis] == target.width
        if not fits or (places := from_one_hot(np.moveaxis(rows, axis, -1))) is None:
            raise TideError(
                f"The training labels are one-hot along axis {axis}, and {name} are not."
            )
        return places
    if not (given.is_text or target.codes):
        wrong = ~is_whole(values, UNGRADED, target.width) & ~absent
        refuse_any(values, wrong, name, f"{target.rule} {_WIDEN}")
        return np.where(absent, np.int32(UNGRADED), values)
    known: dict[Any, int] = {} if given.is_text else {UNGRADED: UNGRADED}
    known |= {loosely(x): place for place, x in enumerate(target.names)}
    known |= {_plain(x): place for place, x in enumerate(target.names)}
    known |= {x: place for place, x in enumerate(target.codes or target.names)}
    distinct, which = np.unique(values[~absent], return_inverse=True)
    spellings = ((x, _plain(x), loosely(_plain(x))) for x in distinct.tolist())
    found = [next((known[x] for x in each if x in known), target.width) for each in spellings]
    labels = np.full(values.shape, UNGRADED)
    labels[~absent] = np.array(found, int)[which]
    refuse_any(values, labels == target.width, name, f"It is no class. {_WIDEN}")
    return labels
