"""The classifiers, and their backbones."""

import copy
import operator
from typing import Any, SupportsIndex

import flax.linen as nn

from tide_jax.config import Config
from tide_jax.config.model import ModelConfig
from tide_jax.config.user_code import import_part, is_code
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import Classifier, Output, Penalty, certainty
from tide_jax.models.ctm import CTM
from tide_jax.models.encoding import Encoding
from tide_jax.models.feedforward import FeedForward
from tide_jax.models.lstm import LSTM
from tide_jax.models.tide import TIDE, TIDECore

__all__ = [
    "CTM",
    "LSTM",
    "TIDE",
    "Backbone",
    "Classifier",
    "FeedForward",
    "Output",
    "Penalty",
    "TIDECore",
    "build_model",
    "certainty",
]

_KINDS = {"tide": TIDE, "ctm": CTM, "lstm": LSTM, "feedforward": FeedForward}


def build_model(
    config: Config | ModelConfig,
    classes: SupportsIndex | Spec,
    *,
    model: Any = None,
    backbone: Any = None,
) -> Classifier:
    """Return the model that `config` describes. Later changes to `config` do not reach it.

    Args:
        config: A whole config, or its `model` part.
        classes: A task's spec; or the number of classes, for pictures with one label.
        model: A subclass of `Classifier`, in place of `model.kind`.
        backbone: A Flax module or its class, in place of `model.backbone.kind`.
    """
    options = copy.deepcopy(config.model if isinstance(config, Config) else config)
    options.validate()
    kind = model or _KINDS.get(options.kind) or import_part(options.kind, "model.kind")
    if not (isinstance(kind, type) and issubclass(kind, Classifier)):
        raise TideError(f"A model must be a subclass of tide_jax.models.Classifier, not {kind!r}.")
    if backbone is None and is_code(options.backbone.kind):
        backbone = import_part(options.backbone.kind, "model.backbone.kind")
    given = backbone if isinstance(backbone, type) else type(backbone)
    if backbone is not None and not issubclass(given, nn.Module):
        raise TideError(f"A backbone must be a Flax Linen module or its class, not {backbone!r}.")
    if not isinstance(classes, Spec):
        return kind(options, operator.index(classes), encoding=Encoding(network=backbone))
    vocabulary = getattr(classes, "vocabulary", 0)
    encoding = Encoding(classes.kind, vocabulary, classes.input_per_tick, backbone)
    return kind(options, classes.logit_count, encoding=encoding)
