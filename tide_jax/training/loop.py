"""A run, from its first or saved state to its last step."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import jax

from tide_jax import devices
from tide_jax.config import Config
from tide_jax.console import note, warn
from tide_jax.data import Batch, Dataset, open_dataset, train_batches
from tide_jax.errors import TideError
from tide_jax.evaluation import Evaluator
from tide_jax.hosts import is_primary, on_primary
from tide_jax.training.feeding import held_out, to_devices
from tide_jax.training.fine_tuning import borrow_variables, with_variables
from tide_jax.training.journal import Journal
from tide_jax.training.learner import Learner
from tide_jax.training.meter import Meter
from tide_jax.training.resuming import Claim
from tide_jax.training.signals import StopRequests, obey
from tide_jax.training.state import TrainState
from tide_jax.workdir import Workdir
from tide_jax.workdir.saver import Saver


def train(config: Config, workdir: str | os.PathLike[str]) -> None:
    """Train to `train.steps` in `workdir`, going on from its latest checkpoint if it has one.

    After Ctrl-C or SIGTERM it saves, then raises `KeyboardInterrupt` or `SystemExit`.
    """
    config.validate()
    devices.set_up(config.micro_batch_size)
    folder = Workdir(workdir)
    with ExitStack() as stack:
        claim = Claim(folder, config, stack)
        saved = on_primary(claim.resume_step)
        if saved == config.train.steps:
            _tell(f"{folder.path} has finished its {saved} steps. Raise train.steps to go on.")
            return
        dataset = open_dataset(config.data, None if saved is None else folder.read_info())
        learner = Learner(config, dataset.info, devices.data_mesh())
        state = _starting_state(learner, folder, saved)
        on_primary(lambda: claim.begin(saved or 0, dataset.info))
        _Loop(learner, dataset, folder, state, stack).run()


def _starting_state(learner: Learner, workdir: Workdir, saved: int | None) -> TrainState:
    if saved:
        target = learner.shapes.to_checkpoint()
        return TrainState.from_checkpoint(workdir.checkpoints.read(saved, target))
    given = {}
    if saved == 0:  # Imported weights, with no optimiser state.
        given = workdir.checkpoints.read_variables(0)
    elif learner.config.train.init_from:
        given = borrow_variables(learner)
    return with_variables(learner.initialise(), given)


class _Loop:
    """Steps, with the rows of metrics, evaluations and checkpoints that fall between them."""

    def __init__(
        self,
        learner: Learner,
        dataset: Dataset,
        workdir: Workdir,
        state: TrainState,
        stack: ExitStack,
    ) -> None:
        config = learner.config
        self.learner, self.workdir, self.options = learner, workdir, config.train
        self.state, self.examples = state, len(dataset.train)
        self.step = self.saved_step = int(state.step)
        notes = workdir.checkpoints.notes(self.step) if self.step else {}
        self._introduce(notes)
        self.meter = Meter(notes.get("meter"))
        self.best = max(workdir.checkpoints.scores().values(), default=-1.0)
        self.evaluator = Evaluator(learner.model, dataset.info, config, learner.mesh)
        self.held_out = held_out(dataset, config.train.eval_examples)
        self.batches: Iterator[Batch] = stack.enter_context(
            train_batches(
                dataset.train,
                dataset.info,
                config.data,
                seed=config.seed,
                start_step=self.step,
                process_index=jax.process_index(),
                process_count=jax.process_count(),
            )
        )
        self.train_step = learner.compile()
        self.requests = stack.enter_context(StopRequests(learner.mesh))
        self.saver = Saver(workdir.checkpoints, config.train.keep_checkpoints)
        stack.enter_context(closing(self.saver))
        self.journal = stack.enter_context(Journal(workdir, self.step, config.train.steps))

    def run(self) -> None:
        while self.step < self.options.steps:
            self._advance()
            score = self._record()
            self._refuse_divergence()
            is_best = score is not None and score > self.best
            if is_best or self._is_due(self.options.checkpoint_every):
                self._save(score)
            self.saver.check()
            if signal := self.requests.agreed():
                self._finish(f"Stopped at step {self.step}. The same command resumes.")
                obey(signal)
        self._finish(f"Finished. The run is in {self.workdir.path}")

    def _advance(self) -> None:
        try:
            with self.meter.timing("data"):
                batch = to_devices(next(self.batches), self.learner.mesh)
        except (TideError, OSError):
            if jax.process_count() == 1:  # Otherwise the rest have gone on, and would not join in.
                self._save()
            raise
        with self.meter.timing("devices"):
            self.state, metrics = self.train_step(self.state, *batch)
        self.step += 1
        self.meter.add(metrics)
        self.journal.advance()

    def _record(self) -> float | None:
        """Write this step's row of metrics, if it has one, and return its score, if it has one."""
        evaluating = self._is_due(self.options.eval_every)
        monitoring = self.options.monitor_every and self._is_due(self.options.monitor_every)
        if not (evaluating or monitoring or self._is_due(self.options.log_every)):
            return None
        row = self.meter.row()
        if monitoring:
            params = self.learner.gather(self.state.variables["params"])
            if is_primary():
                local = jax.tree.map(lambda x: x.addressable_data(0), params)
                row |= {f"stability/{k}": x for k, x in self.learner.model.spectra(local).items()}
        if evaluating:
            scores = self.evaluator(self.learner.gather(self.state.evaluated), self.held_out)
            row |= {f"eval/{k}": x for k, x in scores.headline().items()}
        self.journal.write(self.step, row)
        return row.get("eval/top1")

    def _is_due(self, every: int) -> bool:
        return self.step == self.options.steps or (every > 0 and self.step % every == 0)

    def _refuse_divergence(self) -> None:
        if self.meter.streak >= self.options.max_skipped:
            raise TideError(
                f"The loss or gradient was not finite in {self.meter.streak} steps in a row, up to "
                f"step {self.step}. None of them changed the weights.\n"
                "Lower optim.lr or optim.clip, or raise optim.warmup_steps, in a new workdir; "
                "train.init_from can start it from an earlier checkpoint."
            )

    def _save(self, score: float | None = None) -> None:
        if self.step > self.saved_step:
            notes = {"score": score, "examples": self.examples, "meter": self.meter.snapshot()}
            self.saver.save(self.step, self.state.to_checkpoint(), notes)
            self.saved_step = self.step
            self.best = self.best if score is None else max(self.best, score)

    def _finish(self, message: str) -> None:
        self._save()
        on_primary(self.saver.wait)
        _tell(message)

    def _introduce(self, notes: dict[str, Any]) -> None:
        config, mesh = self.learner.config, self.learner.mesh
        _tell(
            f"{f'Resuming from step {self.step}' if self.step else 'Training'}: "
            f"{config.model.kind} with {self.learner.size:,} parameters, "
            f"{self.examples:,} images, "
            f"{mesh.size} × {mesh.local_devices[0].device_kind}. Compiling..."
        )
        if is_primary() and notes.get("examples", self.examples) != self.examples:
            warn(f"The run began with {notes['examples']:,} images, so its batches now differ.")
        if is_primary() and config.optim.warmup_steps > config.train.steps:
            warn(
                f"The run ends inside its warm-up of {config.optim.warmup_steps} steps. "
                "Lower optim.warmup_steps to reach optim.lr."
            )


def _tell(message: str) -> None:
    if is_primary():
        note(message)
