"""Instruments: recordings, interventions and stability measures."""

from tide_jax.analysis.choices import Behaviour, behaviour
from tide_jax.analysis.interventions import Cut, Drive, Silence
from tide_jax.analysis.recording import record, saliency, token_grid
from tide_jax.analysis.responses import experiment, isn_test
from tide_jax.analysis.sensitivity import lyapunov
from tide_jax.analysis.slow_points import Point, fixed_points
from tide_jax.analysis.stability import analyze

__all__ = [
    "Behaviour",
    "Cut",
    "Drive",
    "Point",
    "Silence",
    "analyze",
    "behaviour",
    "experiment",
    "fixed_points",
    "isn_test",
    "lyapunov",
    "record",
    "saliency",
    "token_grid",
]
