"""The task of predicting every recorded neuron from the task's inputs and the perturbations."""

import collections
import hashlib
from collections.abc import Sequence

import numpy as np

from tide_jax.data import Source
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.data.recordings.recording import Recording, moments
from tide_jax.data.recordings.session import Trial
from tide_jax.data.sources import Example
from tide_jax.errors import TideError
from tide_jax.targets import Target, Values
from tide_jax.targets.counts import MeanCounts

_KEPT_AVERAGES = 512


class DrivenTrials(Source):
    """Trials whose labels are all neurons' activity.

    A circuit answers alike to trials with the same inputs. So training sees their average, which
    has the gradient of the single trials without their noise.
    """

    in_memory = is_exact = True

    def __init__(self, recording: Recording, split: str, perturbed: Sequence[str]) -> None:
        self._recording, self._perturbed = recording, perturbed
        self._trials = recording.splits[split]
        self.lengths = np.array([len(x.activity) for x in self._trials])
        self.stimuli = [
            hashlib.sha256(self.drive(x).tobytes() + x.neurons.tobytes()).digest()
            for x in self._trials
        ]
        """For each trial, what it shares with those that have its inputs and its neurons."""
        self._repeats = collections.defaultdict(list)
        for trial, stimulus in zip(self._trials, self.stimuli, strict=True):
            self._repeats[stimulus].append(trial)
        self._averages: dict[bytes, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._trials)

    def __getitem__(self, index: int) -> Example:
        return self.drive(trial := self._trials[index]), self._recording.activity(trial)

    def key(self, index: int) -> bytes:
        return hashlib.sha256(self.stimuli[index] + self[index][1].tobytes()).digest()

    def as_trained(self, index: int, seed: int, position: int) -> Example:
        stimulus = self.stimuli[index]
        if len(self._repeats) > _KEPT_AVERAGES or len(self._repeats[stimulus]) == 1:
            return self[index]
        if stimulus not in self._averages:
            self._averages[stimulus] = average(self._recording, self._repeats[stimulus])
        return self.drive(self._trials[index]), self._averages[stimulus]

    def drive(self, trial: Trial) -> np.ndarray:
        """Return a trial's input, (bin, column)."""
        return _drive(self._recording, trial, self._perturbed)


def _drive(recording: Recording, trial: Trial, perturbed: Sequence[str]) -> np.ndarray:
    """A task that has no inputs gets one column of zeros for them."""
    drive = recording.drive(trial, perturbed)
    return drive if trial.inputs.shape[1] else np.pad(drive, [(0, 0), (1, 0)])


def average(recording: Recording, trials: Sequence[Trial]) -> np.ndarray:
    """Return the mean activity of trials of one length, (bin, neuron), leaving out gaps."""
    seen, mean, _ = moments(recording.activity(x).reshape(1, -1) for x in trials)
    return np.where(seen, mean, np.nan).reshape(len(trials[0].activity), -1).astype(np.float32)


def describe(recording: Recording) -> RecordedSpec:
    """Return the spec of a recording's driven trials."""
    trials, perturbed, known = recording.splits["train"], recording.perturbed, recording.known
    everything = [x for split in recording.splits.values() for x in split]
    for name in (
        k for x in everything for k, y in x.perturbations.items() if k not in perturbed and y.any()
    ):
        raise TideError(
            f"Only scored trials perturb {name}, so its strength cannot be fitted. Leave them out, "
            "and predict them with run.simulate."
        )
    if any(np.isnan(x.inputs).any() for x in everything):
        raise TideError("The task's inputs drive the circuit, and some are NaN. Fill them in.")
    _, mean, std = moments(_drive(recording, x, perturbed) for x in trials)
    for place, name in enumerate(perturbed, len(mean) - len(perturbed)):  # No light is no current.
        mean[place], std[place] = 0, max(np.abs(x.perturbations.get(name, 0)).max() for x in trials)
    lengths = {len(x.activity) for x in everything}
    return RecordedSpec(
        (),
        "floats",
        mean.shape,
        mean=tuple(mean.tolist()),
        std=tuple(np.where(std > 0, std, 1).tolist()),
        target=_target(recording),
        outputs=len(known.names),
        ticks=max(len(x.activity) for x in trials),
        input_per_tick=True,
        labels_per_tick=True,
        masked=len(lengths) > 1,
        **known._asdict(),
        is_inferred=tuple(sign == 0 for sign in known.signs),
        perturbed=perturbed,
        measure=recording.measure,
        **recording.absent,
    )


def _target(recording: Recording) -> Target:
    seen, mean, std = moments(map(recording.activity, recording.splits["train"]))
    if not std.any():
        raise TideError(
            "No neuron's activity varies in the training trials, so there is nothing to fit."
        )
    if recording.measure == "counts":
        return MeanCounts(tuple(np.maximum(mean, 0.5 / seen.clip(1)).tolist()))
    if recording.measure == "rates":  # One scale, or a nearly silent neuron would weigh the most.
        std = np.full_like(std, np.sqrt(np.square(std).mean()))
    return Values(tuple(mean.tolist()), tuple(np.where(std > 0, std, 1).tolist()))
