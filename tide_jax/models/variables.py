"""A model's variables: making them, and checking that stored ones fit."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict
from jaxtyping import PRNGKeyArray

from tide_jax import ops
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.models.base import Classifier


def initial_variables(model: Classifier, info: Spec, key: PRNGKeyArray) -> dict[str, Any]:
    """Return an untrained model's variables. Call it under `jit` or `eval_shape`."""
    inputs = info.normalise(jnp.zeros((1, *info.input_shape), info.input_dtype))
    with ops.tuning(False):  # Only shapes matter here, and the plain kernels trace more quickly.
        output, variables = model.init_with_output(key, inputs, train=False)
    wanted = (model.ticks, 1, model.classes)
    if (shape := getattr(getattr(output, "logits", None), "shape", None)) != wanted:
        raise TideError(
            f"{type(model).__name__} must return Output(logits), with logits of shape (self.ticks, "
            f"batch, self.classes) = {wanted}, not {shape or type(output).__name__}."
        )
    if info.labels_per_tick and model.ticks != info.ticks:
        raise TideError(
            f"The task has labels for {info.ticks} ticks, and this model answers at {model.ticks}. "
            "Choose a recurrent model."
        )
    return dict(model.constrain(variables))


def variable_shapes(model: Classifier, info: Spec) -> dict[str, Any]:
    """Return the shapes of a model's variables, computing nothing."""
    return jax.eval_shape(lambda: initial_variables(model, info, jax.random.key(0)))


def mismatched_paths(wanted: Mapping[str, Any], found: Mapping[str, Any]) -> list[str]:
    """Return the paths of the wanted variables that are missing or have another shape."""
    shapes = {path: x.shape for path, x in flatten_dict(dict(found), sep="/").items()}
    return [p for p, x in flatten_dict(dict(wanted), sep="/").items() if shapes.get(p) != x.shape]
