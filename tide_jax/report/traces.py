"""What a model does with one example, tick by tick, as arrays ready to be drawn."""

import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.special
from matplotlib.colors import to_rgb
from PIL import Image

from tide_jax.analysis import record, saliency, token_grid
from tide_jax.analysis.examples import Examples, taking_prepared
from tide_jax.data import UNGRADED, Spec
from tide_jax.data.spec import real_steps
from tide_jax.report.circuit import shown_groups
from tide_jax.style import EXCITATORY, INHIBITORY, short_name
from tide_jax.targets.grading import blank
from tide_jax.tasks import Moment, Task, drawing
from tide_jax.trained import TrainedModel

_SAID_VALUES = 3
_TITLES = {"E": "Excitatory", "I": "Inhibitory"}


@dataclasses.dataclass(frozen=True)
class Population:
    """The size of each neuron's activity, (tick, neuron)."""

    title: str
    colour: str
    activity: np.ndarray

    def shades(self) -> np.ndarray:
        """Return RGB bytes, by square root: pale at rest, full colour near the peak."""
        peak = np.quantile(self.activity, 0.98) or self.activity.max() or 1
        level = np.sqrt(np.clip(self.activity / peak, 0, 1))[..., None]
        return (255 * (0.97 * (1 - level) + level * to_rgb(self.colour))).astype(np.uint8)


@dataclasses.dataclass(frozen=True)
class Trace:
    """One example's run. Arrays lead with the tick.

    Attributes:
        image: The input, with a pixel for each value.
        label: Its label or labels, if they are known.
        probabilities: (tick, [output], class); None if the target is not of classes.
        certainty: NaN if the target has none.
        saliency: None for a model without attention.
        frames: The task's drawing of each tick. A fixed picture needs none: it is overlaid.
        values: The answers (tick, [output]), if the target is not of classes.
    """

    name: str
    image: Image.Image
    label: Any
    class_names: tuple[str, ...]
    probabilities: Any
    certainty: np.ndarray
    saliency: np.ndarray | None
    populations: list[Population]
    frames: list[Image.Image] | None = None
    values: np.ndarray | None = None

    @property
    def answers(self) -> np.ndarray:
        """What the model answers, (tick, [output])."""
        return self.probabilities.argmax(-1) if self.values is None else self.values

    @property
    def caption(self) -> str:
        """The class of an example that has one, and otherwise its name."""
        known = self.label is not None and np.ndim(self.label) == 0 and self.label != UNGRADED
        return self.class_names[self.label] if known and self.class_names else self.name

    @property
    def has_labels_by_tick(self) -> bool:
        """Whether each tick has labels of its own, as far as they are known."""
        return np.ndim(self.label) == self.answers.ndim

    def labels_at(self, tick: int) -> np.ndarray:
        """Return a tick's labels, in the shape of its answers; −1 or NaN if unknown."""
        if self.label is None:
            return np.full(self.answers.shape[1:], blank(self.answers.dtype))
        return np.asarray(self.label[tick] if self.has_labels_by_tick else self.label)

    def answer(self, tick: int) -> tuple[str, float]:
        """Return what the model says at a tick, counted from 0, and its mean probability."""
        answers, labels = self.answers[tick], self.labels_at(tick)
        if self.values is not None:
            return " ".join(f"{x:.3g}" for x in np.ravel(answers)[:_SAID_VALUES]), np.nan
        text = " ".join(self.class_names[answer] for answer in np.ravel(answers))
        if np.ndim(answers) and (graded := np.sum(labels != UNGRADED)):
            text = f"{np.sum(answers == labels)}/{graded} right,"
        return text, float(self.probabilities[tick].max(-1).mean())

    def is_wrong(self, tick: int) -> bool:
        """Say whether a tick answers with one class, and the label is known to be another."""
        label = self.labels_at(tick)
        is_one_class = self.values is None and label.ndim == 0
        return is_one_class and int(label) not in (UNGRADED, self.answers[tick])

    def says(self, tick: int, width: int) -> str:
        """Return the `answer` as a caption, with its name cut to a width, and ✗ if it is wrong."""
        name, probability = self.answer(tick)
        chance = "" if np.isnan(probability) else f" {probability:.0%}"
        return "✗ " * self.is_wrong(tick) + short_name(name, width) + chance

    def heat(self, tick: int) -> Image.Image:
        """Return what to lay over `image` to show a tick."""
        if self.frames:
            return self.frames[tick]
        assert self.saliency is not None
        return drawing.heat(self.saliency[tick])

    def overlay(self, tick: int, size: int) -> Image.Image:
        """Return the drawing of a tick, `size` pixels a side."""
        if self.frames:
            return self.frames[tick].convert("RGB").resize((size, size), Image.Resampling.LANCZOS)
        attention = None if self.saliency is None else self.saliency[tick]
        return drawing.overlay(self.image, attention, size)


