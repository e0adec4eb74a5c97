"""From the official CTM's PyTorch arrays to our variables."""

import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from tide_jax.errors import TideError
from tide_jax.models.ctm.model import CTM
from tide_jax.models.ctm.official_arguments import read_arguments
from tide_jax.models.synchrony import DECAY_BOUNDS

_BLOCK = r"backbone/resnet/stage(\d)_block(\d+)"
_LAYERS = {
    "backbone/resnet/stem": "backbone.conv1",
    "backbone/resnet/stem/norm": "backbone.bn1",
    rf"{_BLOCK}/conv(\d)": r"backbone.layer\1.\2.conv\3",
    rf"{_BLOCK}/conv(\d)/norm": r"backbone.layer\1.\2.bn\3",
    rf"{_BLOCK}/shortcut": r"backbone.layer\1.\2.downsample.0",
    rf"{_BLOCK}/shortcut/norm": r"backbone.layer\1.\2.downsample.1",
    "attention/embedding": "kv_proj.0",
    "attention/norm": "kv_proj.1",
    "attention/action": "q_proj",
    "attention/output": "attention.out_proj",
    r"synapses/(down|up)(\d+)": r"synapses.\1_projections.\2.1",
    r"synapses/(down|up)(\d+)_norm": r"synapses.\1_projections.\2.2",
    r"synapses/skip(\d+)_norm": r"synapses.skip_lns.\1",
    "classifier": "output_projector.0",
}
_FIRST_OF_MANY = {
    "synapses/first": "synapses.first_projection.0",
    "synapses/first_norm": "synapses.first_projection.1",
}
_FIRST_OF_ONE = {"synapses/first": "synapses.1", "synapses/first_norm": "synapses.3"}
_ARRAYS = {
    "kernel": "weight",
    "scale": "weight",
    "bias": "bias",
    "mean": "running_mean",
    "var": "running_var",
}


