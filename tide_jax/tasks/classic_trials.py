"""Three classic trials, after Song, Yang and Wang (2016), each with its ideal observer.

A trial has 40 ticks. The fixation cue goes off after tick 32, and the choice counts from tick 36.
What varies in length begins earlier or later, so that the delay always covers the same ticks.
"""

from collections.abc import Callable
from typing import Any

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


def decision() -> Trials:
    """Two noisy channels have means that differ by the coherence. Choose the stronger."""
    channels = ("fixation", "left", "right")
    return _trials(_decision, channels, strength="coherence", **_OF_EVIDENCE)


def context() -> Trials:
    """There are two such pairs, and a cue says which counts (Mante et al., 2013)."""
    channels = ("fixation", "left A", "right A", "left B", "right B", "cue A", "cue B")
    return _trials(_context, channels, strength="coherence of A", group="cue for B", **_OF_EVIDENCE)


def delayed_match() -> Trials:
    """One of eight directions is shown in noise, and after a delay a second. Are they the same?"""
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
    make: Callable[[np.random.Generator], Trial],
    channels: tuple[str, ...],
    choices: tuple[str, str],
    **conditions: str,
) -> Trials:
    by_tick: dict[str, Any] = {"input_per_tick": True, "labels_per_tick": True}
    info = ArraySpec(("fixate", *choices), "floats", (len(channels),), ticks=TICKS, **by_tick)
    return Trials(info, make, channels=channels, **conditions)


def _trial(
    stimuli: list[np.ndarray], second: bool, ideal: bool, conditions: dict[str, float]
) -> Trial:
    """Add the fixation cue and the labels. `second` and `ideal` mean the second of the choices."""
    labels = np.repeat([0, UNGRADED, 1 + second], [GO, _GRACE, TICKS - GO - _GRACE])
    inputs = np.column_stack([np.arange(TICKS) < GO, *stimuli]).astype(np.float32)
    return Trial(inputs, labels, conditions, 1 + int(ideal))


def _evidence(duration: int, random: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return a pair of channels, and their coherence, which is positive if right is stronger."""
    coherence = _COHERENCES[random.integers(len(_COHERENCES))] * (2 * int(random.integers(2)) - 1)
    pair, means = np.zeros((TICKS, 2)), np.array([1 - coherence, 1 + coherence]) / 2
    pair[_EVIDENCE_END - duration : _EVIDENCE_END] = random.normal(
        means, _EVIDENCE_NOISE, (duration, 2)
    )
    return pair, coherence


def _decision(random: np.random.Generator) -> Trial:
    duration = _DURATIONS[random.integers(len(_DURATIONS))]
    pair, coherence = _evidence(duration, random)
    conditions = {"coherence": coherence, "ticks of evidence": duration}
    return _trial([pair], coherence > 0, pair.sum(0).argmax() == 1, conditions)


def _context(random: np.random.Generator) -> Trial:
    duration, cue = _DURATIONS[random.integers(len(_DURATIONS))], int(random.integers(2))
    pairs, coherences = zip(*(_evidence(duration, random) for _ in range(2)), strict=True)
    conditions = {"coherence of A": coherences[0], "coherence of B": coherences[1]}
    conditions |= {"cue for B": cue, "ticks of evidence": duration}
    stimuli = [*pairs, np.tile(np.eye(2)[cue], (TICKS, 1))]
    return _trial(stimuli, coherences[cue] > 0, pairs[cue].sum(0).argmax() == 1, conditions)


def _delayed_match(random: np.random.Generator) -> Trial:
    delay, count = _DELAYS[random.integers(len(_DELAYS))], len(_ANGLES)
    sample, turn = random.integers(count), random.integers(2) * random.integers(1, count)
    stimuli, posteriors = np.zeros((TICKS, 2)), []
    for end, direction in ((GO - _SHOWN - delay, sample), (GO, (sample + turn) % count)):
        seen = random.normal(_DIRECTIONS[direction], _DIRECTION_NOISE, (_SHOWN, 2))
        stimuli[end - _SHOWN : end] = seen
        likelihood = np.exp(_DIRECTIONS @ seen.sum(0) / _DIRECTION_NOISE**2)
        posteriors.append(likelihood / likelihood.sum())
    # A match has the prior of all seven other directions together.
    same = posteriors[0] @ posteriors[1]
    conditions = {"degrees apart": _ANGLES[min(turn, count - turn)], "ticks of delay": delay}
    conditions["sample"] = _ANGLES[sample]
    return _trial([stimuli], turn == 0, same > (1 - same) / (count - 1), conditions)
