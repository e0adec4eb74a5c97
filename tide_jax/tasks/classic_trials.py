"""Three classic trials, after Song, Yang and Wang (2016), each with its ideal observer.

A trial has 40 ticks. The fixation cue goes off after tick 32, and the choice counts from tick 36.
What varies in length begins earlier or later, so that the delay always covers the same ticks.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data import UNGRADED, ArraySpec
from tide_jax.tasks.trials import Trial, Trials

TICKS, GO, _GRACE = 40, 32, 3
_EVIDENCE_END, _EVIDENCE_NOISE = 26, 0.3
_COHERENCES, _DURATIONS = (0.032, 0.064, 0.128, 0.256, 0.512), (4, 8, 16, 24)
_SHOWN, _DIRECTION_NOISE, _DELAYS = 6, 0.5, (6, 12, 18)
_ANGLES = np.arange(0, 360, 45)
_DIRECTIONS = np.stack([np.cos(np.radians(_ANGLES)), np.sin(np.radians(_ANGLES))], -1)
_OF_EVIDENCE: dict[str, Any] = {
    "choices": ("left", "right"),
    "duration": "ticks of evidence",
    "delay": "27-32",
}

_CHOOSING = np.arange(TICKS) >= GO + _GRACE
_FIXATING = np.where(np.arange(TICKS) < GO, 0, UNGRADED)

Randoms = Sequence[np.random.Generator]
"""A generator for each trial. Only the drawing goes trial by trial, which is slow."""


class _Drawn(NamedTuple):
    """Some trials. All arrays lead with the trial.

    Attributes:
        stimuli: (trial, tick, channel), without the fixation cue.
        second: Whether the second of the choices is right.
        ideal: Whether an ideal observer makes that choice.
    """

    stimuli: np.ndarray
    second: np.ndarray
    ideal: np.ndarray
    conditions: dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class _Maker:
    """Makes one trial, or the inputs and labels of many."""

    draw: Callable[[Randoms], _Drawn]

    def __call__(self, random: np.random.Generator) -> Trial:
        drawn = self.draw([random])
        (inputs,), (labels,) = _examples(drawn)
        conditions = {name: x.item() for name, x in drawn.conditions.items()}
        return Trial(inputs, labels, conditions, 1 + int(drawn.ideal[0]))

    def many(self, randoms: Randoms) -> tuple[np.ndarray, np.ndarray]:
        return _examples(self.draw(randoms))


def decision() -> Trials:
    """Two noisy channels have means that differ by the coherence. Choose the stronger.

    Returns:
        The task, for `train`.
    """
    channels = ("fixation", "left", "right")
    return _trials(_decision, channels, strength="coherence", **_OF_EVIDENCE)


def context() -> Trials:
    """Choose between two noisy channels, in the one of two pairs that a cue names.

    This is the task of Mante et al. (2013).

    Returns:
        The task, for `train`.
    """
    channels = ("fixation", "left A", "right A", "left B", "right B", "cue A", "cue B")
    return _trials(_context, channels, strength="coherence of A", group="cue for B", **_OF_EVIDENCE)


def delayed_match() -> Trials:
    """One of eight directions is shown in noise, and after a delay a second. Are they the same?

    Returns:
        The task, for `train`.
    """
    channels = ("fixation", "cosine", "sine")
    return _trials(
        _delayed_match,
        channels,
        choices=("differ", "match"),
        strength="degrees apart",
        duration="ticks of delay",
        delay="21-26",
    )


def _trials(
    draw: Callable[[Randoms], _Drawn],
    channels: tuple[str, ...],
    choices: tuple[str, str],
    **conditions: str,
) -> Trials:
    by_tick: dict[str, Any] = {"input_per_tick": True, "labels_per_tick": True}
    info = ArraySpec(("fixate", *choices), "floats", (len(channels),), ticks=TICKS, **by_tick)
    return Trials(info, _Maker(draw), channels=channels, **conditions)


def _examples(drawn: _Drawn) -> tuple[np.ndarray, np.ndarray]:
    """Add the fixation cue and the labels."""
    count, _, channels = drawn.stimuli.shape
    inputs = np.empty((count, TICKS, 1 + channels), np.float32)
    inputs[..., 0], inputs[..., 1:] = _FIXATING == 0, drawn.stimuli
    return inputs, np.where(_CHOOSING, 1 + drawn.second[:, None], _FIXATING)


def _choices(randoms: Randoms, options: Sequence[Any]) -> np.ndarray:
    return np.array([options[int(random.integers(len(options)))] for random in randoms])


def _evidence(durations: np.ndarray, randoms: Randoms) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of channels, and their coherence, which is positive if right is stronger."""
    coherence = _choices(randoms, _COHERENCES) * _choices(randoms, (-1, 1))
    noise = np.zeros((len(randoms), TICKS, 2))
    starts = _EVIDENCE_END - durations
    for random, own, start in zip(randoms, noise, starts.tolist(), strict=True):
        random.standard_normal(out=own[start:_EVIDENCE_END])
    ticks, means = np.arange(TICKS), (1 + coherence[:, None] * (-1, 1)) / 2
    shown = (starts[:, None] <= ticks) & (ticks < _EVIDENCE_END)
    return np.where(shown[..., None], means[:, None] + _EVIDENCE_NOISE * noise, 0), coherence


