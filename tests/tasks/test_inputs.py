"""How arrays of inputs are read, and what is said of it."""

import numpy as np
import pandas as pd
import pytest

from tide_jax import tasks
from tide_jax.data.splits.splitting import split_off
from tide_jax.errors import TideError
from tide_jax.tasks import from_arrays
from tide_jax.tasks.summary import in_words

RANDOM = np.random.default_rng(0)
Y = np.arange(200) % 2
WALKS = RANDOM.normal(size=(200, 2, 100)).cumsum(-1)


@pytest.mark.parametrize(
    ("x", "options", "settled"),
    [
        (RANDOM.integers([18, 20_000, 0], [90, 90_000, 4], (200, 3)), {}, {"kind": "floats"}),
        (RANDOM.integers([0, 10], [10, 20], (200, 2)), {}, {"kind": "floats"}),
        (RANDOM.poisson(0.5, (200, 30)), {}, {"kind": "floats"}),
        (RANDOM.poisson(0.5, (200, 16, 16)).astype(np.uint8), {}, {"kind": "floats"}),
        (RANDOM.poisson(0.5, (200, 4, 10)), {"input_per_tick": True}, {"kind": "floats"}),
        (RANDOM.normal(size=(200, 2, 100)), {}, {"step_axis": 2}),
        (WALKS[:, 0], {}, {"step_axis": 1}),
    ],
)
def test_a_doubtful_guess_names_the_argument_that_settles_it(x, options, settled, caplog):
    from_arrays((x, Y), **options)
    ((name, value),) = settled.items()
    assert f"{name}={value!r}".replace("'", '"') in caplog.text
    caplog.clear()
    assert from_arrays((x, Y), **options, **settled).info.kind == "floats"
    assert not caplog.text


@pytest.mark.parametrize(
    "x",
    [
        RANDOM.integers(2, size=(200, 16)),
        RANDOM.integers(50, size=(200, 20)),
        RANDOM.normal(size=(200, 40)),
        RANDOM.integers(256, size=(200, 12, 16), dtype=np.uint8),
        WALKS.swapaxes(1, 2),
        np.c_[RANDOM.normal(size=(200, 4)), np.full(200, 0.1)],
    ],
)
def test_plain_inputs_get_no_warning(x, caplog):
    from_arrays((x, Y))
    assert not caplog.text


def test_the_summary_names_the_kind_and_the_axes():
    task = from_arrays((WALKS, Y), step_axis=2)
    assert "floats, read as 100 steps × 2 features" in in_words(task)
    np.testing.assert_array_equal(task.info.as_examples(WALKS)[3], WALKS[3].T)
    with pytest.raises(TideError, match=r"\(examples, 2, 100\), not \(200, 100, 2\)"):
        task.info.as_examples(WALKS.swapaxes(1, 2))
    ragged = from_arrays(([x[: 5 + i % 26] for i, x in enumerate(WALKS[:, 0])], Y))
    assert "5 to 30 steps × 1 feature; gaps and padding are masked" in in_words(ragged)


def test_columns_are_matched_by_name():
    frame = pd.DataFrame(RANDOM.integers(99, size=(200, 3)), columns=["ph", "salt", "heat"])
    other = frame[["heat", "ph", "salt"]].assign(note="text")
    task = from_arrays((frame, Y), (other, Y))
    assert task.info.kind == "floats"
    for inputs in (task.test.inputs, task.info.as_examples(other)):
        np.testing.assert_array_equal(inputs, frame)
    with pytest.raises(TideError, match="no column 'salt'"):
        task.info.as_examples(frame[["ph", "heat"]])


def test_a_column_of_sequences_is_read():
    ids = RANDOM.integers(9, size=(200, 6))
    column = pd.Series(ids.tolist())
    np.testing.assert_array_equal(from_arrays((column, Y), (column, Y)).train.inputs, ids)
    frame = pd.DataFrame({"a": list(WALKS[:, 0]), "b": list(WALKS[:, 1])})
    np.testing.assert_array_equal(from_arrays((frame, Y), (frame, Y)).train[0][0], WALKS[0].T)


def test_what_is_masked_or_missing_is_a_gap_and_counts_in_no_statistic():
    values = RANDOM.normal(size=(200, 5))
    hidden = np.ma.array(np.where(values > 1, 1e9, values), mask=values > 1)
    for x in (hidden, list(hidden), pd.DataFrame(hidden).astype("Float64")):
        info = from_arrays((x, Y), (x, Y)).info
        assert info.masked
        np.testing.assert_allclose([info.mean, info.std], [hidden.mean(0), hidden.std(0)])


@pytest.mark.parametrize("order", [np.arange(200), RANDOM.permutation(200)])
def test_overlapping_windows_are_pointed_out_until_they_have_groups(order, caplog):
    signal = RANDOM.normal(size=(211, 3))
    windows = np.lib.stride_tricks.sliding_window_view(signal, 12, 0).swapaxes(1, 2)[order]
    from_arrays((windows, Y), groups=order // 20)
    assert not caplog.text
    from_arrays((windows, Y))
    assert "Pass groups=" in caplog.text


def test_a_group_stays_on_one_side_of_each_split():
    subjects = RANDOM.integers(25, size=200)
    x = np.c_[subjects, RANDOM.normal(size=200)]
    task = from_arrays((x, subjects % 2), groups=[f"subject {x}" for x in subjects])
    splits = (*split_off(task.train, 0.2, seed=1), task.test)
    sides = [{source[i][0][0] for i in range(len(source))} for source in splits]
    assert sum(map(len, sides)) == len(set.union(*sides)) == 25
    assert 12 <= len(task.test) <= 28 and set(task.test.labels) == {0, 1}


def test_a_memory_map_is_not_copied(tmp_path):
    np.save(tmp_path / "x.npy", RANDOM.normal(3, 2, size=(200, 30, 2)).astype(np.float32))
    x = np.load(tmp_path / "x.npy", mmap_mode="r")
    task = from_arrays((x, Y))
    assert task.train.is_mapped and np.shares_memory(task.train.whole.inputs, x)
    np.testing.assert_allclose(task.info.std, x[task.train.indices].std((0, 1)), rtol=1e-5)
    assert all((task.test[i][0] == x[j]).all() for i, j in enumerate(task.test.indices))


def test_trials_need_only_their_function():
    def make(random):
        side = int(random.integers(2))
        return tasks.Trial(random.normal(side, 1, (8, 2)), np.full(8, side), {"side": side})

    task = tasks.Trials(make, strength="side")
    assert (task.info.input_shape, task.info.label_shape) == ((8, 2), (8,))
    assert task.test_trials(3)[2].conditions["side"] == task.test[2][1][0]


def test_a_flip_flop_holds_each_channels_latest_pulse():
    for inputs, labels, conditions, _ in tasks.flip_flop().test_trials(20):
        held = np.zeros(3)
        for pulses, wanted in zip(inputs, labels, strict=True):
            held = np.where(pulses, pulses, held)
            assert ((wanted == held) | np.isnan(wanted)).all() and np.isnan(
                wanted[pulses != 0]
            ).all()
        assert conditions["state"] == (labels[-1] > 0) @ [1, 2, 4]
