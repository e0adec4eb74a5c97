"""What a model chooses in trials, how soon, and what its neurons do meanwhile."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from tide_jax.analysis.interventions import Change
from tide_jax.analysis.recording import record
from tide_jax.circuit import Neurons
from tide_jax.data.spec import padded
from tide_jax.errors import TideError
from tide_jax.tasks.trials import Trials, last_graded
from tide_jax.trained import TrainedModel

_MOST_LEVELS = 12


class Curve(NamedTuple):
    """A mean at each level of a condition, with its standard error and its count of trials."""

    levels: np.ndarray
    mean: np.ndarray
    error: np.ndarray
    trials: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Behaviour:
    """A model's run through test trials. Arrays lead with the trial, but for `rates`.

    Attributes:
        task: The task that drew the trials.
        conditions: Each condition's value, by name.
        inputs: (trial, tick, channel).
        target: The right choice. In trials of values, those that are wanted at the end.
        choice: The model's, at the last graded tick.
        ideal: An ideal observer's, if the task has one.
        response_ticks: From the last tick of fixation to the first from which the choice stands.
        rates: (tick, trial, neuron). A model with no neurons has none.
        neurons: Where each population lies among the rates; None for a model without a circuit.
    """

    task: Trials
    conditions: dict[str, np.ndarray]
    inputs: np.ndarray
    target: np.ndarray
    choice: np.ndarray
    ideal: np.ndarray | None
    response_ticks: np.ndarray
    rates: np.ndarray
    neurons: Neurons | None

    @property
    def n_excitatory(self) -> int | None:
        """How many of the neurons are excitatory; None for a model without a circuit."""
        return None if self.neurons is None else len(self.neurons.signed["E"])

    @property
    def accuracy(self) -> float:
        """The share of right choices."""
        self.require_choices()
        return float(np.mean(self.choice == self.target))

    def require_choices(self) -> None:
        """Refuse trials whose answers are no choices."""
        if not self.task.info.class_names:
            raise TideError(
                f"These trials have {self.task.info.target.name} for answers, so there are no "
                "choices to count. Score them with evaluate."
            )

    def levels(self, condition: str | None) -> np.ndarray:
        """Give each trial's level of a condition.

        Args:
            condition: Its name. One with over 12 values is cut into eight bins. None stands for the
                right choice.

        Returns:
            The levels, (trial,).
        """
        if condition is None:
            return self.target if self.task.info.class_names else np.zeros(len(self.target))
        if condition not in self.conditions:
            raise TideError(f"The trials have no condition {condition!r}: {list(self.conditions)}.")
        values = self.conditions[condition]
        if len(np.unique(values)) <= _MOST_LEVELS:
            return values
        bins = np.searchsorted(np.nanquantile(values, np.linspace(0, 1, 9)[1:-1]), values)
        return (np.bincount(bins, values) / np.bincount(bins).clip(1))[bins]

    def hits(self, choices: np.ndarray) -> np.ndarray:
        """Mark the choices that a psychometric curve counts.

        Against a signed strength it counts the last of the choices. Against one that says only how
        easy a trial is, it counts the right ones.

        Args:
            choices: One for each trial, such as `choice` or `ideal`.
        """
        last = len(self.task.info.class_names) - 1
        return choices == (last if self.task.strength_is_signed else self.target)

    def response_curve(self) -> Curve:
        """Return response times against strength, over the trials in which a choice was made."""
        self.require_choices()
        chose = self.choice != 0
        return curve(self.levels(self.task.strength)[chose], self.response_ticks[chose])

    def summary(self) -> dict[str, Any]:
        """Return the accuracy, and the curves of choices and of response times, as JSON values."""
        self.require_choices()
        strength, duration = self.task.strength, self.task.duration
        curves = {
            "psychometric": (strength, curve(self.levels(strength), self.hits(self.choice))),
            "chronometric": (duration, curve(self.levels(duration), self.choice == self.target)),
            "response_ticks": (strength, self.response_curve()),
        }
        found: dict[str, Any] = {"accuracy": self.accuracy} | {
            name: {"condition": condition} | {k: v.tolist() for k, v in points._asdict().items()}
            for name, (condition, points) in curves.items()
            if condition
        }
        if strength:
            measure = "chooses_last" if self.task.strength_is_signed else "accuracy"
            found["psychometric"]["measure"] = measure
        return found


def curve(levels: np.ndarray, values: np.ndarray) -> Curve:
    """Average `values` at each distinct level."""
    distinct, which, trials = np.unique(levels, return_inverse=True, return_counts=True)
    mean = np.bincount(which, values) / trials
    variance = np.bincount(which, np.square(values - mean[which])) / (trials - 1).clip(1)
    return Curve(distinct, mean, np.sqrt(variance / trials), trials)


def behaviour(
    run: TrainedModel,
    interventions: Sequence[Change] = (),
    *,
    trials: int = 2000,
    noise_seed: int | None = None,
) -> Behaviour:
    """Run a model through the first test trials of its task.

    Args:
        run: A run on `decision`, `context`, `delayed_match`, or another `Trials` task.
        interventions: What to silence, drive or cut, in a model with a circuit.
        trials: How many trials to run.
        noise_seed: With a seed, the currents get their noise, as in training.

    Returns:
        Each trial's conditions, choice and response time, with the rates as (tick, trial, neuron).

    Examples:
        >>> import tide_jax
        >>> from tide_jax.analysis import Silence
        >>> run = tide_jax.load_pretrained(name="decision")
        >>> behaviour(run, [Silence("I", "27-32")], trials=50).rates.shape
        (40, 50, 100)
    """
    task = run.open_task()
    if not isinstance(task, Trials):
        raise TideError(
            "Behaviour is measured on trials: decision, context, delayed_match, a task from "
            f"from_neurogym, or a tasks.Trials of your own. This run has {run.config.data.name}."
        )
    if not run.info.labels_per_tick:
        raise TideError(
            "Behaviour unfolds over ticks, and this model sees all of a trial at once. "
            "Use experiment or record, or choose a run of TIDE."
        )
    if trials < 1:
        raise TideError(f"trials must be at least 1, not {trials}.")
    drawn = task.test_trials(trials)
    longest, target = max(len(x.inputs) for x in drawn), run.info.target
    inputs = np.stack([padded(np.asarray(x.inputs, np.float32), longest) for x in drawn])
    labels = np.stack([padded(np.asarray(x.labels, target.dtype), longest) for x in drawn])
    neurons = {"": (), "rates": ("rates",)}.get(run.model.neuron_field, ("activations",))
    names = {"logits", *neurons}
    recorded = record(run, inputs, interventions, names=names, noise_seed=noise_seed)
    answers = np.asarray(target.answer(jnp.nan_to_num(recorded["logits"]))).swapaxes(0, 1)
    rows, ends = np.arange(len(drawn)), np.array([last_graded(x) for x in labels])
    is_choice = bool(run.info.class_names) and labels.ndim == 2
    return Behaviour(
        task,
        {
            x: np.array([trial.conditions.get(x, np.nan) for trial in drawn])
            for x in dict.fromkeys(name for trial in drawn for name in trial.conditions)
        },
        inputs,
        labels[rows, ends],
        answers[rows, ends],
        None if drawn[0].ideal is None else np.array([trial.ideal for trial in drawn]),
        _response_ticks(answers, labels, ends) if is_choice else np.full(len(drawn), np.nan),
        recorded[neurons[0]] if neurons else np.zeros((longest, len(drawn), 0), np.float32),
        None if run.model.blueprint is None else run.model.blueprint.neurons,
    )


def _response_ticks(answers: np.ndarray, labels: np.ndarray, ends: np.ndarray) -> np.ndarray:
    choice, ticks = answers[np.arange(len(ends)), ends], np.arange(labels.shape[1])
    wavering = (answers != choice[:, None]) & (ticks < ends[:, None])
    last_wavering, last_fixation = (np.where(x, ticks, -1).max(1) for x in (wavering, labels == 0))
    return last_wavering + 1 - last_fixation
