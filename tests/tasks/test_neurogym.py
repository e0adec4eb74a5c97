"""NeuroGym's tasks, against the real package."""

import importlib
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest

from tide_jax import TideError, plots, tasks
from tide_jax.analysis import Behaviour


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


def scheduled(neurogym, schedule, names=("PerceptualDecisionMaking-v0", "DelayMatchSample-v0")):
    from neurogym.wrappers import ScheduleEnvs

    return ScheduleEnvs([neurogym.make(name).unwrapped for name in names], schedule)


@pytest.mark.parametrize(
    ("kind", "blocks", "share"),
    [
        ("RandomSchedule", (), 0.5),
        ("SequentialBlockSchedule", ([100, 100],), 0.5),
        ("SequentialBlockSchedule", ([6000, 2000],), 0.75),
    ],
)
def test_each_scheduled_task_has_its_share(neurogym, kind, blocks, share):
    schedule = getattr(importlib.import_module("neurogym.utils.scheduler"), kind)(2, *blocks)
    trials = tasks.from_neurogym(scheduled(neurogym, schedule)).test_trials(300)
    assert np.mean(["coh" in x.conditions for x in trials]) == pytest.approx(share, abs=0.09)


def test_a_task_that_does_not_fit_in_the_ticks_is_pointed_out(neurogym, caplog):
    from neurogym.utils.scheduler import SequentialSchedule

    tasks.from_neurogym(scheduled(neurogym, SequentialSchedule(2)), ticks=22)
    assert "50% of the trials" in caplog.text
    unlike = ("PerceptualDecisionMaking-v0", "GoNogo-v0")
    with pytest.raises(TideError, match="differ in their inputs or"):
        tasks.from_neurogym(scheduled(neurogym, SequentialSchedule(2), unlike))


def test_long_blocks_of_a_tasks_own_switch(neurogym):
    class Blocks(type(neurogym.make("PerceptualDecisionMaking-v0").unwrapped)):
        def _new_trial(self):
            return super()._new_trial(ground_truth=self.num_tr // 100 % 2)

    sides = [x.conditions["ground_truth"] for x in tasks.from_neurogym(Blocks()).test_trials(300)]
    assert np.mean(sides) == pytest.approx(0.5, abs=0.09)


def test_one_name_gives_one_test_set(neurogym):
    once, again = (tasks.from_neurogym("HierarchicalReasoning-v0").test_trials(40) for _ in "12")
    for one, other in zip(once, again, strict=True):
        np.testing.assert_array_equal(one.inputs, other.inputs)
        np.testing.assert_array_equal(one.labels, other.labels)


def test_an_unsigned_strength_gets_a_curve_of_accuracy(neurogym):
    task = tasks.from_neurogym("PerceptualDecisionMaking-v0", strength="coh")
    drawn = task.test_trials(200)
    right = np.array([x.labels[x.labels >= 0][-1] for x in drawn])
    conditions = {"coh": np.array([x.conditions["coh"] for x in drawn])}
    perfect = Behaviour(task, conditions, None, right, right, None, np.ones(200), None, None)
    curve = perfect.summary()["psychometric"]
    assert curve["measure"] == "accuracy" and set(curve["mean"]) == {1}
    (axes,) = plots.psychometric(perfect).axes
    assert axes.get_title("left") == "Correct choices" and set(axes.lines[0].get_ydata()) == {1}
    shipped = tasks.decision, tasks.context, tasks.delayed_match
    assert all(make().strength_is_signed for make in shipped)
