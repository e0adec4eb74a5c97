"""A test set that repeats training examples is also scored without them."""

import numpy as np
import pytest

import tide_jax
from tests.tasks.conftest import small
from tide_jax.tasks import from_arrays


def test_copies_are_counted_and_the_rest_get_their_own_score(tmp_path):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(340, 4)), random.integers(2, size=340)
    task = from_arrays((x[:300], y[:300]), (x[270:], y[270:]))
    run = tide_jax.train(small(model__kind="feedforward", train__steps=5), tmp_path, task=task)
    scores = tide_jax.evaluate(run)
    assert scores["copies"] == 30
    assert scores["top1_without_copies"] == pytest.approx(
        (run.predict(x[300:]).labels == y[300:]).mean()
    )
