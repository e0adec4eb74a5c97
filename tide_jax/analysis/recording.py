"""A model's activity at every tick, as named arrays."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import flax.traverse_util
import jax
import numpy as np
from jaxtyping import Array, PyTree

from tide_jax.analysis.interventions import Change, require_circuit, schedule
from tide_jax.circuit import Intervention
from tide_jax.data import Batch, Spec
from tide_jax.errors import TideError, suggest
from tide_jax.inference.batching import fit_inputs, map_inputs
from tide_jax.inference.forward import Forward
from tide_jax.models import Classifier
from tide_jax.models.base import Variables
from tide_jax.models.padding import held
from tide_jax.ops.tuning import for_these_devices, tuning
from tide_jax.rollout import Tick, rollout
from tide_jax.runtime.devices import jit
from tide_jax.targets import Classes
from tide_jax.tasks.answers import tick_certainty
from tide_jax.trained import TrainedModel

Recording = dict[str, np.ndarray]
"""Arrays that lead with (tick, example)."""


def record(
    run: TrainedModel,
    inputs: Any,
    interventions: Sequence[Change] = (),
    *,
    names: Collection[str] | None = None,
    noise_seed: int | None = None,
    ticks: int | None = None,
) -> Recording:
    """Run the model, and return what it does at each tick.

    Args:
        run: A model of any kind.
        inputs: A batch, as `run.predict` takes it.
        interventions: What to silence, drive or cut, in a model with a circuit.
        names: Keep only these arrays, to save memory.
        noise_seed: With a seed, a circuit's currents get their noise, as in training.
        ticks: Run for so many ticks, in place of those that the model was trained with.

    Returns:
        Arrays by name, each leading with (tick, example). Past the end of a sequence that is shown
        a step a tick, its last activity repeats. Beside a circuit's "rates" are those of each
        population and area, such as "rates_pv".

    Examples:
        >>> import tide_jax
        >>> run = tide_jax.load_pretrained(name="decision")
        >>> trials = np.zeros((3, 40, 3))  # (example, tick, channel)
        >>> record(run, trials, names=["rates_i"])["rates_i"].shape
        (40, 3, 20)
    """
    forward, examples = fit_forward(run, inputs, ticks)
    if noise_seed is not None:
        require_circuit(run.model, "Noise")
    plan = schedule(interventions, forward.running) if interventions else None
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
    with tuning(False):  # Only shapes matter here, and the plain kernels trace more quickly.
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
    model, info = forward.running, forward.info
    groups = {} if model.blueprint is None else model.blueprint.neurons.groups

    def recorded(variables: Variables, inputs: Array, *changes: Any) -> dict[str, Array]:
        arrays = trace(model, info, variables, inputs, *changes)
        arrays["certainty"] = tick_certainty(arrays["logits"], target=info.target)
        if not isinstance(info.target, Classes):
            arrays["values"] = info.target.answer(arrays["logits"])
        arrays |= {f"rates_{x.lower()}": arrays["rates"][..., y] for x, y in groups.items()}
        for name in sorted(names or ()):
            if name not in arrays:
                raise TideError(f"This model has no array {name!r}. {suggest(name, arrays)}")
        return {name: arrays[name] for name in names or arrays}

    return jit(recorded)


def trace(
    model: Classifier,
    info: Spec,
    variables: Variables,
    inputs: Array,
    plan: Intervention | None = None,
    noise_key: Array | None = None,
    *,
    keep: Callable[[PyTree, dict[str, Array]], dict[str, Array]] = lambda context, arrays: arrays,
    kept: Sequence[int] | None = None,
) -> dict[str, Array]:
    """Run the ticks of one batch, and return its activity and its "logits". Call it under `jit`.

    `keep` makes what is kept of a tick from its context and its arrays. `kept` are the ticks to
    keep, by default all.
    """
    inputs, circuit = info.normalise(inputs), model.blueprint

    def step(context: PyTree, state: PyTree, tick: Tick) -> tuple[PyTree, dict[str, Array]]:
        given: tuple[Any, ...] = (tick.given,) if plan else ()
        if circuit is not None and noise_key is not None:
            given = (tick.given, circuit.draw_noise(noise_key, tick.now, state.rates.shape))
        state, outputs = model.stepping(variables)(context, state, tick._replace(given=given))
        return state, keep(context, {**outputs[1], "logits": outputs[0]})

    if model.runs_by_tick:
        context, first = model.apply(variables, inputs, method="start")
        arrays = rollout(step, context, first, model.ticks, given=plan, kept=kept).outputs
    else:
        arrays = {"logits": model.apply(variables, inputs, train=False).logits}
    if "logits" in arrays:
        arrays["logits"] = info.shape_logits(arrays["logits"])
    # Where each tick has labels, a gap at a sequence's end may still want its own answers.
    as_run = {"logits": arrays["logits"]} if info.labels_per_tick and "logits" in arrays else {}
    return held(arrays, info.real_ticks(inputs), model.ticks) | as_run
