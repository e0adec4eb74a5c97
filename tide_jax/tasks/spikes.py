"""Tasks of recorded neurons. Their first form is scored by co-smoothing (Pei et al., 2021)."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from tide_jax.data import ArraySource, Source, Spec, SpikeSpec
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.data.recordings.neurons import absent_connections
from tide_jax.data.recordings.recording import Recording, moments, read_sessions
from tide_jax.data.recordings.session import Session, Trial
from tide_jax.data.sources import Example
from tide_jax.data.spec import padded
from tide_jax.errors import TideError
from tide_jax.targets import Counts
from tide_jax.tasks import recorded
from tide_jax.tasks.task import Task

_EVERY_NTH_NEURON, _HIDDEN = 4, 0.4


class _CoSmoothed(ArraySource):
    """Trials that are scored on the held-out neurons, and trained on a new share of hidden ones.

    A neuron that is read is never graded, since the circuit would learn to copy it. The arrays are
    made when they are first needed, which a fit of the recipe `recorded` never does.
    """

    def __init__(self, recording: Recording, split: str, info: SpikeSpec, hidden: float) -> None:
        self._recording, self._trials = recording, recording.splits[split]
        self._mean, self._hidden = np.array(info.mean[: info.logit_count], np.float32), hidden
        self._is_held_out = info.is_held_out[: info.logit_count]
        self.lengths = np.array([len(x.activity) for x in self._trials])

    def __len__(self) -> int:
        return len(self._trials)

    @functools.cached_property
    def inputs(self) -> Any:
        trials = list(map(_joiner(self._recording), self._trials))
        return np.stack(trials) if len(set(map(len, trials))) == 1 else trials

    @functools.cached_property
    def labels(self) -> np.ndarray:  # type: ignore[override]
        longest = max(map(len, self.inputs))
        labels = np.stack([padded(x[:, : len(self._mean)], longest) for x in self.inputs])
        labels[..., ~self._is_held_out] = np.nan
        return labels

    def as_trained(self, index: int, seed: int, position: int) -> Example:
        given, neurons = np.array(self.inputs[index]), len(self._mean)
        counts = given[:, :neurons]
        is_hidden = np.random.default_rng([seed, position, 1]).random(neurons) < self._hidden
        labels = np.where(is_hidden | self._is_held_out, counts, np.nan)
        # As in dropout, what is shown grows to make up for what is hidden.
        counts[:] = self._mean + np.where(is_hidden, 0, counts - self._mean) / (1 - self._hidden)
        return given, labels


@dataclasses.dataclass(eq=False, kw_only=True)
class SpikeTask(Task):
    """A recording, in the form in which a circuit reads its spikes or in that which only drives it.

    Attributes:
        recording: Its trials, and what is known of its neurons.
        hidden: The share of the neurons that a training trial hides, where spikes are read.
    """

    recording: Recording
    hidden: float = _HIDDEN

    @classmethod
    def of(
        cls, recording: Recording, held_out: Sequence[int] | None, hidden: float = _HIDDEN
    ) -> Self:
        """Return the task. Only counts can be read as spikes, so other activity is driven.

        Args:
            recording: The trials.
            held_out: The neurons that are scored where spikes are read.
            hidden: The share of the others that a training trial hides.
        """
        is_read = recording.measure == "counts"
        info = _describe(recording, held_out) if is_read else recorded.describe(recording)
        empty = ArraySource(np.zeros(0), np.zeros(0))
        return cls(info, None, empty, recording=recording, hidden=hidden)._with(info)

    def driven(self) -> Self:
        """Return the task of predicting all neurons from the inputs and perturbations alone."""
        is_driven = isinstance(self.info, RecordedSpec)
        return self if is_driven else self._with(recorded.describe(self.recording))

    def source(self, split: str, info: Spec) -> Source:
        """Return a split's trials as a spec reads them.

        Args:
            split: "train", "test" or "validation".
            info: A `SpikeSpec` or a `RecordedSpec`.
        """
        if isinstance(info, RecordedSpec):
            return recorded.DrivenTrials(self.recording, split, info.perturbed)
        assert isinstance(info, SpikeSpec)
        return _CoSmoothed(self.recording, split, info, self.hidden)

    def _with(self, info: Spec) -> Self:
        task = copy.copy(self)
        task.info = info
        for split in self.recording.splits:
            setattr(task, split, self.source(split, info))
        return task


def from_spikes(
    train: Any,
    test: Any = None,
    *,
    cell_types: Any = None,
    areas: Any = None,
    names: Any = None,
    signs: Mapping[Any, int] | None = None,
    connections: Any = None,
    perturbations: Mapping[str, Any] | None = None,
    behaviour: Any = None,
    conditions: Any = None,
    measure: str | None = None,
    window: int | None = None,
    bin_ms: float | None = None,
    held_out_neurons: Sequence[int] | None = None,
    hidden: float = _HIDDEN,
) -> Task:
    """Return a recording as a task, for the recipe `spikes` or the recipe `recorded`.

    `spikes` infers each neuron's rate from the other neurons' spikes. Its score is bits per spike,
    of the held-out neurons in the test trials. Those neurons are fitted in the training trials, but
    are never an input. Its `predict` takes trials in the same form as this does, with any task
    inputs and perturbations joined on after the neurons, and gives every neuron's expected count.

    `recorded` makes each neuron a neuron of the circuit, and predicts all of them from the task's
    inputs and the perturbations. It alone uses the cell types, the areas and the connections.

    Args:
        train: Counts as (trial, bin, neuron), or a list of (bin, neuron) for trials of unequal
            length. NaN marks a bin that was not recorded. With task inputs, such as a stimulus,
            give the tuple (counts, inputs), where the inputs are (trial, bin, feature). It may also
            be anything else that a `Session` takes as its activity, a `Session`, or a list of them.
        test: The same, to be scored. To give it perturbations, behaviour or conditions, make it a
            `Session`. Without it, a fifth of the trials are held out, or the last fifth of a
            recording that has none.
        cell_types: As in a `Session`, for training data that are not one.
        areas: Likewise.
        names: Likewise.
        signs: +1 or −1 for each cell type whose name does not say, or 0 to let the fit choose.
        connections: What is known not to exist: a matrix (target, source) of the neurons with 0 for
            no connection, or a dictionary such as {("E", "E"): False}.
        perturbations: As in a `Session`, such as {"I": light}, where the light is (trial, bin).
        behaviour: As in a `Session`.
        conditions: Likewise.
        measure: "counts"; "rates", which includes trial averages; or "calcium". By default, whole
            numbers are counts, and where cell types are given, fractions are rates.
        window: Cut a recording that has no trials into windows of so many bins.
        bin_ms: The width of a bin, for pynapple's spike times.
        held_out_neurons: Their numbers, from 0. The default is every fourth: 0, 4, 8 and so on.
        hidden: The share of the other neurons that each training trial hides, and grades.

    Returns:
        The task, for `train`.

    Examples:
        >>> counts = np.random.default_rng(0).poisson(0.3, size=(50, 20, 10))
        >>> task = from_spikes(counts)
        >>> len(task.train), len(task.test), task.info.held_out_neurons
        (40, 10, (0, 4, 8))
    """
    if not 0 <= hidden < 1:
        raise TideError(f"hidden is a share from 0 to under 1, not {hidden}.")
    facts = {"cell_types": cell_types, "areas": areas, "names": names, "conditions": conditions}
    facts |= {"perturbations": perturbations, "behaviour": behaviour}
    sessions, scored = _sessions(train, facts), None if test is None else _sessions(test, {})
    if perturbations and scored and not _are_sessions(test):
        raise TideError(
            "Say how the test trials are perturbed: test=Session(counts, inputs, perturbations)."
        )
    options: dict[str, Any] = {"measure": measure, "signs": signs, "window": window}
    recording = read_sessions(sessions, scored, **options, bin_ms=bin_ms)
    absent = absent_connections(connections, recording.known)
    task = SpikeTask.of(dataclasses.replace(recording, absent=absent), held_out_neurons, hidden)
    if test is None:
        task.test_name = "the last fifth of the time" if window else "a held-out share"
    return task


def _are_sessions(given: Any) -> bool:
    each = given if isinstance(given, list | tuple) and given else [given]
    return all(isinstance(x, Session) for x in each)


def _sessions(given: Any, facts: Mapping[str, Any]) -> list[Session]:
    if not _are_sessions(given):
        return [
            Session(*(given if isinstance(given, tuple) and len(given) == 2 else [given]), **facts)
        ]
    for name in (name for name, value in facts.items() if value is not None):
        raise TideError(f"With sessions, give {name} to each Session, and not to from_spikes.")
    return [given] if isinstance(given, Session) else list(given)


def _joiner(recording: Recording) -> Callable[[Trial], np.ndarray]:
    """Return what gives a trial as (bin, neuron and then task input)."""
    perturbed = recording.perturbed
    return lambda trial: np.hstack([recording.activity(trial), recording.drive(trial, perturbed)])


def _checked(held_out: Sequence[int] | None, neurons: int) -> tuple[int, ...]:
    chosen = np.arange(0, neurons, _EVERY_NTH_NEURON) if held_out is None else np.asarray(held_out)
    if chosen.dtype == bool and chosen.shape == (neurons,):
        chosen = np.flatnonzero(chosen)
    is_valid = chosen.dtype.kind in "iu" and np.isin(chosen, range(neurons)).all()
    if not (is_valid and 0 < len(np.unique(chosen)) < neurons):
        raise TideError(
            f"held_out_neurons must be some, and not all, of the numbers 0 to {neurons - 1}, "
            f"not {chosen.tolist()}."
        )
    return tuple(np.unique(chosen).tolist())


def _describe(recording: Recording, given: Sequence[int] | None) -> SpikeSpec:
    train, neurons, joined = (
        recording.splits["train"],
        len(recording.known.names),
        _joiner(recording),
    )
    held_out, (seen, mean, std) = _checked(given, neurons), moments(map(joined, train))
    # One scale for all neurons, or a nearly silent one's spike would outweigh all others.
    std[:neurons] = np.sqrt(np.square(np.delete(std[:neurons], held_out)).mean())
    ticks, trials = (
        max(len(x.activity) for x in train),
        (x for y in recording.splits.values() for x in y),
    )
    return SpikeSpec(
        (),
        "floats",
        mean.shape,
        mean=tuple(mean.tolist()),
        std=tuple(np.where(std > 0, std, 1).tolist()),
        held_out_neurons=held_out,
        target=Counts(tuple(np.maximum(mean, 0.5 / seen.clip(1))[:neurons].tolist())),
        outputs=neurons,
        ticks=ticks,
        input_per_tick=True,
        labels_per_tick=True,
        masked=any(len(x) != ticks or np.isnan(x).any() for x in map(joined, trials)),
    )
