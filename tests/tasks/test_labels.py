"""Labels as people code them."""

import numpy as np
import pandas as pd
import pytest

from tide_jax.errors import TideError
from tide_jax.tasks import from_arrays, from_function

X = np.random.default_rng(0).normal(size=(60, 6, 3))
Y = np.arange(60) % 3


def read(labels, mask=None, **options):
    """Return the target, and the labels as the model is graded on them."""
    split = (X, labels) if mask is None else (X, labels, mask)
    task = from_arrays(split, split, **options)
    return task.info.target, task.test.labels


@pytest.mark.parametrize("options", [{"classes": 2}, {"classes": ["no", "yes"]}])
def test_signs_are_not_taken_for_one_class_and_a_mask(options):
    with pytest.raises(TideError, match=r"-1 means ungraded.*classes=\[-1, 1\]"):
        read(2 * (Y > 0) - 1, **options)


@pytest.mark.parametrize("codes", [[-1, 0, 1], [769, 770, 771], [3, 2, 1], [-5, 5, 10**7]])
@pytest.mark.parametrize("dtype", [int, float, object])
def test_listed_codes_are_the_classes_and_come_back_as_given(codes, dtype):
    target, labels = read(np.array(codes)[Y].astype(dtype), classes=codes)
    assert (target.names, labels.tolist()) == (tuple(map(str, codes)), Y.tolist())
    assert target.as_given(labels).tolist() == np.array(codes)[Y].tolist()


def test_numbers_that_name_the_classes_leave_class_numbers_alone():
    target, labels = read(Y, classes=[10, 20, 30])
    assert (target.names, target.as_given(labels).tolist()) == (("10", "20", "30"), Y.tolist())


@pytest.mark.parametrize("codes", [(769, 770, 771), (1, 2, 3), (-2, 0, 5), (-1, 1)])
def test_the_classes_are_the_labels_that_occur(codes, caplog):
    target, labels = read(np.array(codes)[Y % len(codes)])
    assert target.names == tuple(map(str, codes)) and not caplog.text
    np.testing.assert_array_equal(labels, Y % len(codes))


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (Y - 1, "pass classes=[-1, 0, 1]"),
        (np.arange(60), 'target="values"'),
        (np.eye(4)[Y + 1, 1:] * (np.arange(60) > 0)[:, None], "some rows have no 1"),
    ],
)
def test_a_doubtful_coding_warns_with_what_settles_it(labels, words, caplog):
    read(labels)
    assert words in caplog.text


@pytest.mark.parametrize(
    ("shape", "axis", "options"),
    [
        ((60,), -1, {}),
        ((60,), -1, {"classes": ["a", "b", "c"]}),
        ((60, 6), -1, {"labels_per_tick": True}),
        ((60, 4), -1, {}),
        ((60, 4), 1, {}),
    ],
)
@pytest.mark.parametrize("dtype", [bool, np.uint8, float])
def test_one_hot_labels_are_classes_and_come_back_one_hot(shape, axis, options, dtype):
    places = np.random.default_rng(1).integers(3, size=shape)
    given = np.moveaxis(np.eye(3, dtype=dtype)[places], -1, axis)
    target, labels = read(given, **options)
    np.testing.assert_array_equal(labels, places)
    np.testing.assert_array_equal(target.as_given(labels), given)


def test_two_classes_says_that_one_hot_labels_are_outputs(caplog):
    assert read(np.eye(3)[Y], classes=2)[1].shape == (60, 3)
    assert not caplog.text


@pytest.mark.parametrize(
    "labels",
    [
        [np.nan, *Y[1:]],
        [None, *Y[1:]],
        np.ma.array([9, *Y[1:]], mask=np.arange(60) == 0),
        pd.Series([pd.NA, *Y[1:]], dtype="Int64"),
        pd.array([pd.NA, *Y[1:]], dtype="Int64"),
        pd.Categorical([None, *Y[1:].astype(str)]),
        np.ma.array(["x", *Y[1:].astype(str)], mask=np.arange(60) == 0),
        *([spelling, *Y[1:].astype(str).tolist()] for spelling in ("NA", "n/a", " ", "?", np.nan)),
    ],
)
def test_a_missing_label_in_any_spelling_is_ungraded(labels):
    target, found = read(labels)
    assert (target.names, found.tolist()) == (("0", "1", "2"), [-1, *Y[1:]])


def test_a_class_that_is_spelled_like_a_missing_label_is_named_and_can_be_kept(caplog):
    regions = np.array(["EU", "NA", "SA"])[Y]
    assert read(regions)[0].names == ("EU", "SA")
    assert "keep it with classes=['NA', ...]" in caplog.text
    assert read(regions, classes=["EU", "NA", "SA"])[1].tolist() == Y.tolist()


def test_spellings_of_one_class_are_one_class():
    target, labels = read([" b", "1.0", *np.array(["1", "a", "b"])[Y[2:]]])
    assert (target.names, labels[:2].tolist()) == (("1", "a", "b"), [2, 0])


def test_fractions_are_values_and_a_mask_makes_nan():
    target, labels = read(Y + 0.5, Y > 0)
    assert (target.name, target.mean) == ("values", (2.0,))
    np.testing.assert_array_equal(labels, np.where(Y > 0, Y + 0.5, np.nan))


def test_drawn_labels_follow_the_same_rules():
    def draw(random):
        x = random.normal(size=3)
        return x, 1 if x[0] > 0 else -1

    source = from_function(draw, classes=[-1, 1]).test
    assert all(source[i][1] == (source[i][0][0] > 0) for i in range(20))
