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
from tide_jax.models.base import Classifier, Output, Penalty
from tide_jax.models.circuits import CircuitModel, pinned
from tide_jax.models.ctm import CTM
from tide_jax.models.feedforward import FeedForward
from tide_jax.models.graph import GraphCircuit
from tide_jax.models.lstm import LSTM
from tide_jax.models.padding import Padded
from tide_jax.models.recorded import Recorded
from tide_jax.models.search import Search
from tide_jax.models.sheet import Sheet
from tide_jax.models.tide import TIDE, TIDECore
from tide_jax.targets.classes import certainty

__all__ = [
    "CTM",
    "LSTM",
    "TIDE",
    "Backbone",
    "CircuitModel",
    "Classifier",
    "FeedForward",
    "GraphCircuit",
    "Output",
    "Padded",
    "Penalty",
    "Recorded",
    "Search",
    "Sheet",
    "TIDECore",
    "build_model",
    "certainty",
]

_KINDS = {
    "tide": TIDE,
    "sheet": Sheet,
    "graph": GraphCircuit,
    "search": Search,
    "recorded": Recorded,
    "ctm": CTM,
    "lstm": LSTM,
    "feedforward": FeedForward,
}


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

    Returns:
        The Flax module, without variables.
    """
    options = copy.deepcopy(config.model if isinstance(config, Config) else config)
    options.validate()
    options.circuit = pinned(options.circuit)
    kind = model_class(options, model)
    if backbone is None and is_code(options.backbone.kind):
        backbone = import_part(options.backbone.kind, "model.backbone.kind")
    network = backbone if isinstance(backbone, type) else type(backbone)
    if backbone is not None and not issubclass(network, nn.Module):
        raise TideError(f"A backbone must be a Flax Linen module or its class, not {backbone!r}.")
    given = classes if isinstance(classes, Spec) else operator.index(classes)
    return kind.build(options, given, backbone)


def model_class(config: ModelConfig, given: Any = None) -> type[Classifier]:
    """Return the class that `model.kind` names, or the one that is given in its place."""
    kind = given or _KINDS.get(config.kind) or import_part(config.kind, "model.kind")
    if not (isinstance(kind, type) and issubclass(kind, Classifier)):
        raise TideError(f"A model must be a subclass of tide_jax.models.Classifier, not {kind!r}.")
    return kind
