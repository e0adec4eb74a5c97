"""A model's activity at every tick, as named arrays."""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Array, PyTree

from tide_jax.analysis.interventions import Drive, Silence, schedule
from tide_jax.data import DataInfo, prepare
from tide_jax.devices import normalise
from tide_jax.errors import TideError, suggest
from tide_jax.models import Classifier, certainty
from tide_jax.models.base import Variables
from tide_jax.models.tide import Intervention
from tide_jax.models.tide.circuit import populations

if TYPE_CHECKING:
    from tide_jax.run import Run

Recording = dict[str, np.ndarray]
"""Arrays that lead with (tick, image)."""


def record(
    run: "Run",
    images: np.ndarray,
    interventions: Sequence[Silence | Drive] = (),
    *,
    names: Collection[str] | None = None,
) -> Recording:
    """Run the model, and return what it does at each tick.

    Args:
        run: A model of any kind, from `tide_jax.load`.
        images: uint8, NHWC. Other sizes than the model's are resized and cropped.
        interventions: What to silence or drive, in a TIDE.
        names: Keep only these arrays, to save memory.
    """
    plan = schedule(interventions, run.config.model) if interventions else None
    wanted = None if names is None else frozenset(names)
    return map_batches(_recorder(run, wanted), run, images, plan)


def saliency(attention: np.ndarray) -> np.ndarray:
    """Turn attention (..., heads, tokens) into its mean over heads, (..., rows, columns)."""
    side = math.isqrt(attention.shape[-1])
    return attention.mean(-2).reshape(*attention.shape[:-2], side, side)


def map_batches(
    function: Callable[..., PyTree], run: "Run", images: np.ndarray, *arguments: PyTree
) -> PyTree:
    """Call `function(variables, batch, *arguments)` on equal batches, and join along axis 1."""
    images = np.asarray(images)
    if images.ndim != 4 or images.dtype != np.uint8 or not len(images):
        raise TideError(
            "Images must be uint8 of shape (count, height, width, channels), at least one, "
            f"not {images.dtype} of shape {images.shape}."
        )
    images = np.stack([prepare(image, run.info) for image in images])
    size = min(len(images), run.config.eval.batch_size)
    results = []
    for start in range(0, len(images), size):
        batch = images.take(range(start, start + size), axis=0, mode="clip")
        results.append(jax.device_get(function(run.variables, batch, *arguments)))
    return jax.tree.map(lambda *parts: np.concatenate(parts, 1)[:, : len(images)], *results)


@functools.lru_cache(maxsize=4)
def _recorder(run: "Run", names: frozenset[str] | None) -> Callable[..., PyTree]:
    return jax.jit(functools.partial(trace, run.model, run.info, names))


def trace(
    model: Classifier,
    info: DataInfo,
    names: frozenset[str] | None,
    variables: Variables,
    images: Array,
    plan: Intervention | None,
) -> dict[str, Array]:
    """Scan over the ticks of one batch, keeping the named arrays. Call it under `jit`."""
    context, first = model.bind(variables).start(normalise(images, info))

    def tick(state: PyTree, intervention: Intervention | None) -> tuple[PyTree, dict[str, Array]]:
        extra = (intervention,) if intervention else ()
        state, logits, activity = model.bind(variables).tick(context, state, *extra)
        arrays = {**activity, "logits": logits, "certainty": certainty(logits)}
        if model.config.kind == "tide":
            arrays["rates_e"], arrays["rates_i"] = populations(arrays["rates"], model.config)
        for name in sorted(names or ()):
            if name not in arrays:
                raise TideError(f"This model has no array {name!r}. {suggest(name, arrays)}")
        return state, {name: arrays[name] for name in names or arrays}

    return jax.lax.scan(tick, first, plan, length=model.ticks)[1]