def trace_examples(run: TrainedModel, examples: Examples, task: Task | None = None) -> list[Trace]:
    """Record the model on each example. A task that has its own way draws them."""
    info, recorded = run.info, record(taking_prepared(run), examples.inputs)
    recording = {x: y if x == "certainty" else np.nan_to_num(y) for x, y in recorded.items()}
    if info.class_names:
        recording["certainty"] = np.nan_to_num(recording["certainty"])
    grid = token_grid(run) if "attention" in recording else None
    own_drawing = task is not None and task.overrides("draw")
    draw = task.draw if task else functools.partial(drawing.draw, info)
    is_overlaid = info.kind == "images" and len(info.output_shape) < 2 and not info.input_per_tick
    traces = []
    for index, prepared in enumerate(examples.inputs):
        arrays = {name: values[:, index] for name, values in recording.items()}
        label = None if examples.labels is None else examples.labels[index]
        if info.masked and info.any_length and not info.input_per_tick:
            prepared = prepared[: real_steps(prepared[None])[0]]
            arrays |= {x: arrays[x][..., : len(prepared)] for x in {"attention"} & set(arrays)}
        logits, ticks = arrays["logits"].astype(np.float64), len(arrays["logits"])
        trace = Trace(
            examples.names[index],
            drawing.picture_of(info, prepared),
            label if label is None or np.ndim(label) else np.asarray(label).item(),
            info.class_names,
            scipy.special.softmax(logits, axis=-1) if info.class_names else None,
            arrays["certainty"],
            _saliency(arrays["attention"], grid, info) if "attention" in arrays else None,
            _populations(run, arrays),
            values=arrays.get("values"),
        )
        if own_drawing or not is_overlaid:
            frames = [draw(_moment(trace, prepared, label, tick)) for tick in range(ticks)]
            trace = dataclasses.replace(trace, frames=frames)
        traces.append(trace)
    return traces


def _populations(run: TrainedModel, arrays: dict[str, np.ndarray]) -> list[Population]:
    ticks, circuit = len(arrays["logits"]), run.model.blueprint
    if circuit is None:
        sizes = [np.abs(arrays[x]).reshape(ticks, -1) for x in arrays.keys() & {"activations"}]
        return [Population("Neurons' magnitudes", "#7d5ba6", x) for x in sizes]
    signs = circuit.neurons.each("sign")
    return [
        Population(
            _TITLES.get(name, name),
            EXCITATORY if signs[members[0]] > 0 else INHIBITORY,
            np.abs(arrays["rates"][..., members]).reshape(ticks, -1),
        )
        for name, members in shown_groups(circuit.neurons).items()
    ]


def _saliency(attention: np.ndarray, grid: tuple[int, int] | None, info: Spec) -> np.ndarray:
    return saliency(attention, (1, attention.shape[-1]) if info.masked else grid)


def _moment(trace: Trace, prepared: np.ndarray, label: Any, tick: int) -> Moment:
    now = [None if x is None else x[tick] for x in (trace.probabilities, trace.saliency)]
    return Moment(prepared, label, tick, now[0], now[1], trace.answers[tick])
