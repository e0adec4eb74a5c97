import numpy as np
import pytest

from tests.conftest import make_tiny_config
from tide_jax import tasks, train
from tide_jax.config import override


def small(**changes):
    base = {"data.batch_size": 32, "model.dropout": 0.0, "train.steps": 120}
    changes = {key.replace("__", "."): x for key, x in changes.items()}
    return override(override(make_tiny_config(), base), changes)


def two_bits(count, seed):
    """Token ids. The outputs are whether a 3 occurs and whether a 0 does; some are ungraded."""
    random = np.random.default_rng(seed)
    ids = random.integers(5, size=(count, 4))
    labels = np.stack([(ids == 3).any(1), (ids == 0).any(1)], 1).astype(int)
    labels[::5, 1] = -1
    return ids, labels


def first_sign(count, seed):
    """Floats by tick, far from standard. From tick 2 to 4, the label is the first tick's sign."""
    values = np.random.default_rng(seed).normal(size=(count, 5, 2))
    labels = np.repeat(values[:, :1, 0] > 0, 5, 1).astype(int)
    labels[:, [0, 4]] = -1
    return 1000 + 50 * values, labels


@pytest.fixture(scope="session")
def several(tmp_path_factory):
    task = tasks.from_arrays(train=two_bits(600, 0), test=two_bits(90, 1))
    return train(small(), tmp_path_factory.mktemp("several"), task=task)


@pytest.fixture(scope="session")
def trials(tmp_path_factory):
    task = tasks.from_arrays(
        first_sign(600, 0), first_sign(90, 1), input_per_tick=True, labels_per_tick=True
    )
    config = small(model__tau_e=3.0, model__tau_i=2.0)
    return train(config, tmp_path_factory.mktemp("trials"), task=task)
