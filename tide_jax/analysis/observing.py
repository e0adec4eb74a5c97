"""A few numbers for each tick and example, which is all that an experiment needs to keep."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from tide_jax.analysis.interventions import Change, schedule
from tide_jax.analysis.recording import Recording, fit_forward, map_examples, trace
from tide_jax.circuit import Intervention
from tide_jax.circuit.populations import ACTIVE_RATE
from tide_jax.inference.forward import Forward
from tide_jax.models.base import Variables
from tide_jax.models.padding import real_ticks
from tide_jax.runtime.devices import jit
from tide_jax.trained import TrainedModel

EXCITATORY, INHIBITORY, FIRST_POPULATION = range(3)
"""The columns of an observation's "rate" and "active": each sign, and then each population."""


def ticks_to_settle(run: TrainedModel, inputs: Any) -> int | None:
    """Return the ticks that the slowest example takes, or None if the model does not settle."""
    return max(int(run.predict(inputs).ticks_run.max()), 1) if run.model.settling_rule else None


def observe(
    run: TrainedModel,
    inputs: Any,
    interventions: Sequence[Change] = (),
    ticks: int | None = None,
    *,
    answers: bool = True,
) -> Recording:
    """Run a model with a circuit, and return arrays that lead with (tick, example).

    "rate" and "active" are means over the sites and over each group of neurons, and "inputs" and
    "rates" are each neuron's at the last tick. With `answers` there are also each tick's "label"
    and the final "answer", and a model that settles then keeps only a few dozen of its ticks.
    """
    forward, examples = fit_forward(run, inputs, ticks)
    plan = schedule(interventions, forward.running)
    observed = map_examples(_observer(forward, answers), run, forward, examples, plan)
    if answers and run.info.labels_per_tick:
        observed |= {x: observed[x][:, :, : len(observed["label"])] for x in ("answer", "answered")}
    return observed


@functools.lru_cache(maxsize=8)
def _observer(forward: Forward, answers: bool) -> Callable[..., dict[str, Array]]:
    model, info = forward.running, forward.info
    assert model.blueprint is not None
    neurons = model.blueprint.neurons
    groups = [*neurons.signed.values(), *(neurons.groups[name] for name in neurons.slices)]
    means = np.stack([np.isin(range(neurons.size), x) / max(len(x), 1) for x in groups], 1)
    kept = forward.kept_ticks if answers and model.settling_rule else None

    def briefly(context: PyTree, arrays: dict[str, Array]) -> dict[str, Array]:
        present, sites = model.present_sites(context), tuple(range(1, arrays["rates"].ndim - 1))
        where = None if present is None else present[..., None]
        maps = arrays["rates"], arrays["inputs"], arrays["rates"] > ACTIVE_RATE
        rates, inputs, active = (x.mean(sites, jnp.float32, where=where) for x in maps)
        rate, active = (jnp.matmul(x, means, precision="highest") for x in (rates, active))
        mean_e = arrays.get("mean_e", rate[:, EXCITATORY])  # TIDE's is before lateral inhibition.
        brief = {"rates": rates, "inputs": inputs, "rate": rate, "active": active, "mean_e": mean_e}
        return brief | ({"logits": arrays["logits"]} if answers else {})

    def reduce(variables: Variables, inputs: Array, plan: Intervention) -> dict[str, Array]:
        arrays = trace(model, info, variables, inputs, plan, keep=briefly, kept=kept)
        arrays |= {name: arrays[name][-1:] for name in ("inputs", "rates")}
        lengths = info.real_ticks(inputs)
        arrays["ticks"] = (jnp.full(len(inputs), model.ticks) if lengths is None else lengths)[None]
        if not answers:
            return arrays
        ran = forward.read(logits := arrays.pop("logits"), inputs)
        answer = info.target.answer(ran.chosen)
        answered = jnp.ones(answer.shape, bool)
        if info.labels_per_tick:
            real = real_ticks(ran.ticks_run, answer.shape[1]).T
            answered &= jnp.expand_dims(real, range(2, answer.ndim))
        else:
            answered &= (info.real_places(inputs) & ~info.known(inputs)).reshape(answer.shape)
        label = info.target.answer(logits)
        return arrays | {"answer": answer[None], "answered": answered[None], "label": label}

    return jit(reduce)
