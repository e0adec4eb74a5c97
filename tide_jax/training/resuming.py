"""Taking hold of a workdir, and deciding where its run goes on."""

import re
from contextlib import ExitStack
from typing import Any

from tide_jax.config import Config, differences
from tide_jax.config.effects import is_free_on_resume
from tide_jax.config.recipes import (
    origin_of,
    with_recipe_values,
)
from tide_jax.config.user_code import is_code
from tide_jax.data import Spec
from tide_jax.data.splits.identity import DataRecord
from tide_jax.errors import TideError
from tide_jax.runtime.console import note
from tide_jax.runtime.hosts import note_once
from tide_jax.workdir import Workdir
from tide_jax.workdir.saver import rewind


def follows_epochs(config: Config) -> bool:
    """Say whether `train.epochs` sets the run's length: the user has not set `train.steps`."""
    return bool(config.train.epochs) and "train.steps" not in origin_of(config).chosen


def with_stored_recipe(config: Config, workdir: Workdir) -> Config:
    """Return the config to go on with, if the shipped recipe has changed since the run began.

    A length in epochs is that of the set as it was then. A new run that fine-tunes another
    keeps that run's recipe in the same way, so that the weights fit.
    """
    if not (workdir.holds_run() and workdir.checkpoints.steps()):
        if not (config.train.init_from and (source := Workdir(config.train.init_from)).holds_run()):
            return config
        earlier = source.values_to_fine_tune(config)
        return _keeping(earlier, config, source)
    stored = workdir.read_config()
    earlier = workdir.values_to_resume(config)
    if follows_epochs(config) and stored.train.epochs:
        earlier.pop("train.steps", None)
        growth = earlier.get("train.epochs", config.train.epochs) / stored.train.epochs
        config = with_recipe_values(config, {"train.steps": round(growth * stored.train.steps)})
    return _keeping(earlier, config, workdir)


def _keeping(earlier: dict[str, Any], config: Config, workdir: Workdir) -> Config:
    if not earlier:
        return config
    values = ", ".join(f"{key}={value}" for key, value in earlier.items())
    note_once(
        f"The recipe differs from the one that {workdir.path} began with. "
        f"The run keeps its stored recipe: {values}."
    )
    return with_recipe_values(config, earlier)


class LockedWorkdir:
    """One trainer's hold on a workdir, which lasts as long as `stack`."""

    def __init__(self, workdir: Workdir, config: Config, stack: ExitStack) -> None:
        self._workdir, self.config, self._stack = workdir, config, stack
        self._locked = False

    def resume_step(self) -> int | None:
        """Return the step to go on from, or None if nothing is saved. It changes no file."""
        workdir, steps = self._workdir, self.config.train.steps
        if not workdir.holds_run():
            return None
        self._lock()
        if not workdir.checkpoints.steps():
            return None
        stored = workdir.read_config()
        self._refuse_changes(stored)
        step = workdir.checkpoints.find("latest")
        if step > steps:
            raise TideError(
                f"{workdir.path} is at step {step}, past train.steps={steps}. "
                "Raise train.steps, or choose a new workdir."
            )
        if step < steps != stored.train.steps:
            note(
                f"train.steps was {stored.train.steps}. "
                f"The learning rate now follows a cosine that ends at step {steps}."
            )
        return step

    def begin(
        self, step: int, info: Spec, test_set: str | None = None, record: DataRecord | None = None
    ) -> None:
        """Store the config and any record of the data, and drop whatever came after `step`."""
        if not self._locked:
            self._lock()
            if self._workdir.holds_run():
                raise TideError(f"Another run has just begun in {self._workdir.path}.")
        self._workdir.describe(self.config, info, test_set)
        if record:
            self._workdir.write_data_record(record)
        self._workdir.rewind_metrics(step)
        rewind(self._workdir.checkpoints, step)

    def _lock(self) -> None:
        self._stack.callback(self._workdir.lock().release)
        self._locked = True

    def _refuse_changes(self, stored: Config) -> None:
        changes = [
            f"{key} differs" if key == "model.circuit" else f"{key} was {was!r} and is now {now!r}"
            for key, (was, now) in differences(stored, self.config).items()
            if not is_free_on_resume(key) and _without_module(was) != _without_module(now)
        ]
        if changes:
            raise TideError(
                f"{self._workdir.path} holds a run with another config: {'; '.join(changes)}.\n"
                "Resume with the old values, or choose a new workdir "
                "(train.init_from can start it from these weights)."
            )


def _without_module(value: object) -> object:
    """A user's part is the same one whether a script defines it or imports it."""
    if isinstance(value, tuple):
        return tuple(map(_without_module, value))
    if isinstance(value, str) and value.startswith('{"class"'):
        return re.sub(r'"class": "[^":]+:', '"class": ":', value)
    return str(value).partition(":")[1:] if is_code(value) else value
