"""The one rule for labels, in arrays and in files: which are missing, and which are one class."""

import collections
import decimal
import numbers
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na", "#n/a n/a", "nan", "-nan", "+nan"}
    | {"nat", "null", "(null)", "<null>", "none", "<none>", "\\n", "?", "--", "---"}
    | {"#value!", "#ref!", "#div/0!", "#name?", "#num!", "#null!", "1.#qnan", "-1.#ind"}
)
_PLACEHOLDERS = frozenset({"-", "–", "—", "."})
"""These stand for a missing label too, but not beside "+": then the classes are signs."""

# An exponent needs a point or a sign, since `2E5` is more often a code than a number.
_NUMBER = re.compile(
    r"[-+]?(\d+|(\d+\.\d*|\.\d+)(e[-+]?\d{1,3})?|\d+e[-+]\d{1,3}|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)
_LIST = re.compile(r"\[.*\]|\{.*\}|\(.*,.*\)", re.DOTALL)
_MANY_CLASSES, _FEW_EXAMPLES = 20, 5


class NoClass(TideError):
    """A label is a fraction, an infinity, a list, or something else that names no class."""


def missing(labels: np.ndarray, keep: Collection[str] = ()) -> np.ndarray:
    """Say which labels are missing.

    Those are None, NaN, NaT, pandas's NA, the masked entries of a masked array, blank text, and
    the usual spellings, such as `NA`, `n/a`, `null`, `None` and `?`, in any case.

    Args:
        labels: Numbers, text or objects, of any shape.
        keep: Spellings that are classes, exactly as they are written, such as `["NA"]`.

    Returns:
        Booleans in the shape of `labels`.
    """
    values = np.asarray(labels)
    absent = np.array(np.ma.getmaskarray(labels) if np.ma.isMaskedArray(labels) else False)
    absent = np.broadcast_to(absent, values.shape)
    if values.dtype.kind in "biu":
        return absent.copy()
    if values.dtype.kind not in "OSUT":
        return np.asarray(absent | (values != values))
    flat = values.ravel().tolist()
    texts = {x: _text(x) for x in {x for x in flat if isinstance(x, str | bytes)}}
    spellings = _MISSING if "+" in texts.values() else _MISSING | _PLACEHOLDERS
    spelled = {x for x, text in texts.items() if text.lower() in spellings and text not in keep}
    found = (x in spelled if isinstance(x, str | bytes) else _is_null(x) for x in flat)
    return np.asarray(absent | np.fromiter(found, bool, len(flat)).reshape(values.shape))


def class_name(value: Any, keep: Collection[str] = ()) -> str:
    """Return the name of a label's class: 1, 1.0, "1.0" and "+1" are all the class "1".

    Text loses the spaces around it. A code such as "007" keeps its zeros.

    Args:
        value: One label that is not missing.
        keep: Spellings that are classes as they are written, such as `["0.5"]`.

    Raises:
        NoClass: For a fraction, an infinity or a list, whether or not it is written as text.
    """
    text = _text(value)
    if text in keep or isinstance(value, bool | np.bool_):
        return text
    if isinstance(value, numbers.Real | decimal.Decimal):
        return _whole(value, text)
    if isinstance(value, str | bytes):
        plain = _plain_digits(text)
        if _NUMBER.fullmatch(plain):
            return plain if plain.isdecimal() else _whole(decimal.Decimal(plain), text)
        if not _LIST.fullmatch(text):
            return text
    elif not (isinstance(value, Collection | complex) or _is_null(value)):
        return text
    raise NoClass(f"the label {text[:60]} is no single class")


def from_one_hot(labels: np.ndarray) -> np.ndarray | None:
    """Return the place of the 1 along the last axis, or None if the labels are not one-hot.

    Args:
        labels: (..., class). A row that is all zeros or all NaN has no label.

    Returns:
        Integers of shape (...), with -1 where a row has no label.
    """
    if labels.ndim < 2 or labels.shape[-1] < 2 or labels.dtype.kind not in "biuf":
        return None
    ones = labels == 1
    counts = ones.sum(-1)
    is_clean = (ones | (labels == 0)).all(-1) | missing(labels).all(-1)
    if not is_clean.all() or counts.max(initial=0) != 1:
        return None
    return np.where(counts == 1, ones.argmax(-1), -1)


def loosely(text: str) -> str:
    """Return a word without what typing varies: capitals, the width of letters, a full stop."""
    return unicodedata.normalize("NFKC", text).casefold().removesuffix(".")


def one_spelling(labels: np.ndarray) -> np.ndarray:
    """Give labels that differ only in how they were typed, as Sick and sick do, one spelling.

    Short codes such as a and A, or Aa and aa, stay apart unless one spelling is rare.

    Args:
        labels: An array of objects. What is not text stays as it is.
    """
    counts = collections.Counter(x for x in labels.ravel().tolist() if isinstance(x, str))
    are_words, usual, changes = max(map(len, counts), default=0) > 2, dict[str, str](), {}
    for text, count in counts.most_common():
        first = usual.setdefault(loosely(text), text)
        if first != text and (are_words or 10 * count <= counts[first]):
            changes[text] = first
    if not changes:
        return labels
    return np.frompyfunc(lambda x: changes.get(x, x) if isinstance(x, str) else x, 1, 1)(labels)


def refuse_doubtful_gaps(
    labels: np.ndarray, settled: Collection[str], place: object, as_class: str, as_gap: str
) -> None:
    """Refuse a spelling of "missing" that may well be a class: NA beside EU, or a common None.

    Args:
        labels: Objects, of any shape.
        settled: The spellings whose meaning the user has stated.
        place: Where the labels are, such as a file.
        as_class: The option that makes a class of a spelling, with {} in the spelling's place.
        as_gap: The option that makes a gap of it.
    """
    counts = collections.Counter(_text(x) for x in labels.ravel() if isinstance(x, str | bytes))
    names = [x for x in counts if x.lower() not in _MISSING | _PLACEHOLDERS]
    if not names or not all(re.search(r"[^\W\d]", x) for x in names):
        return
    are_codes = all(re.fullmatch("[A-Z]{2}", x) for x in names)
    for text in counts.keys() - {*settled}:
        is_common = text.lower() == "none" and counts[text] >= 0.05 * labels.size
        if is_common or (text == "NA" and are_codes):
            raise TideError(
                f"The label {text!r} in {place} ({counts[text]:,} of {labels.size:,}) may be a "
                "class, or may mean that there is no label.\n"
                f"For a class, use {as_class.format(text)}. For none, use {as_gap.format(text)}."
            )


def amounts_doubt(classes: Sequence[str], labels: int, option: str) -> str:
    """Return why whole numbers may be amounts and not classes, or nothing.

    Many classes are numbered in a row from 0 or 1, and each has several examples.

    Args:
        classes: The labels that occur.
        labels: How many labels there are.
        option: The option that sets the target, with {} in the target's place.
    """
    if len(classes) <= _MANY_CLASSES or not all(x.lstrip("-").isdecimal() for x in classes):
        return ""
    numbers = list(map(int, classes))
    is_numbering = min(numbers) in (0, 1) and max(numbers) - min(numbers) < 1.05 * len(numbers)
    if is_numbering and labels >= _FEW_EXAMPLES * len(numbers):
        return ""
    return (
        f"The labels are {len(numbers):,} different whole numbers, from {min(numbers):,} to "
        f"{max(numbers):,}. If they are amounts, use {option.format('values')} or "
        f"{option.format('counts')}. If they are classes, use {option.format('classes')}."
    )


def warn_of_missing(dropped: np.ndarray, place: object, how_to_keep: str) -> None:
    """Count the labels that were taken for missing, and name their spellings.

    Args:
        dropped: Those labels, as in `labels[missing(labels)]`.
        place: Where they are, such as a file.
        how_to_keep: The option that makes a class of a spelling, with {} in the spelling's place.
    """
    if not dropped.size:
        return
    texts = (_text(x) for x in dropped.ravel().tolist() if isinstance(x, str | bytes))
    spellings = collections.Counter(filter(None, texts)).most_common()
    message = f"{dropped.size:,} labels in {place} are missing, so their examples are not used."
    if spellings:
        named = ", ".join(f"{text!r} ({count:,})" for text, count in spellings)
        option = how_to_keep.format(spellings[0][0])
        message += f" That includes {named}. If that is a class, keep it with {option}."
    warn(message)


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _plain_digits(text: str) -> str:
    """Write a number as Python does: no full-width digits, spaced thousands or decimal comma."""
    plain = re.sub("[\uff0b-\uff19]", lambda x: unicodedata.normalize("NFKC", x[0]), text)
    plain = plain.replace("−", "-")
    if re.fullmatch(r"[-+]?\d{1,3}([ \xa0\u202f]\d{3})+([.,]\d*)?", plain):
        plain = "".join(plain.split())
    return re.sub(r"(?<=\d),", ".", plain)


def _is_null(value: Any) -> bool:
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, numbers.Number | np.generic) and bool(value != value)


def _whole(number: Any, text: str) -> str:
    if number != number or abs(number) == float("inf") or number != int(number):
        raise NoClass(f"the label {text} is no single class, since it is no whole number")
    return str(int(number))
