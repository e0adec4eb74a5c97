"""Setting a run up, new or resumed, and handing it back when it is done."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import flax.linen as nn

from tide_jax.config import Config, load_config, override
from tide_jax.config.recipes import with_recipe_values
from tide_jax.data import GeneratedSource, Spec
from tide_jax.data.sampling import fingerprint
from tide_jax.errors import TideError
from tide_jax.models import Classifier
from tide_jax.models.tide.wiring import read_connectivity
from tide_jax.run import Run, load
from tide_jax.runtime import devices
from tide_jax.runtime.console import warn
from tide_jax.runtime.host_program import logging_unconfigured
from tide_jax.runtime.hosts import is_primary, note_once, on_primary
from tide_jax.tasks import Task
from tide_jax.tasks.opening import open_task
from tide_jax.tasks.summary import find_troubles, in_words
from tide_jax.training.fine_tuning import borrow_variables, with_connectivity, with_variables
from tide_jax.training.fitting import advising_on_memory, refuse_oversized_state
from tide_jax.training.learner import Learner
from tide_jax.training.log import Callback
from tide_jax.training.loop import Loop
from tide_jax.training.parts import Optimiser, Parts, PenaltyFunction
from tide_jax.training.resuming import LockedWorkdir, follows_epochs, with_stored_recipe
from tide_jax.training.state import TrainState
from tide_jax.workdir import Workdir


@logging_unconfigured()
def train(
    config: Config | str,
    workdir: str | os.PathLike[str],
    *,
    task: Task | None = None,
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
        model: A subclass of `Classifier`, in place of `model.kind`.
        backbone: A Flax module from normalised inputs to tokens, or its class.
        penalties: Functions of (params, output) whose results are added to the loss, in a list or
            by name. One that has an argument `step` gets the step.
        optimiser: An Optax optimiser, or a function from the config's schedule to one, in place of
            AdamW. Clipping, and the projection that keeps Dale's principle, stay around it.
        callback: Is called with each row of metrics, as it is logged.

    Returns:
        The run at its last step.
    """
    parts, folder = Parts(task, model, backbone, penalties, optimiser), Workdir(workdir)
    config = parts.named_in(config if isinstance(config, Config) else load_config(config))
    devices.set_up(config.micro_batch_size)
    config = with_stored_recipe(_with_tables_anchored(config), folder)
    own_task = open_task(config.data, given=task) if not config.data.is_files else None
    if own_task:
        config = fit_ticks(config, own_task.info)

    with ExitStack() as stack:
        locked = LockedWorkdir(folder, config, stack)
        saved = on_primary(locked.resume_step)
        if saved == config.train.steps:
            ending = f"{folder.path} has finished its {saved} steps. Raise train.steps to go on."
        else:
            opened = open_task(config.data, None if saved is None else folder.read_info(), own_task)
            if saved is None:
                locked.config = config = fit_length(config, opened)
            parts = dataclasses.replace(parts, task=opened)
            learner = Learner(config, opened.info, devices.data_mesh(), parts)
            _introduce(opened, is_new=not saved)
            stack.enter_context(advising_on_memory(learner))
            state = _starting_state(learner, folder, saved)
            test_set = fingerprint(own_task.test) if own_task else None
            on_primary(lambda: locked.begin(saved or 0, opened.info, test_set))
            Loop(learner, opened, folder, state, stack, callback).run()
            ending = f"Finished. The run is in {folder.path}"
    # Only a run that opens is reported as finished.
    run = load(
        workdir,
        config.train.steps,
        task=own_task,
        model=model,
        backbone=backbone,
        allow_imports=True,
    )
    note_once(ending)
    return run


def fit_ticks(config: Config, info: Spec) -> Config:
    """Give the model as many ticks as a task with a tick axis has."""
    if info.ticks in (None, config.model.ticks):
        return config
    note_once(f"The task has {info.ticks} ticks, so that is model.ticks.")
    return override(config, {"model.ticks": info.ticks})


def fit_length(config: Config, task: Task) -> Config:
    """Turn `train.epochs` into steps, unless the user has set those."""
    if not follows_epochs(config):
        return config
    if task.train is None or isinstance(task.train, GeneratedSource):
        raise TideError("Generated examples have no epochs. Set train.steps.")
    steps = math.ceil(config.train.epochs * len(task.train) / config.data.batch_size)
    return with_recipe_values(config, {"train.steps": max(steps, 4 * config.optim.warmup_steps)})


def _with_tables_anchored(config: Config) -> Config:
    """Later commands may run in another folder than the one that a table's path starts at."""
    names = [name.strip() for name in config.data.labels.split(",")]
    root = Path(config.data.dir).expanduser()
    outside = [x for x in names if Path(x).is_file() and not (root / x).is_file()]
    paths = ",".join(str(Path(x).absolute()) if x in outside else x for x in names)
    return override(config, {"data.labels": paths}) if outside else config


def _introduce(task: Task, *, is_new: bool) -> None:
    note_once(in_words(task))
    for trouble in find_troubles(task) if is_new and is_primary() else ():
        warn(trouble)


def _starting_state(learner: Learner, workdir: Workdir, saved: int | None) -> TrainState:
    refuse_oversized_state(learner)
    if saved:
        target = learner.shapes.to_checkpoint()
        return TrainState.from_checkpoint(workdir.checkpoints.read(saved, target))
    given = {}
    if saved == 0:  # Imported weights, with no optimiser state.
        given = workdir.checkpoints.read_variables(0)
    elif learner.config.train.init_from:
        given = borrow_variables(learner)
    options = learner.config.model
    wanted = read_connectivity(options) if options.connectivity and options.kind == "tide" else None
    state = with_variables(learner.initialise(), given)
    return state if wanted is None else with_connectivity(state, learner, wanted)
