"""What `from_arrays` and `from_function` make of their arguments."""

import json

import numpy as np
import pytest
import scipy.sparse

from tide_jax.config.data import DataConfig
from tide_jax.data import PictureSpec, train_batches
from tide_jax.errors import TideError
from tide_jax.tasks import from_arrays, from_function

RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(size=(20, 6, 3)), np.arange(20) % 3
IDS = RANDOM.integers(7, size=(20, 5))


def changed(array, place, value):
    array = array.astype(type(value))
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "kind", "input_shape"),
    [
        ((9, 9, 3), "uint8", {}, "images", (9, 9, 3)),
        ((9, 9), "uint8", {}, "images", (9, 9, 1)),
        ((9, 20, 5), "float32", {}, "images", (9, 20, 5)),
        ((9, 9), "float64", {"kind": "images"}, "images", (9, 9, 1)),
        ((5,), "int64", {}, "tokens", (5,)),
        ((5,), "bool", {}, "tokens", (5,)),
        ((5,), "int64", {"kind": "floats"}, "floats", (5,)),
        ((5,), "float16", {}, "floats", (5,)),
        ((5, 2), "float32", {}, "floats", (5, 2)),
        ((), "float32", {}, "floats", (1,)),
        ((7,), "int8", {"input_per_tick": True}, "tokens", (7, 1)),
        ((7, 9, 9), "uint8", {"input_per_tick": True}, "images", (7, 9, 9, 1)),
    ],
)
def test_the_kind_of_input_is_found_and_survives_json(shape, dtype, options, kind, input_shape):
    x = RANDOM.integers(9, size=(20, *shape)).astype(dtype)
    task = from_arrays((x, Y), (x, Y), **options)
    info = task.info
    assert (info.kind, info.input_shape) == (kind, input_shape)
    assert type(info).from_dict(json.loads(json.dumps(info.to_dict()))) == info
    with train_batches(
        task.train, info, DataConfig(name="python:Task", batch_size=20), seed=0
    ) as b:
        inputs, labels, _ = next(b)
    assert sorted(labels) == sorted(Y)
    if kind != "tokens":
        flat = info.normalise(inputs).reshape(-1, input_shape[-1])
        np.testing.assert_allclose([flat.mean(0), flat.std(0) - 1], 0, atol=1e-4)


def test_the_scale_comes_from_the_training_set_alone():
    x = np.stack([np.arange(20.0), np.full(20, 7.0)], 1)
    info = from_arrays((x, Y), (1000 * x, Y)).info
    assert (info.mean, info.std) == ((9.5, 7), pytest.approx((np.arange(20).std(), 1)))

    task = from_arrays((x, Y))
    assert len(task.test) == 3
    assert task.info.mean[0] == np.mean([task.train[i][0][0] for i in range(17)])


def test_square_bytes_are_a_set_of_pictures_and_large_ones_are_not_cropped():
    x = RANDOM.integers(256, size=(20, 70, 70, 3), dtype=np.uint8)
    task = from_arrays((x, Y), (x, Y))
    assert isinstance(task.info, PictureSpec)
    with train_batches(task.train, task.info, DataConfig(name="python:Task"), seed=0) as batches:
        assert next(batches).inputs[0].tobytes() in {image.tobytes() for image in x}


def test_labels_may_be_names_lists_or_masked():
    names = np.array(["dog", "cat", "emu"], object)[Y]
    task = from_arrays((X.tolist(), names), (X, list(names)))
    assert [task.info.class_names[i] for i in task.test.labels] == list(names)
    assert from_arrays((X, names), classes=["emu", "dog", "cat"]).train[0][1] == 1
    masked = from_arrays((X, Y.astype(np.uint8), Y != 1), (X, 1.0 * Y)).train
    assert list(masked.labels[:3]) == [0, -1, 2]


