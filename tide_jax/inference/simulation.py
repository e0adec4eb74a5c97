"""Running a circuit of recorded neurons under inputs and perturbations that it has never seen."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from tide_jax.data.arrays import as_numbers
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.inference.forward import Forward
from tide_jax.models.base import Classifier, Variables
from tide_jax.runtime.console import warn
from tide_jax.runtime.devices import jit

_BATCH = 32


class Effect(NamedTuple):
    """What a perturbation does to mean activity, over the bins in which it acts.

    Attributes:
        names: The recorded neurons, or their groups.
        each_fit: The change by each fit, (fit, name), in the units of the recording.
    """

    names: tuple[str, ...]
    each_fit: np.ndarray

    @property
    def change(self) -> np.ndarray:
        """The prediction, which is the median of the fits."""
        return np.median(self.each_fit, 0)

    @property
    def spread(self) -> np.ndarray:
        """The lowest and the highest of the fits, (2, name)."""
        return np.stack([self.each_fit.min(0), self.each_fit.max(0)])

    @property
    def is_disputed(self) -> np.ndarray:
        """Whether the fits disagree about the sign."""
        return self.spread.prod(0) < 0


class Simulation(NamedTuple):
    """Each fit's activity as (fit, trial, bin, neuron), and the effect of any perturbations."""

    each_fit: np.ndarray
    neurons: Effect | None = None
    groups: Effect | None = None


def simulate(
    model: Classifier,
    variables: Variables,
    info: Spec,
    inputs: Any,
    perturbations: Mapping[str, Any] | None,
) -> Simulation:
    """Run every fit. `Run.simulate` says what the arguments are."""
    if not (isinstance(info, RecordedSpec) and hasattr(model, "each_fit")):
        raise TideError(
            "Only a circuit of recorded neurons can be simulated without spikes. Fit the recipe "
            "`recorded`, or use tide_jax.analysis.record."
        )
    if not isinstance(perturbations, Mapping | None):
        raise TideError('The perturbations are a dictionary, such as {"I": light}.')
    lights = {
        str(x): as_numbers(y, f"the perturbation of {x}") for x, y in (perturbations or {}).items()
    }
    free = _task_inputs(info, inputs, lights)
    driven, unfitted = free.copy(), []
    fitted = {
        info.neurons.named(x).tobytes(): i for i, x in enumerate(info.perturbed, info.task_inputs)
    }
    for target, light in lights.items():
        if light.shape not in ((), free.shape[1:2], free.shape[:2]) or not np.isfinite(light).all():
            raise TideError(
                f"The perturbation of {target} has the shape {light.shape}, and the inputs have "
                f"{len(free)} trials of {free.shape[1]} bins. Give a finite strength for each bin."
            )
        lights[target] = light = np.broadcast_to(light, free.shape[:2])
        if (column := fitted.get(info.neurons.named(target).tobytes())) is not None:
            driven[..., column] += light
        else:
            warn(
                f"No fitted trial perturbs {target}, so its strength is taken as a current that "
                "would change a lone neuron's activity by as much."
            )
            unfitted.append((light, model.layout.known.named(target) / model.unit))

    run = functools.partial(_in_batches, Forward(model, info), variables)
    each_fit, acts = run(driven, unfitted), np.any([x != 0 for x in lights.values()], 0)
    if not acts.any():
        return Simulation(each_fit)
    changes = (each_fit - run(free, []))[:, acts].mean(1, dtype=float)
    names = dict.fromkeys(["E", "I", *filter(None, info.cell_types + info.areas)])
    groups = {x: changes[:, marks].mean(1) for x in names if (marks := info.neurons.named(x)).any()}
    found = Simulation(
        each_fit,
        Effect(info.names, changes),
        Effect(tuple(groups), np.transpose([*groups.values()])),
    )
    _point_out_doubts(found)
    return found


def _task_inputs(info: RecordedSpec, inputs: Any, lights: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the inputs with nothing perturbed, as (trial, bin, column)."""
    if inputs is None and info.task_inputs == 1 and (info.mean[0], info.std[0]) == (0, 1):
        shapes = [np.atleast_2d(x).shape for x in lights.values() if x.ndim]
        inputs = np.zeros((*max(shapes, default=(1, info.ticks)), 1))
    given = np.zeros(()) if inputs is None else as_numbers(inputs, "the inputs")
    given = given[..., None] if given.ndim == 2 and info.task_inputs == 1 else given
    if given.ndim != 3 or given.shape[2] != info.task_inputs or not given.size:
        raise TideError(
            f"The inputs must be (trial, bin, {info.task_inputs}), as in the fit, "
            f"not {given.shape}."
        )
    return np.array(info.as_examples(given), np.float32)


def _in_batches(
    forward: Forward, variables: Variables, inputs: np.ndarray, currents: list[Any]
) -> np.ndarray:
    parts, size = [], min(len(inputs), _BATCH)
    for first in range(0, len(inputs), size):
        rows = np.arange(first, first + size).clip(max=len(inputs) - 1)
        more = (
            sum(light[rows][..., None] * reach for light, reach in currents) if currents else None
        )
        parts.append(jax.device_get(_compiled(forward)(variables, inputs[rows], more)))
    return np.concatenate(parts, 1)[:, : len(inputs)]


@functools.lru_cache(maxsize=8)
def _compiled(forward: Forward) -> Any:
    def activity(variables: Variables, inputs: jax.Array, currents: Any) -> jax.Array:
        info = forward.info
        logits = forward.model.apply(variables, info.normalise(inputs), currents, method="each_fit")
        return info.target.answer(info.shape_logits(logits)).swapaxes(1, 2)

    return jit(activity)


def _point_out_doubts(found: Simulation) -> None:
    assert found.groups is not None and found.neurons is not None
    if not np.isfinite(found.each_fit).all():
        warn("Under this perturbation, the activity of some fits runs away.")
    for name, low, high in zip(found.groups.names, *found.groups.spread, strict=True):
        if low < 0 < high:
            warn(
                f"The fits disagree about the sign of the change in {name}, which runs from "
                f"{low:+.3g} to {high:+.3g}. They disagree on {found.neurons.is_disputed.sum()} of "
                f"{len(found.neurons.names)} neurons. The recording does not decide this."
            )
