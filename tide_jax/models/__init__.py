"""The classifiers, and their backbones."""

import copy
import operator
from typing import Any, SupportsIndex

import flax.linen as nn

from tide_jax.config import Config
from tide_jax.config.model import ModelConfig
from tide_jax.config.user_code import import_part, is_code
from tide_jax.data.place_spec import PlaceSpec
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import Classifier, Output, Penalty
from tide_jax.models.ctm import CTM
from tide_jax.models.encoding import Encoding
from tide_jax.models.feedforward import FeedForward
from tide_jax.models.lstm import LSTM
from tide_jax.models.padding import Padded
from tide_jax.models.tide import TIDE, TIDECore
from tide_jax.models.tide.sheet import Sheet
from tide_jax.targets.classes import certainty

__all__ = [
    "CTM",
    "LSTM",
    "TIDE",
    "Backbone",
    "Classifier",
    "FeedForward",
    "Output",
    "Padded",
    "Penalty",
    "Sheet",
    "TIDECore",
    "build_model",
    "certainty",
]

_KINDS = {"tide": TIDE, "sheet": Sheet, "ctm": CTM, "lstm": LSTM, "feedforward": FeedForward}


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
    kind = model or _KINDS.get(options.kind) or import_part(options.kind, "model.kind")
    if not (isinstance(kind, type) and issubclass(kind, Classifier)):
        raise TideError(f"A model must be a subclass of tide_jax.models.Classifier, not {kind!r}.")
    if backbone is None and is_code(options.backbone.kind):
        backbone = import_part(options.backbone.kind, "model.backbone.kind")
    given = backbone if isinstance(backbone, type) else type(backbone)
    if backbone is not None and not issubclass(given, nn.Module):
        raise TideError(f"A backbone must be a Flax Linen module or its class, not {backbone!r}.")
    if issubclass(kind, Sheet):
        return _sheet(kind, options, classes)
    if not isinstance(classes, Spec):
        return kind(options, operator.index(classes), encoding=Encoding(network=backbone))
    vocabulary = getattr(classes, "vocabulary", 0)
    encoding = Encoding(classes.kind, vocabulary, classes.input_per_tick, backbone, classes.masked)
    if classes.masked:
        _check_masks(kind, options, classes)
    return kind(options, classes.logit_count, encoding=encoding)


def _sheet(kind: type[Sheet], config: ModelConfig, given: SupportsIndex | Spec) -> Sheet:
    if not isinstance(given, Spec):
        raise TideError("A sheet is built from a task's spec, as build_model(config, task.info).")
    info = PlaceSpec.of(given)
    encoding = Encoding(info.kind, info.vocabulary, masked=info.masked, width=info.target.width)
    return kind(config, info.logit_count, encoding=encoding)


def _check_masks(kind: type[Classifier], config: ModelConfig, info: Spec) -> None:
    """Refuse what would read padding as if it were data."""
    if info.any_length and not info.input_per_tick and not kind.takes_padding:
        raise TideError(
            f"The sequences may differ in length, and {kind.__name__} does not say that it leaves "
            "out their padding. Its Backbone gives Padded(tokens, lengths): use the lengths, and "
            "set takes_padding = True in the class."
        )
    if not issubclass(kind, TIDE) or not info.any_length:
        return
    if config.input == "direct" and not info.input_per_tick:
        raise TideError(
            "model.input=direct takes all of an input at once, so sequences must have one length "
            "and no gaps. Show them a step at a time, with from_arrays(..., input_per_tick=True)."
        )
    if config.memory == "persistent" and info.input_per_tick:
        raise TideError(
            "model.memory=persistent writes the batch's mean at each tick, which would count "
            "padding. For sequences of unequal length, use model.memory=episodic."
        )