class _Arrays:
    """The official arrays, each to be taken once and in the shape that the arguments imply."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        wrappers = r"^(module\.|_orig_mod\.)+"  # Left by DistributedDataParallel and torch.compile.
        self.left = {
            re.sub(wrappers, "", name): array
            for name, array in state.items()
            if not name.endswith("num_batches_tracked")
        }

    def take(self, name: str, *shape: int) -> np.ndarray:
        if name not in self.left:
            raise TideError(f"The CTM's weights lack {name}. Do these arguments belong to them?")
        array = np.array(self.left.pop(name), np.float32)
        if array.shape != shape:
            raise TideError(
                f"The CTM's {name} has the shape {array.shape}, and its arguments imply {shape}."
            )
        if not np.isfinite(array).all():
            raise TideError(f"The CTM's {name} is not finite. Choose an earlier checkpoint.")
        return array


def import_ctm(args: Mapping[str, Any], state: Mapping[str, Any]) -> tuple[CTM, dict[str, Any]]:
    """Return a model and variables that compute what the official CTM does in evaluation mode.

    Args:
        args: The arguments of `ContinuousThoughtMachine`, with random pairing and a ResNet.
        state: Its `state_dict()`, as NumPy arrays or CPU tensors.
    """
    model, arrays = CTM(*read_arguments(args)), _Arrays(state)
    channels = (*np.shape(arrays.left.get("initial_rgb.weight", ()))[1:], 3)[0]  # `take` checks it.
    wanted = jax.eval_shape(
        lambda: model.init(jax.random.key(0), jnp.zeros((1, 16, 16, channels)), train=False)
    )
    variables = {
        "params/to_rgb/kernel": arrays.take("initial_rgb.weight", 3, channels, 1, 1)[..., 0, 0].T,
        "params/to_rgb/bias": arrays.take("initial_rgb.bias", 3),
        **_projections(arrays, model),
        **_neurons(arrays, model),
        **_pairs(arrays, model, "action", "action", model.config.ctm.action_pairs),
        **_pairs(arrays, model, "output", "out", model.config.ctm.output_pairs),
    }
    layers = _LAYERS | (_FIRST_OF_MANY if model.config.ctm.synapse_depth > 1 else _FIRST_OF_ONE)
    for path, leaf in flatten_dict(wanted, sep="/").items():
        if path not in variables:
            variables[path] = _plain_array(arrays, layers, path, leaf.shape)
    if extra := sorted(arrays.left):
        raise TideError(
            f"The CTM's arguments leave no place for {extra[0]}"
            + (f" and {len(extra) - 1} more arrays" if extra[1:] else "")
            + ". Do they belong to these weights?"
        )
    return model, unflatten_dict(variables, sep="/")


def _plain_array(
    arrays: _Arrays, layers: Mapping[str, str], path: str, shape: tuple[int, ...]
) -> np.ndarray:
    """Take an array that differs from ours only in its name and the order of its axes."""
    _, *modules, array = path.split("/")
    matches = ((re.fullmatch(ours, "/".join(modules)), theirs) for ours, theirs in layers.items())
    layer = next(match.expand(theirs) for match, theirs in matches if match)
    name = f"{layer}.{_ARRAYS[array]}"
    if len(shape) == 4:
        return arrays.take(name, shape[3], shape[2], *shape[:2]).transpose(2, 3, 1, 0)
    return arrays.take(name, *shape[::-1]).T


def _projections(arrays: _Arrays, model: CTM) -> dict[str, np.ndarray]:
    width = model.config.d_attn
    query, key, value = np.split(arrays.take("attention.in_proj_weight", 3 * width, width), 3)
    query_bias, _, value_bias = np.split(arrays.take("attention.in_proj_bias", 3 * width), 3)
    return {
        "params/attention/query/kernel": query.T,
        "params/attention/query/bias": query_bias,
        "params/attention/key/kernel": key.T,
        "params/attention/value/kernel": value.T,
        "params/attention/value/bias": value_bias,
    }


def _neurons(arrays: _Arrays, model: CTM) -> dict[str, np.ndarray]:
    """Each official layer divides its result by one temperature, which folds into its weights."""
    neurons, ages, hidden = model.config.d_model, model.config.nlm_window, model.config.nlm_hidden
    variables = {
        "params/first_activations": arrays.take("start_activated_state", neurons),
        "params/first_window": arrays.take("start_trace", neurons, ages).T,
        "params/neurons/temperature": np.ones(neurons, np.float32),
    }
    for ours, index, inputs, outputs in (("hidden", 0, ages, 2 * hidden), ("output", 2, hidden, 2)):
        layer = f"trace_processor.0.{index}"
        if not (temperature := arrays.take(f"{layer}.T", 1)[0]):
            raise TideError(f"The CTM divides by {layer}.T, which is 0.")
        weights = arrays.take(f"{layer}.w1", inputs, outputs, neurons).T
        biases = arrays.take(f"{layer}.b1", 1, neurons, outputs)[0]
        variables[f"params/neurons/w_{ours}"] = weights / temperature
        variables[f"params/neurons/b_{ours}"] = biases / temperature
    return variables


def _pairs(
    arrays: _Arrays, model: CTM, ours: str, theirs: str, count: int
) -> dict[str, np.ndarray]:
    """The official model clamps its decays as it runs; ours are kept in range by the optimiser."""
    name = f"{theirs}_neuron_indices"
    pairs = np.stack([arrays.take(f"{name}_{side}", count) for side in ("left", "right")])
    if not np.isin(pairs, np.arange(model.config.d_model)).all():
        raise TideError(f"The CTM's {name} are not all among its {model.config.d_model} neurons.")
    decay = arrays.take(f"decay_params_{theirs}", count).clip(*DECAY_BOUNDS)
    return {
        f"constants/{ours}_pairs/pairs": pairs.astype(np.int32),
        f"params/{ours}_pairs/decay": decay,
    }
