"""Real numbers: regression."""

import dataclasses
from typing import TYPE_CHECKING, Self

import numpy as np

from tide_jax.config.loss import LossConfig
from tide_jax.targets.base import Target, along_outputs
from tide_jax.targets.grading import Score

if TYPE_CHECKING:
    from jax import Array


@dataclasses.dataclass(frozen=True)
class Values(Target):
    """The squared error of standardised labels, scored by R² and RMSE in the user's units.

    R² is the mean over the outputs that vary. RMSE is over all graded labels.

    Attributes:
        mean: Of each output in the training set, or one for all. The logit is the standard score.
        std: Likewise.
    """

    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)

    score = Score("r2", "R²")

    def fitted(self, labels: np.ndarray) -> Self:
        columns = np.ma.masked_invalid(labels.astype(float))
        mean, std = columns.mean(0).filled(0), columns.std(0).filled(0)
        std[np.ma.ptp(columns, 0).filled(0) == 0] = 1
        return dataclasses.replace(self, mean=tuple(mean.tolist()), std=tuple(std.tolist()))

    def loss(self, logits: "Array", labels: "Array", config: LossConfig) -> "Array":
        standard = (labels - along_outputs(self.mean, labels)) / along_outputs(self.std, labels)
        return (logits[..., 0] - standard) ** 2

    def answer(self, logits: "Array") -> "Array":
        standard = logits[..., 0]
        return standard * along_outputs(self.std, standard) + along_outputs(self.mean, standard)

    def scores(self, answers: np.ndarray, labels: np.ndarray) -> dict[str, float]:
        graded, truth = ~np.isnan(labels), np.ma.masked_invalid(labels.astype(float))
        errors = np.where(graded, np.square(answers - truth.filled(0)), 0).sum(0)
        spread = np.square(truth - truth.mean(0)).sum(0).filled(0)
        varies = np.ma.ptp(truth, 0).filled(0) > 0
        return {
            "r2": float(np.mean(1 - errors[varies] / spread[varies])) if varies.any() else np.nan,
            "rmse": float(np.sqrt(errors.sum() / graded.sum())),
        }
