"""A short fit before a run, for a model whose very form depends on one."""

import itertools

import jax

from tide_jax.config import Config, override
from tide_jax.data import Spec, train_batches
from tide_jax.runtime.devices import data_mesh
from tide_jax.runtime.hosts import note_once
from tide_jax.tasks import Task
from tide_jax.training.feeding import to_devices
from tide_jax.training.learner import Learner
from tide_jax.training.parts import Parts

_SHARE = 3
"""The run has so many times the steps of this fit."""


def spec_after_first_fit(config: Config, task: Task, parts: Parts) -> Spec:
    """Return the task's spec with the model's open questions answered, such as unknown signs."""
    assert task.train is not None
    steps = max(config.train.steps // _SHARE, 1)
    note_once(f"A first fit of {steps:,} steps chooses what the data leave open.")
    learner = Learner(override(config, {"train.steps": steps}), task.info, data_mesh(), parts)
    state, step = learner.initialise(), learner.compile()
    share = {"process_index": jax.process_index(), "process_count": jax.process_count()}
    with train_batches(task.train, task.info, config.data, seed=config.seed, **share) as batches:
        for batch in itertools.islice(batches, steps):
            state, _ = jax.block_until_ready(step(state, *to_devices(batch, learner.mesh)))
    return learner.model.answered(task.info, jax.device_get(learner.gather(state.variables)))
