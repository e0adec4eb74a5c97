"""A recording's sessions, split into the trials that are fitted and those that are scored."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tide_jax.data.arrays import refuse_any, release_pages
from tide_jax.data.recordings.neurons import Known, gather
from tide_jax.data.recordings.session import Session, Trial, read_trials
from tide_jax.data.splits.splitting import split_indices
from tide_jax.errors import TideError

MEASURES = ("counts", "rates", "calcium")
_HELD_OUT = 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """Trials, and what is known of their neurons.

    Attributes:
        splits: The trials of "train" and "test", and of "validation" if there are any.
        known: The neurons.
        measure: One of `MEASURES`.
        is_cut: Whether the trials are windows of a recording that has none.
        absent: The fields of a `RecordedSpec` that say which connections do not exist.
    """

    splits: Mapping[str, Sequence[Trial]]
    known: Known
    measure: str
    is_cut: bool
    absent: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def perturbed(self) -> tuple[str, ...]:
        """The targets that are perturbed in some training trial."""
        trials = self.splits["train"]
        return tuple(
            dict.fromkeys(k for x in trials for k, y in x.perturbations.items() if y.any())
        )

    def activity(self, trial: Trial) -> np.ndarray:
        """Return a trial's activity as (bin, neuron), with NaN for other sessions' neurons."""
        whole = np.full((len(trial.activity), len(self.known.names)), np.nan, np.float32)
        is_all = len(trial.neurons) == whole.shape[1] and (np.diff(trial.neurons) > 0).all()
        whole[:, slice(None) if is_all else trial.neurons] = trial.activity
        release_pages(trial.activity)
        return whole

    def drive(self, trial: Trial, perturbed: Sequence[str]) -> np.ndarray:
        """Return a trial's task inputs, and then the strength of each of these perturbations."""
        none = np.zeros(len(trial.inputs))
        lights = (trial.perturbations.get(x, none) for x in perturbed)
        return np.column_stack([trial.inputs, *lights]).astype(np.float32)


def read_sessions(
    train: Sequence[Session],
    test: Sequence[Session] | None,
    *,
    measure: str | None,
    signs: Mapping[Any, int] | None,
    window: int | None,
    bin_ms: float | None,
) -> Recording:
    """Read and check the sessions.

    Without `test`, a fifth of each session is scored. If it is cut into windows, that is the last.
    """
    if measure not in (None, *MEASURES):
        raise TideError(f"measure is one of {', '.join(MEASURES)}, not {measure!r}.")
    if test is not None and len(test) != len(train):
        raise TideError(f"There are {len(train)} training sessions, and {len(test)} test sessions.")
    read = [read_trials(x, "the training", window, bin_ms) for x in train]
    known, numbers = gather(train, [len(trials[0].neurons) for trials, _ in read], signs)
    splits: dict[str, list[Trial]] = {"train": [], "test": []}
    inputs = read[0][0][0].inputs.shape[1]
    for index, ((trials, is_cut), own) in enumerate(zip(read, numbers, strict=True)):
        if test is not None:
            parts = [trials, read_trials(test[index], "the test", window, bin_ms)[0]]
        elif is_cut:
            parts = [trials[: (last := -max(round(_HELD_OUT * len(trials)), 1))], trials[last:]]
        else:
            parts = [
                [trials[i] for i in x]
                for x in split_indices(np.zeros(len(trials), int), _HELD_OUT, 0)
            ]
        for (name, split), part in zip(splits.items(), parts, strict=True):
            if not part:
                raise TideError("A session needs two windows or more, so that one can be scored.")
            if (found := (len(part[0].neurons), part[0].inputs.shape[1])) != (len(own), inputs):
                which = "the test trials" if name == "test" else f"those of session {index}"
                raise TideError(
                    f"The training trials have {len(own)} neurons and {inputs} task inputs, and "
                    f"{which} {found[0]} and {found[1]}."
                )
            split += [trial._replace(neurons=own) for trial in part]
    for target in {name for split in splits.values() for x in split for name in x.perturbations}:
        known.named(target)
    # Without cell types, the user most likely wants a fit to spikes, and gave rates by mistake.
    allowed = [measure] if measure else MEASURES[: 1 + any(known.cell_types)]
    found_measure = max(
        (_measure(trials, name, allowed) for name, trials in splits.items()), key=MEASURES.index
    )
    return Recording(splits, known, found_measure, window is not None)


def moments(trials: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each column's count of values, mean and deviation, leaving out NaN."""
    count: Any = 0
    mean, squares = 0.0, 0.0
    for trial in trials:
        values, seen = trial.astype(float), (~np.isnan(trial)).sum(0)
        own = np.nansum(values, 0) / seen.clip(1)
        step, share = own - mean, seen / (count + seen).clip(1)
        squares += np.nansum(np.square(values - own), 0) + step**2 * count * share
        count, mean = count + seen, mean + step * share
    return count, np.asarray(mean), np.sqrt(squares / count.clip(1))


def _measure(trials: Sequence[Trial], split: str, allowed: Sequence[str]) -> str:
    """Return the first allowed measure that fits all values, or name one that fits none."""
    found, name = allowed[0], f"the {'training' if split == 'train' else split} counts"
    for number, trial in enumerate(trials):
        values = np.asarray(trial.activity, np.float32)
        release_pages(trial.activity)
        refuse_any(values[None], np.isinf(values)[None], name, "Write NaN for a gap.", number)
        if found == "counts" and (wrong := values > np.floor(values)).any():
            found = allowed[-1]
        if found == "counts" or len(allowed) > 1:
            wrong = (values < 0) | (wrong if found == "counts" else False)
            rule = (
                "Counts are whole numbers from 0 on: give spikes in each bin, and not rates. For "
                'the recipe `recorded`, you may pass measure="rates" or measure="calcium".'
            )
            refuse_any(values[None], wrong[None], name, rule, number)
    return found
