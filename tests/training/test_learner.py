import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax.traverse_util import flatten_dict
from jax.sharding import Mesh

from tide_jax.config import override
from tide_jax.data import describe
from tide_jax.errors import TideError
from tide_jax.optim.paths import first_match
from tide_jax.runtime.devices import data_mesh, shard_batch
from tide_jax.training import Learner, learner
from tide_jax.training.objective import objective


def make(config, changes, mesh=None):
    return Learner(override(config, changes), describe(config.data), mesh or data_mesh())


def random_batch(info):
    rng = np.random.default_rng(0)
    return rng.integers(0, 250, (16, *info.input_shape), np.uint8), rng.integers(
        0, 10, 16, np.int32
    )


def assert_close(tree, expected):
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-3, atol=2e-6), tree, expected
    )


def test_tide_on_four_devices_with_split_weights_follows_one_and_keeps_its_bounds(tiny_config):
    changes = {"optim.warmup_steps": 0, "optim.lr": 0.3, "model.memory": "persistent"}
    one = make(tiny_config, changes, Mesh(jax.devices()[:1], ("data",)))
    four = make(tiny_config, changes | {"train.shard_parameters": True})
    batch = random_batch(one.info)
    (expected, expected_metrics), (state, metrics) = (
        each.compile()(each.initialise(), *shard_batch(each.mesh, batch)) for each in (one, four)
    )
    assert_close(metrics, expected_metrics)
    assert_close(optax.tree.get(state.optimiser, "mu"), optax.tree.get(expected.optimiser, "mu"))
    for collection in ("batch_stats", "memory", "constants"):
        assert_close(state.variables[collection], expected.variables[collection])

    for tree in (state.variables["params"], optax.tree.get(state.optimiser, "nu")):
        weights = tree["core"]["circuit"]["w_ee"]
        assert weights.addressable_data(0).size == weights.size // 4
    params = flatten_dict(jax.device_get(state.variables["params"]), sep="/")
    assert params["core/circuit/w_ee"].min() == 0
    for path, value in params.items():
        if bounds := first_match(four.model.bounds(), path):
            np.testing.assert_array_equal(value.astype(float).clip(*bounds), value, path)


def test_accumulation_averages_the_passes_and_threads_the_statistics(config):
    accumulating = make(config, {"optim.accumulation": 2, "optim.clip": 0, "model.dropout": 0})
    state = accumulating.initialise()
    params, collections = (x := jax.device_get(state.variables)).pop("params"), x
    images, labels = random_batch(accumulating.info)

    @jax.jit
    def differentiate(collections, images, labels):
        inputs = (accumulating.info.normalise(images), labels, 0, jax.random.key(0))
        return jax.grad(objective, has_aux=True)(
            params, collections, *inputs, model=accumulating.model, config=config.loss
        )

    first, (collections, _) = differentiate(collections, images[::2], labels[::2])
    second, (collections, _) = differentiate(collections, images[1::2], labels[1::2])
    state, _ = accumulating.compile()(state, *shard_batch(data_mesh(), (images, labels)))
    mean = jax.tree.map(lambda a, b: (np.asarray(a) + np.asarray(b)) / 2, first, second)
    assert_close(optax.tree.get(state.optimiser, "mu"), jax.tree.map(lambda g: 0.1 * g, mean))
    assert_close(state.variables["batch_stats"], collections["batch_stats"])


def test_a_fault_in_one_pass_on_one_device_changes_nothing(config, monkeypatch):
    nan_loss, nan_gradient, huge_gradient, nan_statistics = faults = (10, 11, 12, 13)

    def faulty(params, state, images, labels, *args, **kwargs):
        def when(fault, value):
            return jnp.where((labels == fault).any(), value, 0.0)

        loss, (state, metrics) = objective(params, state, images, labels % 10, *args, **kwargs)
        weight = params["classifier"]["bias"][0]
        loss += weight * (when(nan_gradient, jnp.nan) + when(huge_gradient, 1e30))
        metrics["train/loss"] += when(nan_loss, jnp.nan)
        return loss, (jax.tree.map(lambda x: x + when(nan_statistics, jnp.nan), state), metrics)

    monkeypatch.setattr(learner, "objective", faulty)
    guarded = make(config, {"optim.accumulation": 2, "optim.clip": 0})
    step, state = guarded.compile(), guarded.initialise()
    images, labels = random_batch(guarded.info)

    def advance(state, last_label):
        return step(
            state, *shard_batch(guarded.mesh, (images, np.int32([*labels[1:], last_label])))
        )

    def learned(state):
        return jax.tree.map(np.array, (state.variables, state.optimiser, state.average))

    state, _ = advance(state, 0)
    before = learned(state)
    for count, fault in enumerate(faults, start=1):
        state, metrics = advance(state, fault)
        assert (int(metrics["train/skipped"]), int(state.step)) == (count, count + 1)
        for device in range(4):
            copy = jax.tree.map(lambda x, device=device: x.addressable_data(device), state)
            jax.tree.map(np.testing.assert_array_equal, learned(copy), before)

    state, metrics = advance(state, 0)
    assert int(metrics["train/skipped"]) == len(faults)
    for new, old in zip(*map(jax.tree.leaves, (learned(state), before)), strict=True):
        assert np.isfinite(new).all()
        assert (new != old).any()


def test_a_batch_that_the_devices_cannot_share_is_refused(config):
    with pytest.raises(TideError, match="multiple of 8: 4 devices"):
        make(config, {"data.batch_size": 12, "optim.accumulation": 2})
