"""A sheet through the trainer: its pool, resuming, a user's arrays, and running until settled."""

import shutil

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import tide_jax
from tide_jax.config import load_config, override
from tide_jax.data import PlaceSpec
from tide_jax.errors import TideError
from tide_jax.models.variables import variable_shapes
from tide_jax.runtime.devices import data_mesh
from tide_jax.tasks import from_arrays
from tide_jax.tasks.maze_pictures import is_route
from tide_jax.tasks.sheet_tasks import SheetMazes
from tide_jax.training import Learner, pool
from tide_jax.training.fine_tuning import borrow_variables


def short(steps, **changes):
    options = {"train.steps": steps, "optim.warmup_steps": 5, "train.log_every": 5}
    options |= {"model.sheet.span": 4, "model.sheet.lead": 4, "model.sheet.patience": 20}
    small_mazes = override(load_config("sheet_mazes"), {"data.validation_side": 0})
    return override(small_mazes, options | changes)


def test_a_run_resumes_to_the_bit_with_its_pool(tmp_path):
    config = short(20, **{"data.maze_side": 9})
    config.train.checkpoint_every = 10
    whole = tide_jax.train(config, tmp_path)
    shutil.rmtree(tmp_path / "checkpoints" / "20")
    assert tide_jax.load(tmp_path).step == 10
    chex.assert_trees_all_equal(tide_jax.train(config, tmp_path).variables, whole.variables)
    weights = whole.variables["params"]["w_recurrent"]
    assert weights.min() == 0 < weights.max()


def test_the_pool_fills_its_free_slots_and_keeps_the_examples_under_way():
    info = PlaceSpec(("a", "b"), "tokens", (16,), vocabulary=2, outputs=(16,), pixel_bytes=False)
    x = jnp.array([info.prepare(np.ones(length, int)) for length in (16, 3, 9, 5)])

    def lengths(state, step):
        slots, given = pool.take(state, x[::-1], x[::-1], jnp.int32(step))
        np.testing.assert_array_equal(slots["labels"], slots["inputs"])
        rates = given["state"]["rates"].mean((1, 2, 3)) * ~given["is_fresh"]
        return (slots["inputs"] >= 0).sum(1).tolist(), rates.tolist()

    model = tide_jax.build_model(short(100), info)
    state = pool.empty(model, variable_shapes(model, info), info, 4)
    first, _ = pool.take(state, x, x, jnp.int32(0))
    first |= {"rates": first["rates"] + 1, "taken": jnp.array([True, True, False, False])}
    state = pool.put_back(state, first, jnp.int32(0))
    assert lengths(state, 40) == ([16, 3, 3, 16], [1, 1, 0, 0])
    assert lengths(state, 41) == lengths(pool.freed(state), 40) == ([5, 9, 3, 16], [0, 0, 0, 0])


def test_an_example_stays_in_the_pool_for_its_lifetime():
    stays = pool.stays(jnp.full(4000, 40.0), jnp.int32(10), jax.random.key(0))
    assert 10 / (1 - stays.mean()) == pytest.approx(40, rel=0.1)


def test_pictures_with_masks_train_a_sheet_that_takes_other_sizes(tmp_path):
    def masks(pictures):
        return np.pad(pictures[:, 1:, :, 0] > 127, [(0, 0), (0, 1), (0, 0)]).astype(int)

    random = np.random.default_rng(0)
    shapes = (100, 6, 6, 3), (2, 9, 14, 3)
    x, larger = (255 * random.integers(2, size=shape, dtype=np.uint8) for shape in shapes)
    run = tide_jax.train(short(40), tmp_path / "run", task=from_arrays(train=(x, masks(x))))
    answers = tide_jax.load(run.workdir.path).predict(larger)
    assert (answers.labels == masks(larger)).mean() > 0.95


def test_sequences_of_unequal_length_train_a_sheet_on_values(tmp_path):
    def differences(x):
        return 100 + 10 * np.diff(x[:, 0], prepend=0)

    random = np.random.default_rng(0)
    x = [random.normal(size=(random.integers(4, 12), 1)) for _ in range(200)]
    task = from_arrays(train=(x, list(map(differences, x))))
    run = tide_jax.train(short(150), tmp_path / "run", task=task)
    assert tide_jax.evaluate(run)["r2"] > 0.8
    longer = [random.normal(size=(length, 1)) for length in (50, 7)]
    together, alone = run.predict(longer), run.predict(longer[1:])
    assert np.corrcoef(together.values[0], differences(longer[0]))[0, 1] > 0.9
    np.testing.assert_allclose(together.values[1], alone.values[0], atol=1e-3)
    assert together.ticks_run[1] == alone.ticks_run[0]


def test_a_task_without_a_label_at_each_place_is_refused(tmp_path):
    with pytest.raises(TideError, match="a label for each pixel"):
        tide_jax.train(short(1, **{"data.name": "mazes"}), tmp_path / "run")


def test_the_mazes_labels_are_their_routes():
    task = SheetMazes(13)
    examples = [task.train[i] for i in range(100)]
    assert all(is_route(maze, labels == 1) for maze, labels in examples)
    assert all(((labels == -1) == ~maze.any(-1)).all() for maze, labels in examples)
    assert {len(example[0]) for example in examples} == {13}


def test_training_mazes_have_more_junctions_than_test_mazes():
    def junctions(source):
        floor = np.stack([source[i][0].any(-1) for i in range(200)]).astype(int)
        ways = sum(np.roll(floor, step, axis) for step in (-1, 1) for axis in (1, 2))
        assert ((floor * ways).sum((1, 2)) == 2 * (floor.sum((1, 2)) - 1)).all()  # No loops.
        return (floor * ways > 2).sum((1, 2))

    task = SheetMazes(11)
    test = scipy.stats.ttest_ind(junctions(task.train), junctions(task.test))
    assert test.statistic > 0 and test.pvalue < 1e-4


def test_fine_tuning_on_another_size_keeps_the_readout(tmp_path):
    shipped = tide_jax.load_pretrained(tmp_path, name="sheet_mazes")
    config = short(1, **{"data.maze_side": 13, "train.init_from": str(tmp_path)})
    borrowed = borrow_variables(Learner(config, SheetMazes(13).info, data_mesh()))
    chex.assert_trees_all_equal(borrowed, jax.device_get(shipped.variables))
