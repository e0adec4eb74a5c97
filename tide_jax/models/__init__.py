"""The classifiers, and their backbones."""

import copy

from tide_jax.config.model import ModelConfig
from tide_jax.models.base import Classifier, Output, certainty
from tide_jax.models.ctm import CTM
from tide_jax.models.feedforward import FeedForward
from tide_jax.models.tide import TIDE, TIDECore

__all__ = ["TIDE", "Classifier", "Output", "TIDECore", "build_model", "certainty"]

_KINDS: dict[str, type[Classifier]] = {"tide": TIDE, "ctm": CTM, "feedforward": FeedForward}


def build_model(config: ModelConfig, classes: int) -> Classifier:
    """Return the model that `config` describes. Later changes to `config` do not reach it."""
    config.validate()
    return _KINDS[config.kind](copy.deepcopy(config), classes)
