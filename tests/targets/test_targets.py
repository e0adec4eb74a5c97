"""Each target against its formula."""

import jax
import numpy as np
import pytest
from scipy import stats

from tide_jax.config.loss import LossConfig
from tide_jax.errors import TideError
from tide_jax.targets import Classes, Counts, Target, Values
from tide_jax.tasks.loss import task_loss

RANDOM = np.random.default_rng(0)
LOGITS = RANDOM.normal(size=(3, 40, 2, 1)).astype(np.float32)
COUNTS = RANDOM.poisson([0.5, 6], (40, 2)).astype(np.float32)
COUNTS[::7, 1] = np.nan


def test_values_are_graded_at_the_last_tick_and_scored_in_their_own_units():
    labels = 100 + COUNTS * [1, 1000]
    target, (mean, std) = Values().fitted(labels), (f(labels, 0) for f in (np.nanmean, np.nanstd))
    errors = np.nanmean(np.square(LOGITS[..., 0] - (labels - mean) / std), -1)
    loss = task_loss(LOGITS, labels, LossConfig(anytime=0.25), target=target)
    np.testing.assert_allclose(loss, 0.75 * errors[-1] + 0.25 * errors.mean(0), rtol=1e-4)

    answers = target.answer(LOGITS[-1])
    np.testing.assert_allclose(answers, mean + std * LOGITS[-1, ..., 0], rtol=1e-5, atol=1e-3)
    squares = np.square(answers - labels)
    assert target.scores(answers, labels) == pytest.approx(
        {"r2": np.mean(1 - np.nanmean(squares, 0) / std**2), "rmse": np.nanmean(squares) ** 0.5}
    )


def test_an_output_that_never_varies_has_no_r2_and_spoils_no_other():
    labels = np.c_[np.arange(40.0), np.full(40, 0.1)]
    assert Values().fitted(labels).std[1] == 1
    assert Values().scores(labels, labels) == {"r2": 1, "rmse": 0}
    assert np.isnan(Values().scores(labels[:, 1:], labels[:, 1:])["r2"])


def test_counts_have_the_poisson_likelihood():
    target, rates = Counts().fitted(COUNTS), np.exp(LOGITS[-1, ..., 0])
    loss = task_loss(LOGITS, COUNTS, LossConfig(), target=target)
    np.testing.assert_allclose(loss, -np.nanmean(stats.poisson.logpmf(COUNTS, rates), 1), rtol=1e-4)

    means = np.nanmean(COUNTS, 0)
    gain = np.nansum(stats.poisson.logpmf(COUNTS, rates) - stats.poisson.logpmf(COUNTS, means))
    expected = gain / np.nansum(COUNTS) / np.log(2)
    assert target.scores(rates, COUNTS)["bits_per_spike"] == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(target.answer(target.as_logits(0 * LOGITS[0]))[0], means, rtol=1e-5)


@pytest.mark.parametrize("target", [Values(), Counts()])
def test_an_ungraded_label_has_no_gradient(target):
    gradient = jax.grad(lambda x: task_loss(x, COUNTS, LossConfig(), target=target).sum())(LOGITS)
    np.testing.assert_array_equal(gradient[-1, ..., 0] == 0, np.isnan(COUNTS))
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize("target", [Classes(("a", "b"), (-1, 1)), Values((1.0,), (2.0,)), Counts()])
def test_a_target_survives_being_stored(target):
    assert Target.from_dict(target.to_dict()) == target


def test_a_stored_target_is_never_imported_unasked():
    with pytest.raises(TideError, match="allow-imports"):
        Target.from_dict({"kind": "this:Zen", "fields": {}})


def test_a_users_target_does_not_take_the_place_of_ours_of_the_same_name():
    theirs = type("Values", (Counts,), {"__module__": "mine"})()
    assert [type(Target.from_dict(x.to_dict())) for x in (Values(), theirs)] == [
        Values,
        type(theirs),
    ]
