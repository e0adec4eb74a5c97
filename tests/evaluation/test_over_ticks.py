"""Ticks that favour different classes."""

import numpy as np
import pytest

import tide_jax
from tide_jax import plots
from tide_jax.evaluation import held_out
from tide_jax.targets import Scores

LABELS = np.array([0, 0, 0, 1, 1])
RANKS = np.array([[0, 0, 1], [0, 1, 1], [1, 1, 1], [1, 0, 0], [1, 0, 1]])


@pytest.fixture
def scores():
    tick, ones = np.array([1, 1, 1, 3, 2]), np.ones(5)
    rank = RANKS[range(5), tick - 1]
    rows = (np.arange(5), LABELS, LABELS ^ rank, ones, ones, tick, 3 * ones, rank, ones, ones)
    return Scores(("early", "late"), None, 0, *rows, RANKS, np.ones((5, 3)))


def test_any_tick_and_each_class_are_scored(scores):
    summary = scores.summary()
    assert summary["right_at_any_tick"] == 0.8
    assert summary["top1_by_class_and_tick"] == [[2 / 3, 1 / 3, 0], [0, 1, 0.5]]
    cells = plots.classes_by_tick(summary).axes[0].collections[0].get_array()
    np.testing.assert_array_equal(cells, summary["top1_by_class_and_tick"])


@pytest.mark.parametrize("anytime", [0, 1])
def test_a_last_tick_that_lags_is_explained(scores, anytime, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(held_out, "score_test_set", lambda *_, **__: scores)
    run = tide_jax.load_pretrained(tmp_path, {"loss.anytime": anytime}, name="parity")
    tide_jax.evaluate(run)
    assert ("last tick scores 20.0%" in capsys.readouterr().err) == (anytime == 0)
