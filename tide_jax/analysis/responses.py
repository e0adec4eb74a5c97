"""How accuracy and rates answer to interventions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from tide_jax.analysis.interventions import Drive, Silence, schedule_for
from tide_jax.analysis.recording import Recording, map_batches, trace
from tide_jax.compat import formerly
from tide_jax.errors import TideError
from tide_jax.models.base import Variables
from tide_jax.models.tide import Intervention
from tide_jax.models.tide.model import ACTIVE_RATE
from tide_jax.tasks.answers import read_answers, share_right
from tide_jax.trained import TrainedModel

_ISN_DRIVE = 0.1


@formerly(images="inputs")
def experiment(
    run: TrainedModel,
    inputs: Any,
    labels: np.ndarray | None,
    interventions: Sequence[Silence | Drive],
) -> dict[str, Any]:
    """Return accuracy and rates "before" and "after", and the share of answers "changed"."""
    wanted = (len(inputs), *run.info.label_shape)
    if labels is not None and np.shape(labels) != wanted:
        raise TideError(
            f"{len(inputs)} {run.info.noun} need as many labels, of shape {wanted}, "
            f"not {np.shape(labels)}."
        )
    after = observe(run, inputs, interventions)
    before = observe(run, inputs)
    return {
        "before": summarise(before, labels),
        "after": summarise(after, labels),
        "changed": np.mean(before["answer"] != after["answer"]),
    }


@formerly(images="inputs")
def isn_test(run: TrainedModel, inputs: Any, drive: float = _ISN_DRIVE) -> dict[str, Any]:
    """Drive I at every tick of the whole network, and see whether I's last mean rate falls."""
    if not drive:
        raise TideError("The test needs a drive other than 0.")
    driven, free = observe(run, inputs, [Drive("I", drive)]), observe(run, inputs)
    responses = (driven["rate_i"] - free["rate_i"]) / drive
    return {
        "drive": drive,
        "response": responses[-1].mean(),
        "paradoxical": bool(responses[-1].mean() < 0),
        "paradoxical_share": np.mean(responses[-1] < 0),
        "response_by_tick": responses.mean(1),
    }


@formerly(images="inputs")
def observe(
    run: TrainedModel, inputs: Any, interventions: Sequence[Silence | Drive] = ()
) -> Recording:
    """Record a few numbers for each tick and example, and the last tick's inputs and rates."""
    plan = schedule_for(run.model, interventions)
    return map_batches(_observer(run), run, inputs, plan)


def summarise(observed: Recording, labels: np.ndarray | None) -> dict[str, Any]:
    """Average over the examples. A measure that is not by tick is of the last one, but for top1."""
    means = {name: observed[name].mean(1) for name in ("rate_e", "rate_i", "active_e", "active_i")}
    summary = {name: values[-1] for name, values in means.items()}
    summary["ratio"] = observed["mean_e"][-1].mean() / (summary["rate_i"] or np.nan)
    summary |= {f"{name}_by_tick": means[name] for name in ("rate_e", "rate_i")}
    if labels is not None:
        answers, labels = observed["label"], np.asarray(labels)
        by_tick = labels.swapaxes(0, 1) if labels.ndim == answers.ndim else labels[None]
        top1_by_tick = share_right(answers, by_tick, tuple(range(1, answers.ndim)))
        summary |= {
            "top1": share_right(observed["answer"][0], labels),
            "top1_last": top1_by_tick[-1],
            "top1_by_tick": top1_by_tick,
        }
    return summary


@functools.lru_cache(maxsize=4)
def _observer(run: TrainedModel) -> Callable[..., dict[str, Array]]:
    def reduce(variables: Variables, inputs: Array, plan: Intervention) -> dict[str, Array]:
        arrays = trace(run.model, run.info, None, variables, inputs, plan)
        answers = read_answers(arrays["logits"], per_tick=run.info.labels_per_tick)
        return {
            "answer": answers.labels[None],
            "label": arrays["logits"].argmax(-1),
            **{name: arrays[name] for name in ("certainty", "mean_e")},
            **{name: arrays[name][-1:] for name in ("inputs", "rates")},
            **{f"rate_{x}": arrays[f"rates_{x}"].mean(-1) for x in "ei"},
            **{f"active_{x}": (arrays[f"rates_{x}"] > ACTIVE_RATE).mean(-1) for x in "ei"},
        }

    return jax.jit(reduce)
