"""The loss and the answers for several outputs and for labels by tick, against loops in NumPy."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from tide_jax.config.loss import LossConfig
from tide_jax.models import Output
from tide_jax.tasks.answers import read_answers
from tide_jax.tasks.loss import task_loss
from tide_jax.training.objective import _ending_at

RANDOM = np.random.default_rng(0)
LOGITS = RANDOM.normal(0, 2, (5, 12, 4, 3)).astype(np.float32)
LOG_P = special.log_softmax(LOGITS, -1)


def test_one_tick_answers_for_all_graded_outputs():
    labels = RANDOM.integers(-1, 3, (12, 4))
    labels[0], labels[1:, 0] = -1, 1
    losses = jax.jit(task_loss, static_argnums=2)(LOGITS, labels, LossConfig(anytime=0.25))
    answers = jax.jit(read_answers)(LOGITS, labels)
    assert losses[0] == 0
    for row in range(1, 12):
        graded = np.flatnonzero(labels[row] >= 0)
        by_tick = -LOG_P[:, row, graded, labels[row, graded]].mean(1)
        tick = stats.entropy(np.exp(LOG_P[:, row, graded]), axis=-1).mean(1).argmin()
        expected = 0.75 * (by_tick.min() + by_tick[tick]) / 2 + 0.25 * by_tick.mean()
        assert losses[row] == pytest.approx(expected, rel=1e-5)
        assert answers.tick[row] == tick + 1
        np.testing.assert_array_equal(answers.labels[row], LOGITS[tick, row].argmax(-1))


def test_each_tick_is_graded_on_its_own_labels():
    labels = RANDOM.integers(-1, 3, (12, 5, 4))
    labels[:6, 3:] = -1
    losses = jax.jit(task_loss, static_argnums=2)(LOGITS, labels, LossConfig())
    for row in range(12):
        terms = [LOG_P[t, row, o, labels[row, t, o]] for t, o in np.argwhere(labels[row] >= 0)]
        assert losses[row] == pytest.approx(-np.mean(terms), rel=1e-5)

    answers = jax.jit(lambda: read_answers(LOGITS, labels, per_tick=True))()
    np.testing.assert_array_equal(answers.labels, LOGITS.argmax(-1).swapaxes(0, 1))
    assert answers.tick.tolist() == [3] * 6 + [5] * 6
    summary = jax.jit(_ending_at)(Output(LOGITS, {"rates": LOGITS}), answers.tick).summary
    np.testing.assert_array_equal(summary["rates"][-1], [*LOGITS[2, :6], *LOGITS[4, 6:]])