def _decision(randoms: Randoms) -> _Drawn:
    durations = _choices(randoms, _DURATIONS)
    pairs, coherence = _evidence(durations, randoms)
    conditions = {"coherence": coherence, "ticks of evidence": durations}
    return _Drawn(pairs, coherence > 0, pairs.sum(1).argmax(1) == 1, conditions)


def _context(randoms: Randoms) -> _Drawn:
    durations, cue = _choices(randoms, _DURATIONS), _choices(randoms, (0, 1))
    (a, of_a), (b, of_b) = (_evidence(durations, randoms) for _ in range(2))
    conditions = {"coherence of A": of_a, "coherence of B": of_b}
    conditions |= {"cue for B": cue, "ticks of evidence": durations}
    stimuli = np.concatenate([a, b, np.eye(2)[cue, None].repeat(TICKS, 1)], -1)
    cued = np.where(cue[:, None], b.sum(1), a.sum(1))
    return _Drawn(stimuli, np.where(cue, of_b, of_a) > 0, cued.argmax(1) == 1, conditions)


def _delayed_match(randoms: Randoms) -> _Drawn:
    delays, count = _choices(randoms, _DELAYS), len(_ANGLES)
    sample = _choices(randoms, range(count))
    turn = _choices(randoms, (0, 1)) * _choices(randoms, range(1, count))
    noise = np.array([random.standard_normal((2, _SHOWN, 2)) for random in randoms])
    directions = _DIRECTIONS[np.stack([sample, (sample + turn) % count], 1)]
    seen = directions[:, :, None] + _DIRECTION_NOISE * noise  # (trial, sample or test, tick, axis)

    stimuli, trials = np.zeros((len(randoms), TICKS, 2)), np.arange(len(randoms))[:, None]
    stimuli[trials, GO - 2 * _SHOWN - delays[:, None] + np.arange(_SHOWN)] = seen[:, 0]
    stimuli[:, GO - _SHOWN : GO] = seen[:, 1]
    likelihood = np.exp(seen.sum(2) @ _DIRECTIONS.T / _DIRECTION_NOISE**2)
    # A match has the prior of all seven other directions together.
    same = (likelihood / likelihood.sum(-1, keepdims=True)).prod(1).sum(-1)
    conditions = {"degrees apart": _ANGLES[np.minimum(turn, count - turn)]}
    conditions |= {"ticks of delay": delays, "sample": _ANGLES[sample]}
    return _Drawn(stimuli, turn == 0, same > (1 - same) / (count - 1), conditions)
