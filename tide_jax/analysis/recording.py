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
from tide_jax.data import Batch, Spec
from tide_jax.errors import TideError, suggest
from tide_jax.inference.batching import fit_inputs, map_inputs
from tide_jax.inference.forward import Forward
from tide_jax.models import TIDE, Classifier
from tide_jax.models.base import Variables
from tide_jax.models.padding import held
from tide_jax.models.tide import Intervention
from tide_jax.models.tide.circuit import draw_noise, populations
from tide_jax.ops.tuning import for_these_devices
from tide_jax.targets import Classes
from tide_jax.tasks.answers import tick_certainty
from tide_jax.trained import TrainedModel

Recording = dict[str, np.ndarray]
"""Arrays that lead with (tick, example)."""


def record(
    run: TrainedModel,
    inputs: Any,
    interventions: Sequence[Silence | Drive] = (),
    *,
    names: Collection[str] | None = None,
    noise_seed: int | None = None,
    ticks: int | None = None,
) -> Recording:
    """Run the model, and return what it does at each tick.

    Args:
        run: A model of any kind.
        inputs: A batch, as `run.predict` takes it.
        interventions: What to silence or drive, in a TIDE.
        names: Keep only these arrays, to save memory.
        noise_seed: With a seed, a TIDE's currents get `model.noise`, as in training.
        ticks: Run for so many ticks, in place of those that the model was trained with.

    Returns:
        Arrays by name, each leading with (tick, example). Past the end of a sequence that is shown
        a step a tick, its last activity repeats.

    Examples:
        >>> import tide_jax
        >>> run = tide_jax.load_pretrained(name="decision")
        >>> trials = np.zeros((3, 40, 3))  # (example, tick, channel)
        >>> record(run, trials, names=["rates_i"])["rates_i"].shape
        (40, 3, 20)
    """
    forward, examples = fit_forward(run, inputs, ticks)
    is_planned = interventions or noise_seed is not None
    plan = schedule_for(forward.running, interventions) if is_planned else None
    recorder = _recorder(forward, None if names is None else frozenset(names))
    if noise_seed is None:
        return map_examples(recorder, run, forward, examples, plan)
    root = jax.random.key(noise_seed)
    keys = (jax.random.fold_in(root, number) for number in itertools.count())
    return map_examples(lambda *x: recorder(*x, next(keys)), run, forward, examples, plan)


def saliency(attention: np.ndarray, grid: tuple[int, int] | None = None) -> np.ndarray:
    """Average recorded attention over its heads, and lay it out as the tokens lie.

    Args:
        attention: The weights, (..., head, token), as `record` gives them.
        grid: The tokens' rows and columns, from `token_grid(run)`. Without it, the tokens form a
            square if they can, and otherwise a row.

    Returns:
        The maps, (..., row, column).
    """
    count, side = attention.shape[-1], math.isqrt(attention.shape[-1])
    if grid is None or math.prod(grid) != count:
        grid = (side, side) if side * side == count else (1, count)
    return attention.mean(-2).reshape(*attention.shape[:-2], *grid)


def token_grid(run: TrainedModel) -> tuple[int, int] | None:
    """Say how the backbone's tokens are laid out.

    Args:
        run: A trained model, from `train`, `load` or `load_pretrained`.

    Returns:
        Their rows and columns; a sequence is one row. None for a model without a backbone.
    """
    info = run.info
    inputs = jax.ShapeDtypeStruct((1, *info.input_shape), info.input_dtype)
    apply = functools.partial(run.model.apply, train=False, mutable="intermediates")
    _, sown = jax.eval_shape(lambda x: apply(run.variables, info.normalise(x)), inputs)
    for path, values in flax.traverse_util.flatten_dict(sown).items():
        if path[-1] == "unflattened":
            rows, columns = (1, *values[0].shape[1:-1])[-2:]
            return rows, columns
    return None


def fit_forward(run: TrainedModel, inputs: Any, ticks: int | None = None) -> tuple[Forward, Any]:
    """Return the model with room for a user's batch, and that batch as a sequence of examples."""
    info, examples = fit_inputs(run.info, inputs)
    return Forward(run.model, info, ticks=ticks), examples


def map_examples(
    function: Callable[..., PyTree],
    run: TrainedModel,
    forward: Forward,
    examples: Any,
    *arguments: PyTree,
) -> PyTree:
    """Call `function(variables, batch, *arguments)` on equal batches, and join along axis 1."""
    info, size = forward.info, min(len(examples), run.config.eval.batch_size)

    def compute(batch: Batch) -> PyTree:
        with for_these_devices():
            return function(run.variables, batch.inputs, *arguments)

    arrays = map_inputs(compute, info, examples, size, axis=1)
    if not info.any_length:
        return arrays
    longest = max(map(len, examples))
    if info.input_per_tick:
        return jax.tree.map(lambda x: x[:longest], arrays)
    if isinstance(arrays, dict) and "attention" in arrays:
        arrays["attention"] = arrays["attention"][..., :longest]
    return arrays


@functools.lru_cache(maxsize=16)
def _recorder(forward: Forward, names: frozenset[str] | None) -> Callable[..., PyTree]:
    return jax.jit(functools.partial(trace, forward.running, forward.info, names))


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
    logits = info.shape_logits(arrays.pop("logits"))
    lengths = info.real_ticks(inputs)
    arrays = held(arrays, lengths, len(logits))
    arrays["logits"] = logits if info.labels_per_tick else held(logits, lengths, len(logits))
    arrays["certainty"] = tick_certainty(arrays["logits"], target=info.target)
    if not isinstance(info.target, Classes):
        arrays["values"] = info.target.answer(arrays["logits"])
    if isinstance(model, TIDE):
        arrays["rates_e"], arrays["rates_i"] = populations(arrays["rates"], model.config)
    for name in sorted(names or ()):
        if name not in arrays:
            raise TideError(f"This model has no array {name!r}. {suggest(name, arrays)}")
    return {name: arrays[name] for name in names or arrays}
