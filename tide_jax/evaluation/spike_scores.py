"""The field's scores of a fit to neurons, beside bits per spike (Pei et al., 2021).

Each has smoothed spikes beside it. Their width is the one that scores best, which favours them.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.data.splits.sampling import sample_indices
from tide_jax.inference import predict
from tide_jax.targets import Score
from tide_jax.tasks.spikes import SpikeTask
from tide_jax.trained import TrainedModel

Series = list[np.ndarray]
"""An array (bin, column) for each trial."""

SPIKE_SCORES = (
    Score("average_r2", "R² of trial averages", ".3f"),
    Score("average_r2_smoothed", "R² of trial averages, by smoothing", ".3f"),
    Score("behaviour_r2", "R² of behaviour", ".3f"),
    Score("behaviour_r2_smoothed", "R² of behaviour, by smoothing", ".3f"),
)

_WIDTHS = (0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_PENALTIES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_FLOOR = 0.1
"""This share of a neuron's mean is added before a logarithm."""
_MOST_VALUES = 20_000_000
"""Of a split that is larger than this, a sample of trials is used."""


def spike_scores(run: TrainedModel, task: SpikeTask) -> dict[str, Any]:
    """Return R² of the trial averages and of decoded behaviour, and the score of each condition."""
    recording, is_driven = task.recording, isinstance(run.info, RecordedSpec)
    trials, counts, rates = {}, {}, {}
    for split in ("train", "test"):
        source = task.source(split, run.info)
        rows = np.sort(sample_indices(source, max(_MOST_VALUES // source[0][1].size, 1)))
        trials[split] = [recording.splits[split][i] for i in rows]
        counts[split] = list(map(recording.activity, trials[split]))
        inputs = [source[i][0] for i in rows]
        rates[split] = list(
            predict(run.model, run.variables, run.info, inputs, batch_size=32).values
        )

    def condition_of(trial: Any) -> Any:
        return trial.condition or recording.drive(trial, recording.perturbed).tobytes()

    found, conditions = {}, {x: list(map(condition_of, y)) for x, y in trials.items()}
    if not recording.is_cut and set(conditions["train"]) & set(conditions["test"]):
        # The averages to be matched are of other trials than the prediction or the smoothing saw.
        seen, other = ("train", "test") if is_driven else ("test", "train")
        against = functools.partial(_r2_of_averages, _averages(counts[other], conditions[other]))
        found["average_r2"] = against(_averages(rates["test"], conditions["test"]))
        found["average_r2_smoothed"] = _at_best_width(
            lambda smooth: against(_averages(smooth(counts[seen]), conditions[seen]))
        )
    if all(x.behaviour is not None for split in trials.values() for x in split):
        moves: Any = [[x.behaviour for x in split] for split in trials.values()]
        found["behaviour_r2"] = decoded(*rates.values(), *moves)
        found["behaviour_r2_smoothed"] = _at_best_width(
            lambda smooth: decoded(smooth(counts["train"]), smooth(counts["test"]), *moves)
        )
    return found


def by_condition(scores: Any, task: SpikeTask) -> list[dict[str, Any]]:
    """Return the main score of each named condition's test trials."""
    names = np.array([task.recording.splits["test"][i].condition for i in scores.index])
    key = scores.target.score.key
    return [
        {"condition": name, "examples": len(rows), key: scores.score_of(rows)}
        for name in sorted(set(names.tolist()) - {""})
        for rows in [np.flatnonzero(names == name)]
    ]


def decoded(train: Series, test: Series, wanted: Series, truth: Series) -> float:
    """Return R² of a ridge regression on the rates, their square roots or their logarithms.

    That choice and the penalty are made on the last fifth of the training bins.
    """
    x, new_x, y, new_y = (
        np.concatenate(part).astype(float) for part in (train, test, wanted, truth)
    )
    (x, y), (new_x, new_y) = (
        (np.nan_to_num(a[known := ~np.isnan(b).any(1)]), b[known])
        for a, b in ((x, y), (new_x, new_y))
    )
    if len(x) < 5 or not len(new_x):
        return np.nan

    def fit(x: np.ndarray, y: np.ndarray, at: np.ndarray, penalty: float) -> np.ndarray:
        centred = x - x.mean(0)
        gram = centred.T @ centred
        ridge = penalty * (np.trace(gram) / len(gram) or 1) * np.eye(len(gram))
        return (at - x.mean(0)) @ np.linalg.solve(gram + ridge, centred.T @ y) + y.mean(0)

    floor, cut = _FLOOR * np.abs(x).mean(0) + 1e-9, len(x) * 4 // 5
    forms = [(x, new_x)]
    if min(x.min(), new_x.min()) >= 0:
        forms += [(np.sqrt(x), np.sqrt(new_x)), (np.log(x + floor), np.log(new_x + floor))]

    def merit(choice: Any) -> float:
        (known, _), penalty = choice
        return _r2(fit(known[:cut], y[:cut], known[cut:], penalty), y[cut:])

    (x, new_x), penalty = max(itertools.product(forms, _PENALTIES), key=merit)
    return _r2(fit(x, y, new_x, penalty), new_y)


def _at_best_width(score: Callable[[Callable[[Series], Series]], float]) -> float:
    def smoothed(width: float, trials: Series) -> Series:
        def blur(x: np.ndarray) -> np.ndarray:
            return scipy.ndimage.gaussian_filter1d(x, width, axis=0, mode="constant")

        with np.errstate(invalid="ignore"):
            return [blur(np.nan_to_num(x)) / blur(np.float32(1) * ~np.isnan(x)) for x in trials]

    return max(score(functools.partial(smoothed, width)) for width in _WIDTHS)


def _averages(trials: Series, conditions: Sequence[Any]) -> dict[Any, np.ndarray]:
    """Average each condition's trials, over the bins that all of them have."""
    grouped = collections.defaultdict(list)
    for trial, condition in zip(trials, conditions, strict=True):
        grouped[condition].append(trial)
    stacks = {k: np.stack([x[: min(map(len, own))] for x in own]) for k, own in grouped.items()}
    return {k: np.ma.masked_invalid(x).mean(0).filled(np.nan) for k, x in stacks.items()}


def _r2_of_averages(truth: dict[Any, np.ndarray], found: dict[Any, np.ndarray]) -> float:
    bins = {k: min(len(x), len(found[k])) for k, x in truth.items() if k in found}
    return _r2(*(np.concatenate([part[k][:n] for k, n in bins.items()]) for part in (found, truth)))


def _r2(found: np.ndarray, truth: np.ndarray) -> float:
    """Return the share of the variance about each column's mean that is explained, over all."""
    known = np.ma.masked_array(truth, np.isnan(truth) | np.isnan(found))
    return float(1 - np.square(found - known).sum() / np.square(known - known.mean(0)).sum())
