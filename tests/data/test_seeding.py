"""The quick way to a generated batch gives the examples that the plain way does."""

import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tide_jax import load_config
from tide_jax.data import train_batches
from tide_jax.data.seeding import generators
from tide_jax.tasks.opening import open_task


@given(st.integers(0, 2), st.integers(0, 2**31), st.integers(0, 2**33))
def test_the_generators_are_numpys(stream, seed, start):
    positions = range(start, start + 3)
    for ours, position in zip(generators(stream, seed, positions), positions, strict=True):
        theirs = np.random.default_rng([stream, seed, position])
        assert ours.bit_generator.state == theirs.bit_generator.state
        assert ours.spawn(1)[0].random() == theirs.spawn(1)[0].random()


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("decision", "67dfaa78"),
        ("context", "250ec446"),
        ("delayed_match", "8c17ec91"),
        ("parity", "8413d492"),
        ("mazes", "6ec34726"),
    ],
)
def test_a_stored_run_goes_on_with_the_examples_of_release_0_2(name, digest):
    config = load_config(name)
    task = open_task(config.data)
    with train_batches(task.train, task.info, config.data, seed=42, start_step=7) as batches:
        inputs, labels, _ = next(batches)
    assert (
        hashlib.sha256(inputs.astype("f2").tobytes() + labels.tobytes()).hexdigest()[:8] == digest
    )
    alone = task.train.training_example(42, 7 * len(inputs) + 5)
    np.testing.assert_array_equal(inputs[5], alone[0])
