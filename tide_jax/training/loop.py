"""A run's steps, from its first or saved state to its last."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import jax

from tide_jax.data import Batch, train_batches
from tide_jax.errors import TideError
from tide_jax.evaluation import Evaluator
from tide_jax.runtime.console import warn
from tide_jax.runtime.hosts import is_primary, note_once, on_primary
from tide_jax.tasks import Task
from tide_jax.training.feeding import held_out, to_devices
from tide_jax.training.fine_tuning import first_state, with_variables
from tide_jax.training.fitting import compile_if_it_fits
from tide_jax.training.learner import Learner
from tide_jax.training.log import Callback, TrainingLog
from tide_jax.training.meter import Meter
from tide_jax.training.signals import StopRequests, exit_for_signal
from tide_jax.training.state import TrainState
from tide_jax.workdir import Workdir
from tide_jax.workdir.saver import Saver


class Loop:
    """Steps, with the rows of metrics, evaluations and checkpoints that fall between them."""

    def __init__(
        self,
        learner: Learner,
        task: Task,
        workdir: Workdir,
        state: TrainState,
        stack: ExitStack,
        callback: Callback | None = None,
    ) -> None:
        assert task.train is not None
        config = learner.config
        self.learner, self.workdir, self.options = learner, workdir, config.train
        self.state, self.examples = state, len(task.train)
        self.step = self.saved_step = int(state.step)
        notes = workdir.checkpoints.notes(self.step) if self.step else {}
        self._introduce(notes, task)
        self.has_validation = task.validation is not None
        self.score: float | None = None
        """The merit of this step's evaluation, if it has had one."""
        self.unscored: dict[str, Any] | None = notes.get("unscored")
        """This step's row of metrics, while its evaluation is due."""
        self.own_state: TrainState | None = None
        """The last attempt's state, if the run ends with the weights of a better one."""
        if self.unscored is not None:
            self.unscored = {k: math.nan if x is None else x for k, x in self.unscored.items()}
            on_primary(lambda: workdir.rewind_metrics(self.step - 1))
        self.meter = Meter(notes.get("meter"))
        self.best = max(workdir.checkpoints.scores().values(), default=-math.inf)
        self.evaluator = Evaluator(
            learner.model, task.validation_info, config, learner.mesh, task=task
        )
        self.held_out = held_out(task, config.train.eval_examples)
        self.batches: Iterator[Batch] = stack.enter_context(
            train_batches(
                task.train,
                task.info,
                config.data,
                seed=config.seed,
                start_step=self.step,
                process_index=jax.process_index(),
                process_count=jax.process_count(),
            )
        )
        self.train_step = compile_if_it_fits(learner)
        self.requests = stack.enter_context(StopRequests(learner.mesh))
        self.saver = Saver(workdir.checkpoints, config.train.keep_checkpoints)
        stack.enter_context(closing(self.saver))
        self.log = stack.enter_context(
            TrainingLog(workdir, self.step, config.train.steps, callback, task.info.target.score)
        )

    def run(self) -> None:
        """Take the remaining steps, and wait until the last is saved."""
        if self.unscored is not None:  # An error ended the last run in this step's evaluation.
            self._conclude_step()
        while self.step < self.options.steps:
            if self._ends_attempt():
                self._start_again()
            self._advance()
            self._conclude_step()
            self.saver.check()
            if signal := self.requests.agreed():
                self._finish()
                note_once(f"Stopped at step {self.step}. The same command resumes.")
                exit_for_signal(signal)
        self._finish()

    def _ends_attempt(self) -> bool:
        options = self.options
        return options.has_attempts and self.step > 0 and self.step % options.attempt_steps == 0

    def _start_again(self) -> None:
        attempt = self.step // self.options.attempt_steps
        note_once(f"Attempt {attempt + 1} starts from new weights.")
        state = first_state(self.learner, {}, attempt)
        self.state = state.replace(step=self.state.step, skipped=self.state.skipped)

    def _advance(self) -> None:
        with self._saving_on_error(), self.meter.timing("data"):
            loaded = next(self.batches)
            self.learner.info.check_labels(loaded.labels)
            batch = to_devices(loaded, self.learner.mesh)
        with self.meter.timing("devices"):
            self.state, metrics = self.train_step(self.state, *batch)
        self.step, self.score = self.step + 1, None
        self.meter.add(metrics)
        self.log.advance()

    @contextmanager
    def _saving_on_error(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            # With several processes, the rest have gone on, and would not join in.
            if jax.process_count() == 1 and self.step:
                with suppress(TideError):  # The first error is the one to show.
                    self._finish()
                    note_once(f"Saved at step {self.step}. The same command resumes.")
            raise

    def _conclude_step(self) -> None:
        """Write this step's row of metrics and its checkpoint, if it has them."""
        with self._saving_on_error():
            row = self.unscored or self._measure()
            if row is not None and self._is_evaluated():
                self.unscored = dict(row)
                self._score(row)
            elif row is not None:
                self.log.write(self.step, row)
        self._refuse_divergence()
        is_best = self.score is not None and self.score > self.best
        if is_best or self._is_due(self.options.checkpoint_every):
            self._save()

    def _is_evaluated(self) -> bool:
        return self._is_due(self.options.eval_every) or self._ends_attempt()

    def _measure(self) -> dict[str, Any] | None:
        evaluating = self._is_evaluated()
        monitoring = self.options.monitor_every and self._is_due(self.options.monitor_every)
        if not (evaluating or monitoring or self._is_due(self.options.log_every)):
            return None
        row = self.meter.row()
        if monitoring:
            params = self.learner.gather(self.state.variables["params"])
            if is_primary():
                local = jax.tree.map(lambda x: x.addressable_data(0), params)
                row |= {f"stability/{k}": x for k, x in self.learner.model.spectra(local).items()}
        return row

    def _score(self, row: dict[str, Any]) -> None:
        """Evaluate, and write the row. If that fails, a resumed run does it again."""
        try:
            row = row | self._evaluate()
            if self.options.has_attempts and self.step == self.options.steps:
                row |= self._keep_best_attempt(row)
            self.unscored, self.score = None, self._merit(row)
            self.saved_step = min(self.saved_step, self.step - 1)
        finally:
            self.log.write(self.step, row)

    def _evaluate(self) -> dict[str, float]:
        scores = self.evaluator(self.learner.gather(self.state.evaluated), self.held_out)
        return {f"eval/{k}": x for k, x in scores.headline().items()}

    def _keep_best_attempt(self, last: dict[str, Any]) -> dict[str, float]:
        """Go back to the best weights unless the last are better, and return their scores."""
        merit = self._merit(last)
        if (
            not self.has_validation
            or self.best == -math.inf
            or (merit is not None and merit > self.best)
        ):
            return {}
        on_primary(self.saver.wait)
        step = on_primary(lambda: self.workdir.checkpoints.find("best"))
        note_once(f"The weights of step {step} scored best, so the run ends with those.")
        self.own_state = self.state
        self.state = with_variables(self.state, self.workdir.checkpoints.read_variables(step))
        return self._evaluate()

    def _merit(self, row: dict[str, Any]) -> float | None:
        """Return what ranks a checkpoint. Scores on the test set rank none."""
        if not self.has_validation:
            return None
        scores = {k.removeprefix("eval/"): x for k, x in row.items() if k.startswith("eval/")}
        merit = self.learner.info.merit(scores)
        return None if math.isnan(merit) else merit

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

    def _save(self) -> None:
        if self.step <= self.saved_step:
            return
        tree, meter = self.state.to_checkpoint(), self.meter.snapshot()
        notes = {"score": self.score, "examples": self.examples, "meter": meter}
        if self.unscored is not None:
            notes["unscored"], tree = self.unscored, (self.own_state or self.state).to_checkpoint()
        elif own := self.own_state:  # If the run is made longer, its last attempt goes on.
            parts = {"variables": own.variables, "average": own.average}
            notes["ends_with_best"] = True
            tree["attempt"] = {name: x for name, x in parts.items() if x is not None}
        self.saver.save(self.step, tree, notes)
        self.saved_step = self.step
        self.best = self.best if self.score is None else max(self.best, self.score)

    def _finish(self) -> None:
        self._save()
        on_primary(self.saver.wait)

    def _introduce(self, notes: dict[str, Any], task: Task) -> None:
        config, mesh, noun = self.learner.config, self.learner.mesh, self.learner.info.noun
        note_once(
            f"{f'Resuming from step {self.step}' if self.step else 'Training'}: "
            f"{config.model.kind} with {self.learner.size:,} parameters, "
            f"{config.train.steps:,} steps, "
            f"{mesh.size} × {mesh.local_devices[0].device_kind}. Compiling..."
        )
        if is_primary() and notes.get("examples", self.examples) != self.examples:
            warn(f"The run began with {notes['examples']:,} {noun}, so its batches now differ.")
        if is_primary() and config.train.has_attempts and task.validation is None:
            warn(
                "This run began without a validation set, so it ends with its last attempt. To "
                "choose among attempts, train in a new workdir."
            )
        if is_primary() and config.optim.warmup_steps > config.train.steps:
            warn(
                f"The run ends inside its warm-up of {config.optim.warmup_steps} steps. "
                "Lower optim.warmup_steps to reach optim.lr."
            )
