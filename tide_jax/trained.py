"""A trained model: what scoring, analysis and reports take. `run.py` opens one."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from tide_jax.circuit import Circuit
from tide_jax.config import Config
from tide_jax.config.user_code import ARGUMENTS, GIVEN, is_code
from tide_jax.data import Spec
from tide_jax.errors import TideError
from tide_jax.inference import Prediction, predict
from tide_jax.inference.simulation import simulate
from tide_jax.models import Classifier
from tide_jax.tasks import Task
from tide_jax.tasks.holding_out import without_trained
from tide_jax.tasks.opening import open_test_task
from tide_jax.workdir import Workdir
from tide_jax.workdir.metrics import as_columns


@dataclasses.dataclass(frozen=True, eq=False)
class TrainedModel:
    """A model with the weights of one checkpoint.

    Attributes:
        workdir: The run's folder; `workdir.path` is its path.
        config: Its options. To change those of the model, `load` it again with overrides.
        info: Its target, and the form and scaling of its inputs.
        step: The checkpoint.
        model: The Flax module.
        variables: What `model.apply` takes.
        task: The task that was given as an object, if one was.
        may_import_task: Whether the caller has vouched for a task that `data.name` names.
    """

    workdir: Workdir
    config: Config
    info: Spec
    step: int
    model: Classifier
    variables: dict[str, Any]
    task: Task | None = None
    may_import_task: bool = False
    _opened_task: Task | None = dataclasses.field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<Run {self.workdir.path}: {self.model.config.kind} at step {self.step}>"

    @property
    def metrics(self) -> dict[str, np.ndarray]:
        """The log as columns, with NaN in the rows that lack a key. A data frame takes it."""
        return as_columns(self.workdir.read_metrics())

    @property
    def circuit(self) -> Circuit:
        """The model's `tide_jax.circuit.Circuit`, bound to its trained weights."""
        circuit = self.model.circuit_in(self.variables)
        if circuit is None:
            raise TideError(
                f"A {self.model.config.kind} model has no circuit of excitatory and inhibitory "
                "neurons. Choose a run of TIDE or of the sheet."
            )
        return circuit

    @property
    def weights(self) -> np.ndarray:
        """The circuit's signed weights, (target, source), in the order of its populations.

        A sheet's lead with the row and the column of its stencil.
        """
        return np.asarray(self.circuit.weights())

    def predict(
        self, inputs: Any, exit_certainty: float | None = None, *, ticks: int | None = None
    ) -> Prediction:
        """Answer a batch of inputs.

        Args:
            inputs: As in training: an array, a data frame, or a list of sequences. Pictures may
                have any size.
            exit_certainty: Stop each example at its first tick that is more certain than this.
            ticks: Run for so many ticks, in place of those that the model was trained with.
                Memory does not grow with them.

        Returns:
            The answers, as `.labels` or `.values` in the shape of the training labels.

        Examples:
            >>> import tide_jax
            >>> run = tide_jax.load_pretrained(name="parity")
            >>> answers = run.predict(np.ones((2, 16), int))
            >>> answers.labels.shape, answers.logits.shape
            ((2, 16), (10, 2, 16, 2))
        """
        return predict(
            self.model,
            self.variables,
            self.info,
            inputs,
            batch_size=self.config.eval.batch_size,
            exit_certainty=exit_certainty,
            ticks=ticks,
        )

    def simulate(
        self, inputs: Any, perturbations: Mapping[str, Any] | None = None, *, each_fit: bool = False
    ) -> np.ndarray:
        """Return the recorded neurons' expected activity, from no spikes at all.

        It is for a run of `recorded`. A warning says if the fits disagree about the sign of a
        perturbation's effect, and `tide_jax.analysis.effect` gives their spread.

        Args:
            inputs: The task's inputs, (trial, bin, feature), for any number of bins; or None if
                the fit had none.
            perturbations: For each target, its strength: (trial, bin), (bin,) or one number.
            each_fit: Give every fit's activity along a first axis, and not their median.

        Returns:
            (trial, bin, neuron), in the units and the order of the recording.
        """
        fits = simulate(self.model, self.variables, self.info, inputs, perturbations).each_fit
        return fits if each_fit else np.median(fits, 0)

    def open_task(self) -> Task:
        """Return the task, with the test set that the run is scored on.

        If that is not the set that the run began with, what it was trained on is left out.
        """
        if self._opened_task is not None:
            return self._opened_task
        if self.task is None and not self.may_import_task:
            refuse_code(self.workdir, "data.name", self.config.data.name)
        task = open_test_task(self.config.data, self.info, self.task)
        return without_trained(task, self.workdir.read_data_record())


def with_task_open(run: TrainedModel) -> TrainedModel:
    """Return a copy of the run that keeps its task open, for work that needs it several times.

    The run itself opens its task anew at each use, and so sees files that have been added.
    """
    return dataclasses.replace(run, _opened_task=run.open_task())


def refuse_code(workdir: Workdir, key: str, name: str) -> None:
    """Refuse to import the code that a stored option names, if it names any."""
    if not is_code(name):
        return
    again = f"tide_jax.load(..., {ARGUMENTS[key]}=...)"
    if name.startswith(GIVEN):
        raise TideError(
            f"The {ARGUMENTS[key]} of {workdir.path} was given in Python, and is not stored.\n"
            f"Pass it to {again}, or name it with --config.{key}=module:Name."
        )
    raise TideError(
        f"{workdir.path} has {key}={name}, and importing that would run its code.\n"
        f"If you trust it, add --allow-imports or allow_imports=True; or pass it to {again}."
    )
