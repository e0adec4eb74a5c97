"""From a model and its inputs to answers: batching, longer runs and early exit. It needs no run."""

from tide_jax.inference.prediction import Prediction, predict

__all__ = ["Prediction", "predict"]
