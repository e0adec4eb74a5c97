"""From the constructor arguments of the official CTM to our options."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

from tide_jax.config import Config, override
from tide_jax.config.model import ModelConfig
from tide_jax.errors import TideError, suggest

_SIZES = {
    "iterations": "model.ticks",
    "d_model": "model.d_model",
    "d_input": "model.d_attn",
    "heads": "model.heads",
    "n_synch_out": "model.ctm.output_pairs",
    "n_synch_action": "model.ctm.action_pairs",
    "synapse_depth": "model.ctm.synapse_depth",
    "memory_length": "model.nlm_window",
    "memory_hidden_dims": "model.nlm_hidden",
}
_VARIANT = {
    "neuron_select_type": "random-pairing",
    "deep_nlms": True,
    "do_layernorm_nlm": False,
    "positional_embedding_type": "none",
    "prediction_reshaper": [-1],
}
_DEFAULTS = {
    "neuron_select_type": "random-pairing",
    "prediction_reshaper": [-1],
    "dropout": 0.0,
    # These two act only while training or drawing the pairs.
    "dropout_nlm": None,
    "n_random_pairing_self": 0,
}
_KNOWN = (*_SIZES, *_VARIANT, *_DEFAULTS, "backbone_type", "out_dims")
_TRAINING_NAMES = {"deep_memory": "deep_nlms", "do_normalisation": "do_layernorm_nlm"}


def constructor_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the model's arguments, if these are the options of the official training script."""
    if not options.keys() & _TRAINING_NAMES.keys():
        return dict(options)
    if (kind := options.get("model", options.get("model_type", "ctm"))) != "ctm":
        raise TideError(f"This checkpoint is of the official {kind} baseline, not of a CTM.")
    renamed = {_TRAINING_NAMES.get(name, name): value for name, value in options.items()}
    return {name: value for name, value in renamed.items() if name in _KNOWN}


def read_arguments(given: Mapping[str, Any]) -> tuple[ModelConfig, int]:
    """Return the same model's options and its number of classes, or refuse the variant."""
    args = {**_DEFAULTS, **constructor_arguments(given)}
    _check(args)
    resnet = re.fullmatch(r"resnet(18|34|50|101|152)-([1-4])", str(args["backbone_type"]))
    if not resnet:
        raise TideError(
            f"A CTM with backbone_type={args['backbone_type']!r} cannot be imported: "
            "only a ResNet can, from resnet18-1 to resnet152-4."
        )
    changes = {
        "model.kind": "ctm",
        "model.backbone.kind": "resnet",
        "model.backbone.layers": int(resnet[1]),
        "model.backbone.stages": int(resnet[2]),
        "model.dropout": args["dropout"],
        **{key: int(args[name]) for name, key in _SIZES.items()},
    }
    return override(Config(), changes).model, int(args["out_dims"])


def _check(args: dict[str, Any]) -> None:
    if unknown := [name for name in args if name not in _KNOWN]:
        raise TideError(f"The official CTM takes no {unknown[0]}. {suggest(unknown[0], _KNOWN)}")
    if missing := [name for name in _KNOWN if name not in args]:
        raise TideError(f"The CTM's constructor arguments lack {', '.join(missing)}.")
    for name, supported in _VARIANT.items():
        value = list(args[name]) if isinstance(args[name], tuple) else args[name]
        if value != supported:
            raise TideError(
                f"A CTM with {name}={args[name]!r} cannot be imported: only {supported!r} can."
            )
    for name in (*_SIZES, "out_dims"):
        if not (isinstance(args[name], numbers.Integral) and args[name] >= 1):
            raise TideError(f"The CTM's {name} must be a whole number from 1, not {args[name]!r}.")
