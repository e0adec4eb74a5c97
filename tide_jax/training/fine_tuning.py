"""Starting from another run's weights, from a pretrained backbone, or from a given wiring."""

import dataclasses
from fnmatch import fnmatchcase
from typing import Any

import jax
from flax.traverse_util import flatten_dict, unflatten_dict

from tide_jax.config import Config, differences
from tide_jax.data import PlaceSpec, Spec
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.errors import TideError
from tide_jax.models.backbones.pretrained import read_pretrained
from tide_jax.models.variables import mismatched_paths
from tide_jax.training.learner import Learner
from tide_jax.training.state import TrainState
from tide_jax.workdir import Workdir


def first_state(learner: Learner, given: dict[str, Any], attempt: int = 0) -> TrainState:
    """Return the state that a run starts from: with `given` variables, or those of `init_from`."""
    config = learner.config
    if not given and config.train.init_from:
        given = borrow_variables(learner)
    state = with_variables(learner.initialise(attempt), given)
    if not config.model.connectivity:
        return state
    variables = jax.device_get(learner.gather(state.variables))
    thinned = learner.model.with_connectivity(variables, given)
    return with_variables(state, jax.device_get(dict(thinned)))


def borrow_variables(learner: Learner) -> dict[str, Any]:
    """Return the variables of `train.init_from`, without the classifier if the labels differ."""
    config, source = learner.config, Workdir(learner.config.train.init_from)
    source_config, source_info = source.read_config(), source.read_info()
    step = source.checkpoints.find(config.train.init_checkpoint)
    found = source.checkpoints.read_variables(step)

    wanted = flatten_dict(learner.shapes.variables, sep="/")
    info = learner.info
    # A sheet reads every place with the same weights, so their number is no difference.
    labels = [
        (
            type(x.target),
            x.class_names,
            isinstance(x, PlaceSpec) or getattr(x, "by_node", False) or x.outputs,
        )
        for x in (source_info, info)
    ]
    if labels[0] != labels[1]:
        head = f"params/{learner.model.class_parameters()}"
        wanted = {path: x for path, x in wanted.items() if not fnmatchcase(path, head)}
    if wrong := mismatched_paths(unflatten_dict(wanted, sep="/"), found):
        causes = [
            "another circuit" if key == "model.circuit" else f"{key}={was}"
            for key, (was, _) in differences(source_config, config).items()
            if key.startswith("model.")
        ]
        inputs = {"channels": "data.channels", "image_size": "data.image_size"}
        inputs |= {name: f"inputs of {name}" for name in ("kind", "shape", "vocabulary", "masked")}
        for name, key in inputs.items():
            if (was := getattr(source_info, name, None)) not in (None, getattr(info, name, None)):
                causes.append(f"{key}={was}")
        raise TideError(
            f"The weights of train.init_from do not fit this model, first at {wrong[0]}.\n"
            f"{source.path} has {', '.join(causes) or 'other code'}: use the same here."
        )
    stored = flatten_dict(found, sep="/")
    return unflatten_dict({path: stored[path] for path in wanted}, sep="/")


def pretrained_backbone(config: Config, info: Spec) -> tuple[Spec, dict[str, Any]]:
    """Return the spec with the scaling that `model.backbone.weights` expects, and its variables.

    A run that fine-tunes another takes the scaling from that, and the weights too.
    """
    model = config.model
    if not is_resizable(info) or info.deep or model.input != "attention":
        raise TideError(
            "model.backbone.weights needs a model with a backbone, and 8-bit pictures: in files, "
            "or in square uint8 arrays."
        )
    variables: dict[str, Any] = {}
    scale: Any
    if config.train.init_from:
        scale = Workdir(config.train.init_from).read_info()
    else:
        scale = read_pretrained(model.backbone)
        variables = {name: {"backbone": {"resnet": x}} for name, x in scale.variables.items()}
    if len(getattr(scale, "mean", ())) != 3:
        raise TideError("train.init_from has no pretrained backbone. Unset model.backbone.weights.")
    return dataclasses.replace(info, channels=3, mean=scale.mean, std=scale.std), variables


def with_variables(state: TrainState, given: dict[str, Any]) -> TrainState:
    """Put host arrays in the place of some or all of a first state's variables."""
    arrays = flatten_dict(given)

    def replace(variables: dict[str, Any]) -> dict[str, Any]:
        flat = flatten_dict(variables)
        for path, array in arrays.items():
            if path not in flat:
                raise TideError(
                    f"The model has no variable {'/'.join(path)} for the given weights."
                )
            old, new = flat[path], array.astype(flat[path].dtype)
            flat[path] = jax.make_array_from_callback(old.shape, old.sharding, new.__getitem__)
        return unflatten_dict(flat)

    average = state.average and replace(state.average)
    return state.replace(variables=replace(state.variables), average=average)
