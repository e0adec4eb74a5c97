"""A workdir from a checkpoint of the official CTM."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from tide_jax.config import Config, load_config, override
from tide_jax.data import PictureSpec, describe
from tide_jax.errors import TideError
from tide_jax.models import build_model
from tide_jax.models.ctm import import_ctm
from tide_jax.models.ctm.torch_file import StoredTensor, read_torch_file
from tide_jax.models.variables import mismatched_paths, variable_shapes
from tide_jax.workdir import Workdir, create_workdir

DATA_SETS = ("imagenet", "cifar10", "cifar100", "mnist", "fashion_mnist")

# Each channel's mean and deviation in the official training script, where they differ from ours.
_NORMALISATION = {
    "cifar10": ((0.49139968, 0.48215827, 0.44653124), (0.24703233, 0.24348505, 0.26158768)),
    "cifar100": ((0.50707516, 0.48654887, 0.44091784), (0.26733429, 0.25643846, 0.27615047)),
}


def import_checkpoint(
    weights: Path,
    arguments: Path | None,
    data: str | None,
    workdir: str,
    overrides: Mapping[str, Any],
) -> Workdir:
    """Store the weights as a run at step 0 of the CTM recipe for the data set `data`.

    A training checkpoint has the arguments and the name of the data set in it.
    """
    state, options = _read_weights(weights)
    if arguments or not options:
        options = _read_arguments(arguments or weights.parent / "config.json")
    if (data := data or options.get("dataset")) not in DATA_SETS:
        raise TideError(f"Name the set that it was trained on with --data: {', '.join(DATA_SETS)}.")
    model, variables = import_ctm(options, state)
    config = load_config(f"ctm_{data}")
    config.model = model.config
    config = override(config, overrides)
    info = _describe(config)

    classes, channels = len(info.class_names), len(variables["params"]["to_rgb"]["kernel"])
    if (model.classes, channels) != (classes, info.channels):
        raise TideError(
            f"The CTM has {model.classes} classes and {channels} image channels, and "
            f"{config.data.name} has {classes} and {info.channels}. Choose another --data."
        )
    wanted = variable_shapes(build_model(config, info), info)
    if paths := mismatched_paths(wanted, variables):
        raise TideError(f"The --config.model flags change the shape of {paths[0]}. Drop them.")
    return create_workdir(workdir, config, info, variables)


def _describe(config: Config) -> PictureSpec:
    info = describe(config.data)
    if config.data.name not in _NORMALISATION or info.channels != 3:
        return info
    mean, std = _NORMALISATION[config.data.name]
    return dataclasses.replace(info, mean=mean, std=std)


def _read_weights(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return the arrays, and the training options if the file has them."""
    if not path.is_file():
        raise TideError(f"There is no file {path}. Name a .safetensors or .pt checkpoint.")
    with contextlib.suppress(safetensors.SafetensorError):
        return safetensors.numpy.load_file(path), {}
    saved = read_torch_file(path)
    saved = saved if isinstance(saved, dict) else {}
    state = saved.get("model_state_dict") or saved.get("state_dict") or saved
    if not (isinstance(state, dict) and state) or not all(
        isinstance(tensor, StoredTensor) for tensor in state.values()
    ):
        raise TideError(f"{path} holds no model_state_dict, and is no state dict itself.")
    options = getattr(saved.get("args"), "attributes", saved.get("args"))
    arrays = {name: tensor.read() for name, tensor in state.items()}
    return arrays, options if isinstance(options, dict) else {}


def _read_arguments(path: Path) -> dict[str, Any]:
    try:
        return {**json.loads(path.read_bytes())}
    except (OSError, ValueError, TypeError) as error:
        raise TideError(
            f"Cannot read the CTM's constructor arguments from {path} ({error}).\n"
            "Give --args a JSON file that maps each argument to its value."
        ) from error
