"""Instruments: recordings, interventions and stability measures."""

from tide_jax.analysis.choices import Behaviour, behaviour
from tide_jax.analysis.interventions import Cut, Drive, Silence
from tide_jax.analysis.recording import record, saliency, token_grid
from tide_jax.analysis.responses import effect, experiment, isn_test
from tide_jax.analysis.sensitivity import lyapunov
from tide_jax.analysis.slow_points import Point, fixed_points
from tide_jax.analysis.stability import analyze
from tide_jax.inference.simulation import Effect

__all__ = [
    "Behaviour",
    "Cut",
    "Drive",
    "Effect",
    "Point",
    "Silence",
    "analyze",
    "behaviour",
    "effect",
    "experiment",
    "fixed_points",
    "isn_test",
    "lyapunov",
    "record",
    "saliency",
    "token_grid",
]