def test_one_hot_labels_are_pointed_out(capsys):
    from_arrays((X, np.eye(3)[Y]))
    assert "look one-hot" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("train", "test", "options", "message"),
    [
        (X, None, {}, "training set must be (inputs, labels)"),
        ((X, Y[:-1]), None, {}, "shape (20, 6, 3), and its labels (19,)"),
        ((X[:0], Y[:0]), None, {}, "at least one"),
        ((changed(X, (4, 1, 2), np.inf), Y), None, {}, "inf in the training inputs, at [4, 1, 2]"),
        ((X, Y), (changed(X, 3, 1e300), Y), {}, "1e+300 in the test inputs"),
        ((X, Y), (X[..., :2], Y), {}, "test inputs must be (examples, 6, 3), not (20, 6, 2)"),
        ((X, Y), (X, changed(Y, 7, 3)), {}, "3 in the test labels, at [7]"),
        ((X, Y), (X, Y[:, None]), {}, "test labels have the shape (20, 1)"),
        ((X, Y), None, {"classes": 2}, "2 in the training labels"),
        ((X, changed(Y, 0, -2)), None, {"classes": 3}, "-2 in the training labels"),
        ((X, changed(Y, 0, 0.5)), None, {"target": "classes"}, "0.5 in the training labels"),
        ((X, changed(Y, 0, np.inf)), None, {}, "inf in the training labels"),
        ((X, changed(Y, 0, -2)), None, {"target": "counts"}, "Counts are whole numbers"),
        ((scipy.sparse.csr_array(IDS), Y), None, {}, ".toarray()"),
        (({"x": X}, Y), None, {}, "Only numbers"),
        ((X, Y), None, {"target": "value"}, "Did you mean values?"),
        ((X, Y), None, {"target": "values", "classes": 3}, "Drop one"),
        ((X, Y), None, {"groups": Y[:3]}, "one entry for each"),
        ((X, Y), None, {"groups": 0 * Y}, "one group"),
        (([X[0], X[1, :3]], [Y[:6], Y[:2]]), None, {}, "a label for each step"),
        ((np.full((20, 8, 8, 1), np.nan), Y), None, {}, "NaN in the training inputs"),
        ((X, Y), (X, 0 * Y - 1), {}, "All of the test labels"),
        ((X, 0 * Y), None, {}, "two or more"),
        ((X, Y.astype(str)), (X, (Y + 1).astype(str)), {}, "'3' in the test labels"),
        ((X, IDS[:, :4].reshape(20, 2, 2)), None, {}, "labels_per_tick=True"),
        ((X, IDS), None, {"input_per_tick": True, "labels_per_tick": True}, "as long as"),
        ((X, Y, Y[:3]), None, {}, "mask (3,)"),
        ((-IDS, Y), None, {}, 'kind="floats"'),
        ((IDS, Y), (IDS + 1, Y), {}, "7 in the test inputs"),
        (([X[0], X[1, :, :2]], [0, 1]), None, {}, "differ in shape"),
        ((X.astype(str), Y), None, {}, "Only real numbers"),
        ((X, Y), None, {"kind": "float"}, "Did you mean floats?"),
        ((X, Y), None, {"kind": "tokens", "vocabulary": 3}, "cannot have the shape (6, 3)"),
        ((np.zeros((20, 3, 8, 8)), Y), None, {}, "channels first"),
        ((np.zeros((20, 8, 8, 1), "uint8"), Y), (np.zeros((20, 8, 8, 1)), Y), {}, "one scale"),
    ],
)
def test_mistakes_are_refused_by_name(train, test, options, message):
    with pytest.raises(TideError) as error:
        from_arrays(train, test, **options)
    assert message in str(error.value)


def draw(random):
    return random.normal(size=3), random.integers(2)


def test_generated_examples_follow_from_the_seed_and_the_position():
    task = from_function(draw, test_examples=50)

    def batches(seed, start, count):
        config = DataConfig(batch_size=400)
        with train_batches(task.train, task.info, config, seed=seed, start_step=start) as stream:
            return np.concatenate([next(stream).inputs for _ in range(count)])

    whole = batches(0, 0, 4)
    np.testing.assert_array_equal(batches(0, 3, 1), whole[-400:])
    scored = [source[i][0] for source in (task.test, task.validation) for i in range(50)]
    everything = np.concatenate([whole, batches(1, 0, 1), np.float32(scored)])
    assert len(np.unique(everything, axis=0)) == 2100


def test_a_function_with_randomness_of_its_own_is_refused():
    with pytest.raises(TideError, match="randomness"):
        from_function(lambda _: draw(RANDOM))
