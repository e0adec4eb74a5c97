"""How accuracy and rates answer to interventions."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array

from tide_jax.analysis.interventions import Drive, Silence, schedule
from tide_jax.analysis.recording import Recording, map_batches, trace
from tide_jax.errors import TideError
from tide_jax.models.base import Variables
from tide_jax.models.tide import Intervention
from tide_jax.models.tide.model import ACTIVE_RATE

if TYPE_CHECKING:
    from tide_jax.run import Run

_ISN_DRIVE = 0.1


def experiment(
    run: "Run",
    images: np.ndarray,
    labels: np.ndarray | None,
    interventions: Sequence[Silence | Drive],
) -> dict[str, Any]:
    """Return accuracy and rates "before" and "after", and the share of answers "changed"."""
    if labels is not None and np.shape(labels) != (len(images),):
        raise TideError(f"{len(images)} images need as many labels, not shape {np.shape(labels)}.")
    after = observe(run, images, interventions)
    before = observe(run, images)
    return {
        "before": summarise(before, labels),
        "after": summarise(after, labels),
        "changed": np.mean(_answers(before) != _answers(after)),
    }


def isn_test(run: "Run", images: np.ndarray, drive: float = _ISN_DRIVE) -> dict[str, Any]:
    """Drive I at every tick of the whole network, and see whether I's last mean rate falls."""
    if not drive:
        raise TideError("The test needs a drive other than 0.")
    driven, free = observe(run, images, [Drive("I", drive)]), observe(run, images)
    responses = (driven["rate_i"] - free["rate_i"]) / drive
    return {
        "drive": drive,
        "response": responses[-1].mean(),
        "paradoxical": bool(responses[-1].mean() < 0),
        "paradoxical_share": np.mean(responses[-1] < 0),
        "response_by_tick": responses.mean(1),
    }


def observe(
    run: "Run", images: np.ndarray, interventions: Sequence[Silence | Drive] = ()
) -> Recording:
    """Record a few numbers for each tick and image, and the last tick's inputs and rates."""
    plan = schedule(interventions, run.config.model)
    return map_batches(_observer(run), run, images, plan)


def summarise(observed: Recording, labels: np.ndarray | None) -> dict[str, Any]:
    """Average over the images. A figure that is not by tick is of the last one, but for top1."""
    means = {name: observed[name].mean(1) for name in ("rate_e", "rate_i", "active_e", "active_i")}
    summary = {name: values[-1] for name, values in means.items()}
    summary["ratio"] = observed["mean_e"][-1].mean() / (summary["rate_i"] or np.nan)
    summary |= {f"{name}_by_tick": means[name] for name in ("rate_e", "rate_i")}
    if labels is not None:
        by_tick = np.mean(observed["label"] == labels, axis=1)
        top1 = np.mean(_answers(observed) == labels)
        summary |= {"top1": top1, "top1_last": by_tick[-1], "top1_by_tick": by_tick}
    return summary


def _answers(observed: Recording) -> np.ndarray:
    return np.take_along_axis(observed["label"], observed["certainty"].argmax(0)[None], 0)[0]


@functools.lru_cache(maxsize=4)
def _observer(run: "Run") -> Callable[..., dict[str, Array]]:
    def reduce(variables: Variables, images: Array, plan: Intervention) -> dict[str, Array]:
        arrays = trace(run.model, run.info, None, variables, images, plan)
        return {
            "label": arrays["logits"].argmax(-1),
            **{name: arrays[name] for name in ("certainty", "mean_e")},
            **{name: arrays[name][-1:] for name in ("inputs", "rates")},
            **{f"rate_{x}": arrays[f"rates_{x}"].mean(-1) for x in "ei"},
            **{f"active_{x}": (arrays[f"rates_{x}"] > ACTIVE_RATE).mean(-1) for x in "ei"},
        }

    return jax.jit(reduce)
