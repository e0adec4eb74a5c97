"""Scoring and prediction, with all ticks or with early exit."""

from tide_jax.evaluation.evaluator import Evaluator
from tide_jax.evaluation.prediction import Prediction, predict
from tide_jax.evaluation.scores import Scores

__all__ = ["Evaluator", "Prediction", "Scores", "predict"]
