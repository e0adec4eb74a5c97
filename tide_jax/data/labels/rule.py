"""The one rule for labels, in arrays and in files: which are missing, and which are one class."""

import collections
import decimal
import numbers
import re
import unicodedata
from collections.abc import Collection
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
