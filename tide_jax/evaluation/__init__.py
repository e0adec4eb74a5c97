"""Scoring and prediction, with all ticks or with early exit, and the robustness suites."""

from tide_jax.evaluation.evaluator import Evaluator
from tide_jax.evaluation.held_out import evaluate, score_test_set
from tide_jax.evaluation.suites import evaluate_suite
from tide_jax.inference.prediction import Prediction, predict
from tide_jax.targets.class_scores import Scores

__all__ = [
    "Evaluator",
    "Prediction",
    "Scores",
    "evaluate",
    "evaluate_suite",
    "predict",
    "score_test_set",
]
