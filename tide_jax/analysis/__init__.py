"""Instruments: recordings, interventions and stability measures."""

from tide_jax.analysis.interventions import Drive, Silence
from tide_jax.analysis.recording import record, saliency

__all__ = ["Drive", "Silence", "record", "saliency"]
