"""The rule for labels that arrays and every reader of files share."""

import decimal

import numpy as np
import pandas as pd
import pytest

from tide_jax.data.labels.rule import class_name, from_one_hot, missing, warn_of_missing
from tide_jax.errors import TideError

SPELLINGS = ["", "  ", "NA", "na", " N/A ", "#N/A", "NaN", "NULL", "None", "?", "<NA>", "-", "\\N"]


@pytest.mark.parametrize("dtype", [str, bytes, object, np.dtypes.StringDType()])
def test_missing_in_any_spelling(dtype):
    labels = np.array([["cat", x] for x in SPELLINGS], dtype)
    assert missing(labels).tolist() == [[False, True]] * len(SPELLINGS)
    assert missing(labels, keep=["NA"])[:, 1].tolist() == [x != "NA" for x in SPELLINGS]


def test_missing_as_numpy_and_pandas_have_it():
    nothing = [None, np.nan, np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s")]
    labels = np.array([*nothing, 0, -1, False, "0", [1, 2]], object)
    assert missing(labels).tolist() == [True] * 6 + [False] * 5
    assert missing(np.array([-1, np.nan, np.inf])).tolist() == [False, True, False]
    assert missing(np.ma.masked_equal([3, 9], 9)).tolist() == [False, True]
    assert missing(np.array(["+", "-", "?"])).tolist() == [False, False, True]
    assert missing(np.empty((0, 2), object)).shape == (0, 2)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("1", [1, 1.0, "1.0", "+1", " 1 ", b"1", "1,0", "1.00e+00", np.uint8(1), np.float16(1)]),
        ("-1", [-1, -1.0, "-1.0", "−1", decimal.Decimal(-1)]),
        ("0", [-0.0, "-0", "0.0"]),
        ("9007199254740993", [2**53 + 1, "9007199254740993.0"]),
        ("1001", ["1 001", "1\xa0001,0", "１００１"]),
        ("007", ["007"]),
        ("2E5", ["2E5"]),
        ("True", [True, np.True_, "True"]),
    ],
)
def test_the_spellings_of_one_class(name, values):
    assert {class_name(value) for value in values} == {name}


@pytest.mark.parametrize(
    "value", [0.5, "0.5", "0,5", np.inf, "-inf", np.nan, None, [1], "[1, 2]", np.ones(2), {}, 1j]
)
def test_what_is_no_class(value):
    with pytest.raises(TideError, match="no single class"):
        class_name(value)


def test_a_kept_spelling_stays_as_it_is_written():
    assert [class_name(x, keep=["0.5", "+1"]) for x in (0.5, "+1", 1.0)] == ["0.5", "+1", "1"]


def test_one_hot():
    labels = np.array([[2, 0], [1, 2]])
    for dtype in (bool, int, float):
        np.testing.assert_array_equal(from_one_hot(np.eye(3, dtype=dtype)[labels]), labels)
    assert from_one_hot(np.array([[0, 1], [0, 0], [np.nan, np.nan]])).tolist() == [1, -1, -1]
    for other in ([[1, 1]], [[0.5, 0.5]], [[0, 2]], [[0, 0]], [[1], [0]], [0, 1]):
        assert from_one_hot(np.array(other)) is None


def test_the_warning_names_each_spelling_and_the_way_to_keep_it(caplog):
    warn_of_missing(np.array(["NA", "?", "NA", "", None]), "a.csv", "classes=[{!r}]")
    assert "5 labels in a.csv" in caplog.text
    assert "'NA' (2), '?' (1)" in caplog.text and "classes=['NA']" in caplog.text
