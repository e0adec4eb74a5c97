"""NeuroGym's tasks, against the real package."""

import importlib
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest

from tide_jax import TideError, tasks


@pytest.fixture
def neurogym():
    if not find_spec("neurogym"):
        pytest.skip("make test installs NeuroGym")
    if not find_spec("torch"):  # NeuroGym imports PyTorch for this probe, which no task uses.
        probe = "neurogym.wrappers.components.probes.activation"
        sys.modules.setdefault(probe, SimpleNamespace(ActivationProbe=None))
    return importlib.import_module("neurogym")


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
