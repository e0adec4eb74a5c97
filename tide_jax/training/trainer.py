"""Setting a run up, new or resumed, and handing it back when it is done."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import flax.linen as nn

from tide_jax.circuit import Circuit
from tide_jax.config import Config, load_config
from tide_jax.config.values import inherit, set_by_user
from tide_jax.data.splits.sampling import fingerprint
from tide_jax.models import Classifier
from tide_jax.run import Run, load
from tide_jax.runtime import devices
from tide_jax.runtime.console import warn
from tide_jax.runtime.host_program import logging_unconfigured
from tide_jax.runtime.hosts import is_primary, note_once, on_primary
from tide_jax.tasks import Task
from tide_jax.tasks.holding_out import without_trained
from tide_jax.tasks.summary import find_troubles, in_words
from tide_jax.training.fine_tuning import first_state
from tide_jax.training.first_fit import spec_after_first_fit
from tide_jax.training.fitting import advising_on_memory, refuse_oversized_state
from tide_jax.training.learner import Learner
from tide_jax.training.log import Callback
from tide_jax.training.loop import Loop
from tide_jax.training.parts import Optimiser, Parts, PenaltyFunction
from tide_jax.training.preparation import Prepared, is_scored, prepare
from tide_jax.training.state import TrainState
from tide_jax.workdir import Workdir


@logging_unconfigured()
def train(
    config: Config | str,
    workdir: str | os.PathLike[str],
    *,
    task: Task | None = None,
    circuit: Circuit | None = None,
    model: type[Classifier] | None = None,
    backbone: nn.Module | type[nn.Module] | None = None,
    penalties: Mapping[str, PenaltyFunction] | Sequence[PenaltyFunction] = (),
    optimiser: Optimiser | None = None,
    callback: Callback | None = None,
) -> Run:
    """Train to `train.steps`, going on from the workdir's latest checkpoint if it has one.

    After Ctrl-C or SIGTERM it saves, then raises `KeyboardInterrupt` or `SystemExit`. It saves
    before it passes on an error, too.

    Args:
        config: The options, or the name or file of a config.
        workdir: The run's folder.
        task: What to learn, in place of `data.name`.
        circuit: Your own populations and connections, in place of the paper's E and I. The workdir
            stores it, so `load` does not need it.
        model: A subclass of `Classifier`, in place of `model.kind`.
        backbone: A Flax module from normalised inputs to tokens, or its class.
        penalties: Functions of (params, output) whose results are added to the loss, in a list or
            by name. One that has an argument `step` gets the step.
        optimiser: An Optax optimiser, or a function from the config's schedule to one, in place of
            the one that `optim.kind` names, AdamW or Muon. Clipping, and the projection that keeps
            Dale's principle, stay around it.
        callback: Is called with each row of metrics, as it is logged.

    Returns:
        The run at its last step.

    Examples:
        >>> import tide_jax
        >>> config = tide_jax.config.override(load_config("decision"), {"train.steps": 100})
        >>> run = train(config, "runs/short")
        >>> run.step
        100
    """
    parts, folder = Parts(task, model, backbone, penalties, optimiser, circuit), Workdir(workdir)
    asked = parts.named_in(config if isinstance(config, Config) else load_config(config))
    devices.set_up(asked.micro_batch_size)
    with ExitStack() as stack:
        prepared = prepare(asked, parts, folder, stack)
        if isinstance(config, Config):
            inherit(config, set_by_user(config))
        steps, is_files = prepared.locked.config.train.steps, asked.data.is_files
        if prepared.saved == steps and is_scored(folder, steps):
            ending = f"{folder.path} has finished its {steps} steps. Raise train.steps to go on."
        else:
            _take_steps(prepared, parts, folder, stack, callback)
            ending = f"Finished. The run is in {folder.path}"
    # Only a run that opens is reported as finished.
    own = None if is_files else prepared.task
    run = load(workdir, steps, task=own, model=model, backbone=backbone, allow_imports=True)
    note_once(ending)
    return run


def _take_steps(
    prepared: Prepared, parts: Parts, folder: Workdir, stack: ExitStack, callback: Callback | None
) -> None:
    locked, saved, whole, record, backbone = prepared
    assert whole is not None
    config, task = locked.config, without_trained(whole, record)
    learner = Learner(config, task.info, devices.data_mesh(), dataclasses.replace(parts, task=task))
    _introduce(task, is_new=not saved)
    if learner.model.has_open_questions:
        task.info = spec_after_first_fit(config, task, learner.parts)
        learner = Learner(config, task.info, learner.mesh, learner.parts)
    stack.enter_context(advising_on_memory(learner))
    state = _starting_state(learner, folder, saved, backbone or {})
    test_set = None if config.data.is_files else fingerprint(whole.test)
    on_primary(lambda: locked.begin(saved or 0, task.info, test_set, record))
    Loop(learner, task, folder, state, stack, callback).run()


def _introduce(task: Task, *, is_new: bool) -> None:
    note_once(in_words(task))
    for trouble in find_troubles(task) if is_new and is_primary() else ():
        warn(trouble)


def _starting_state(
    learner: Learner, workdir: Workdir, saved: int | None, given: dict[str, Any]
) -> TrainState:
    refuse_oversized_state(learner)
    if saved:
        target = learner.shapes.to_checkpoint()
        if workdir.checkpoints.notes(saved).get("ends_with_best"):
            target["attempt"] = {"variables": learner.shapes.variables}
            if learner.shapes.average is not None:
                target["attempt"]["average"] = learner.shapes.average
        stored = workdir.checkpoints.read(saved, target)
        return TrainState.from_checkpoint(stored).replace(**stored.get("attempt", {}))
    # Step 0 holds imported weights, with no optimiser state.
    return first_state(learner, given if saved is None else workdir.checkpoints.read_variables(0))
