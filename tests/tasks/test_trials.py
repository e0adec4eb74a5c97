"""The classic trials against their formulas."""

import numpy as np
import pytest
import scipy.stats

from tide_jax import tasks


@pytest.mark.parametrize("make", [tasks.decision, tasks.context])
def test_the_ideal_observer_of_evidence_follows_signal_detection_theory(make):
    coherence, ticks = np.meshgrid([0.032, 0.064, 0.128, 0.256, 0.512], [4, 8, 16, 24])
    expected = scipy.stats.norm.cdf(coherence * np.sqrt(ticks / 2) / 0.3).mean()
    assert make().ideal == pytest.approx(expected, abs=0.012)


def test_the_ideal_observer_of_matches_beats_every_threshold_on_the_angle():
    trials = tasks.delayed_match().test_trials(4000)
    inputs, labels = (np.stack([x[part] for x in trials]) for part in range(2))
    vectors = inputs[..., 1] + 1j * inputs[..., 2]
    apart = np.abs(np.angle(vectors[:, :26].sum(1) / vectors[:, 26:].sum(1)))
    best = max(np.mean((apart < x) == (labels[:, -1] == 2)) for x in np.linspace(0.2, 1, 9))
    ideal = np.mean([x.ideal == x.labels[-1] for x in trials])
    assert 0.85 < best < ideal < best + 0.03


@pytest.mark.parametrize("make", [tasks.decision, tasks.context, tasks.delayed_match])
def test_a_trial_fixates_while_cued_and_its_delay_is_blank(make):
    task = make()
    first, last = map(int, task.delay.split("-"))
    stimuli = [i for i, x in enumerate(task.channels) if x != "fixation" and "cue" not in x]
    for index, trial in enumerate(task.test_trials(30)):
        np.testing.assert_array_equal(trial.inputs, task.test[index][0])
        np.testing.assert_array_equal(trial.labels == 0, trial.inputs[:, 0] == 1)
        assert not trial.inputs[first - 1 : last, stimuli].any()
