"""The classic trials against their formulas, and NeuroGym's against the real package."""

import numpy as np
import pytest
import scipy.stats

from tide_jax import TideError, tasks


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


@pytest.fixture
def neurogym():
    return pytest.importorskip("neurogym", reason="it pins an older NumPy; see docs/trials.md")


def test_a_neurogym_trial_is_the_packages_own_and_is_padded(neurogym):
    env = neurogym.make("PerceptualDecisionMaking-v0", dt=100)
    task = tasks.from_neurogym(env, ticks=30, strength="coh")
    trial = task.test_trials(1)[0]
    core = env.unwrapped
    core.seed(int(task.test.generator(0).integers(2**32)))
    described = core.new_trial()
    np.testing.assert_array_equal(trial.inputs[:22], core.ob)
    assert trial.labels.tolist() == core.gt.tolist() + [-1] * 8
    assert trial.conditions["coh"] == described["coh"]
    assert task.info.class_names == ("fixation", "choice 1", "choice 2")


def test_a_neurogym_task_with_blocks_shows_both_rules_and_repeats(neurogym):
    task = tasks.from_neurogym("HierarchicalReasoning-v0")
    assert {x.conditions["rule"] for x in task.test_trials(30)} == {0, 1}
    np.testing.assert_array_equal(*(task.train.training_example(3, 7)[0] for _ in range(2)))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("Bandit-v0", {}, "no labels"),
        ("Reaching1D-v0", {}, "no labels"),
        ("ReachingDelayResponse-v0", {}, "must be discrete"),
        ("Nothing-v0", {}, "cannot make"),
        ("GoNogo-v0", {"ticks": 2}, "ticks=2"),
        ("GoNogo-v0", {"strength": "coh"}, "no condition"),
    ],
)
def test_a_neurogym_task_that_cannot_be_learned_is_refused(neurogym, name, options, cause):
    with pytest.raises(TideError, match=cause):
        tasks.from_neurogym(name, **options)


def test_what_is_no_environment_is_refused():
    with pytest.raises(TideError, match="not a NeuroGym task"):
        tasks.from_neurogym(object())
