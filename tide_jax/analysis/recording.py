"""A model's activity at every tick, as named arrays."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import flax.traverse_util
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from tide_jax.analysis.interventions import Drive, Silence, schedule_for
from tide_jax.compat import formerly
from tide_jax.data import Batch, Spec
from tide_jax.errors import TideError, suggest
from tide_jax.inference.batching import check_inputs, map_inputs
from tide_jax.models import TIDE, Classifier
from tide_jax.models.base import Variables
from tide_jax.models.tide import Intervention
from tide_jax.models.tide.circuit import draw_noise, populations
from tide_jax.ops.tuning import for_these_devices
from tide_jax.tasks.answers import tick_certainty
from tide_jax.trained import TrainedModel

Recording = dict[str, np.ndarray]
"""Arrays that lead with (tick, example)."""


@formerly(images="inputs")
def record(
    run: TrainedModel,
    inputs: Any,
    interventions: Sequence[Silence | Drive] = (),
    *,
    names: Collection[str] | None = None,
    noise_seed: int | None = None,
) -> Recording:
    """Run the model, and return what it does at each tick.

    Args:
        run: A model of any kind.
        inputs: A batch, as `run.predict` takes it.
        interventions: What to silence or drive, in a TIDE.
        names: Keep only these arrays, to save memory.
        noise_seed: With a seed, a TIDE's currents get `model.noise`, as in training.
    """
    plan = schedule_for(run.model, interventions) if interventions else None
    wanted = None if names is None else frozenset(names)
    recorder = _recorder(run, wanted)
    if noise_seed is None:
        return map_batches(recorder, run, inputs, plan)
    plan, root = schedule_for(run.model, interventions), jax.random.key(noise_seed)
    keys = (jax.random.fold_in(root, number) for number in itertools.count())
    return map_batches(lambda *given: recorder(*given, next(keys)), run, inputs, plan)


def saliency(attention: np.ndarray, grid: tuple[int, int] | None = None) -> np.ndarray:
    """Turn attention (..., heads, tokens) into its mean over heads, (..., rows, columns).

    `token_grid(run)` gives the grid. Without it, the tokens are a square if they can be, or a row.
    """
    count, side = attention.shape[-1], math.isqrt(attention.shape[-1])
    if grid is None or math.prod(grid) != count:
        grid = (side, side) if side * side == count else (1, count)
    return attention.mean(-2).reshape(*attention.shape[:-2], *grid)


def token_grid(run: TrainedModel) -> tuple[int, int] | None:
    """Return the rows and columns of the backbone's tokens; a sequence is one row."""
    info = run.info
    inputs = jax.ShapeDtypeStruct((1, *info.input_shape), info.input_dtype)
    apply = functools.partial(run.model.apply, train=False, mutable="intermediates")
    _, sown = jax.eval_shape(lambda x: apply(run.variables, info.normalise(x)), inputs)
    for path, values in flax.traverse_util.flatten_dict(sown).items():
        if path[-1] == "unflattened":
            return (1, *values[0].shape[1:-1])[-2:]
    return None


@formerly(images="inputs")
def map_batches(
    function: Callable[..., PyTree], run: TrainedModel, inputs: Any, *arguments: PyTree
) -> PyTree:
    """Call `function(variables, batch, *arguments)` on equal batches, and join along axis 1."""
    examples = check_inputs(run.info, inputs)
    size = min(len(examples), run.config.eval.batch_size)

    def compute(batch: Batch) -> PyTree:
        with for_these_devices():
            return function(run.variables, batch.inputs, *arguments)

    return map_inputs(compute, run.info, examples, size, axis=1)


@functools.lru_cache(maxsize=4)
def _recorder(run: TrainedModel, names: frozenset[str] | None) -> Callable[..., PyTree]:
    return jax.jit(functools.partial(trace, run.model, run.info, names))


@formerly(images="inputs")
def trace(
    model: Classifier,
    info: Spec,
    names: frozenset[str] | None,
    variables: Variables,
    inputs: Array,
    plan: Intervention | None,
    noise_key: Array | None = None,
) -> dict[str, Array]:
    """Run the ticks of one batch, keeping the named arrays. Call it under `jit`."""
    inputs = info.normalise(inputs)
    if model.runs_by_tick:
        context, first = model.apply(variables, inputs, method="start")

        def tick(state: PyTree, given: PyTree) -> tuple[PyTree, dict[str, Array]]:
            seen, extra = model.context_at(context, given[0]), given[1:] if plan else ()
            state, logits, activity = model.apply(variables, seen, state, *extra, method="tick")
            return state, {**activity, "logits": logits}

        noise = () if noise_key is None else (draw_noise(noise_key, len(inputs), model.config),)
        _, arrays = jax.lax.scan(tick, first, (jnp.arange(model.ticks), plan, *noise))
    else:
        arrays = {"logits": model.apply(variables, inputs, train=False).logits}
    arrays["logits"] = info.shape_logits(arrays["logits"])
    arrays["certainty"] = tick_certainty(arrays["logits"])
    if isinstance(model, TIDE):
        arrays["rates_e"], arrays["rates_i"] = populations(arrays["rates"], model.config)
    for name in sorted(names or ()):
        if name not in arrays:
            raise TideError(f"This model has no array {name!r}. {suggest(name, arrays)}")
    return {name: arrays[name] for name in names or arrays}
