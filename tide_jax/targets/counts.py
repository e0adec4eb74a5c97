"""Counts of events, such as spikes in a bin."""

import dataclasses
from typing import TYPE_CHECKING, Self

import numpy as np

from tide_jax.config.loss import LossConfig
from tide_jax.targets.base import Target, along_outputs
from tide_jax.targets.grading import Score

if TYPE_CHECKING:
    from jax import Array

_LEAST_RATE = 1e-9


@dataclasses.dataclass(frozen=True)
class Counts(Target):
    """A Poisson likelihood. The logit is the log of the expected count, which is the answer.

    The score is bits per spike (Pei et al., 2021): the log-likelihood gained over each output's
    mean count in the scored set, divided by the number of events and by ln 2.

    Attributes:
        mean: Each output's mean count in the training set, at which an untrained model starts.
    """

    mean: tuple[float, ...] = (1.0,)

    score = Score("bits_per_spike", "bits per spike")

    def fitted(self, labels: np.ndarray) -> Self:
        graded = ~np.isnan(labels)
        events = np.nansum(labels, 0, float).clip(0.5)  # An output with no event stays finite.
        return dataclasses.replace(self, mean=tuple((events / graded.sum(0).clip(1)).tolist()))

    def as_logits(self, outputs: "Array") -> "Array":
        return outputs + np.log(along_outputs(self.mean, outputs[..., 0]))[..., None]

    def loss(self, logits: "Array", labels: "Array", config: LossConfig) -> "Array":
        """Return the negative log-likelihood, with its log k!, so that it is never below 0.

        Args:
            logits: The log of each expected count, (..., 1).
            labels: The counts, (...).
            config: The `loss` section of the config.
        """
        from jax.scipy.special import gammaln

        return self.answer(logits) - labels * logits[..., 0] + gammaln(labels + 1)

    def answer(self, logits: "Array") -> "Array":
        return logits.__array_namespace__().exp(logits[..., 0])

    def scores(self, answers: np.ndarray, labels: np.ndarray) -> dict[str, float]:
        graded, counts = ~np.isnan(labels), np.nan_to_num(labels.astype(float))

        def likelihood(rates: np.ndarray) -> float:
            rates = np.clip(rates.astype(float), _LEAST_RATE, np.finfo(float).max)
            return np.where(graded, counts * np.log(rates) - rates, 0).sum()

        with np.errstate(over="ignore"):  # A rate that has overflowed scores −∞.
            gain = likelihood(answers) - likelihood(counts.sum(0) / graded.sum(0).clip(1))
        return {
            "bits_per_spike": float(gain / counts.sum() / np.log(2)) if counts.any() else np.nan,
            "rmse": float(np.sqrt(np.square(answers - counts)[graded].mean())),
        }

    def is_valid(self, labels: np.ndarray) -> np.ndarray:
        return np.isfinite(labels) & (labels >= 0) & (labels == np.floor(labels))

    @property
    def rule(self) -> str:
        return "Counts are whole numbers from 0 on, or NaN for ungraded."


@dataclasses.dataclass(frozen=True)
class MeanCounts(Counts):
    """Counts, or their means over trials, to which a Poisson likelihood gives the same gradient."""

    @property
    def name(self) -> str:
        return "counts"

    def loss(self, logits: "Array", labels: "Array", config: LossConfig) -> "Array":
        """Return half of the Poisson deviance, which is 0 where the expected count is the label.

        Args:
            logits: The log of each expected count, (..., 1).
            labels: The counts or their means, (...).
            config: The `loss` section of the config.
        """
        from jax.scipy.special import xlogy

        return self.answer(logits) - labels * (logits[..., 0] + 1) + xlogy(labels, labels)

    def is_valid(self, labels: np.ndarray) -> np.ndarray:
        return np.isfinite(labels) & (labels >= 0)
