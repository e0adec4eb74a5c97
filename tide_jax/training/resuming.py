"""Taking hold of a workdir, and deciding where its run goes on."""

from contextlib import ExitStack
from fnmatch import fnmatchcase

from tide_jax.config import Config, differences
from tide_jax.config.data import DATA_KEYS_FREE_ON_RESUME
from tide_jax.console import note
from tide_jax.data import DataInfo
from tide_jax.errors import TideError
from tide_jax.workdir import Workdir
from tide_jax.workdir.saver import rewind

_FREE_ON_RESUME = (
    "train.steps",
    "train.*_every",
    "train.keep_checkpoints",
    "train.max_skipped",
    "train.shard_parameters",
    "model.remat",
    "eval.*",
    *(f"data.{key}" for key in DATA_KEYS_FREE_ON_RESUME),
)


class Claim:
    """One trainer's hold on a workdir, which lasts as long as `stack`."""

    def __init__(self, workdir: Workdir, config: Config, stack: ExitStack) -> None:
        self._workdir, self._config, self._stack = workdir, config, stack
        self._locked = False

    def resume_step(self) -> int | None:
        """Return the step to go on from, or None if nothing is saved. It changes no file."""
        workdir, steps = self._workdir, self._config.train.steps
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

    def begin(self, step: int, info: DataInfo) -> None:
        """Store the config, and drop whatever came after `step`."""
        if not self._locked:
            self._lock()
            if self._workdir.holds_run():
                raise TideError(f"Another run has just begun in {self._workdir.path}.")
        self._workdir.describe(self._config, info)
        self._workdir.rewind_metrics(step)
        rewind(self._workdir.checkpoints, step)

    def _lock(self) -> None:
        self._stack.callback(self._workdir.lock().release)
        self._locked = True

    def _refuse_changes(self, stored: Config) -> None:
        changes = [
            f"{key} was {was!r} and is now {now!r}"
            for key, (was, now) in differences(stored, self._config).items()
            if not any(fnmatchcase(key, free) for free in _FREE_ON_RESUME)
        ]
        if changes:
            raise TideError(
                f"{self._workdir.path} holds a run with another config: {'; '.join(changes)}.\n"
                "Resume with the old values, or choose a new workdir "
                "(train.init_from can start it from these weights)."
            )
