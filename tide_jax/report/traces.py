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
from tide_jax.data import UNGRADED
from tide_jax.style import EXCITATORY, INHIBITORY
from tide_jax.tasks import Moment, Task, drawing
from tide_jax.trained import TrainedModel

_POPULATIONS = {  # A recording's array, its title and its colour.
    "rates_e": ("Excitatory", EXCITATORY),
    "rates_i": ("Inhibitory", INHIBITORY),
    "activations": ("Neurons' magnitudes", "#7d5ba6"),
}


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
        probabilities: (tick, [output], class).
        saliency: None for a model without attention.
        frames: The task's drawing of each tick. A fixed picture needs none: it is overlaid.
    """

    name: str
    image: Image.Image
    label: Any
    class_names: tuple[str, ...]
    probabilities: np.ndarray
    certainty: np.ndarray
    saliency: np.ndarray | None
    populations: list[Population]
    frames: list[Image.Image] | None = None

    @property
    def caption(self) -> str:
        """The class of an example that has one, and otherwise its name."""
        known = self.label is not None and np.ndim(self.label) == 0 and self.label != UNGRADED
        return self.class_names[self.label] if known else self.name

    @property
    def has_labels_by_tick(self) -> bool:
        """Whether each tick has labels of its own, as far as they are known."""
        return np.ndim(self.label) == self.probabilities.ndim - 1

    def labels_at(self, tick: int) -> np.ndarray:
        """Return the labels that hold at a tick, in the shape of its answers; −1 if unknown."""
        if self.label is None:
            return np.full(self.probabilities.shape[1:-1], UNGRADED)
        return np.asarray(self.label[tick] if self.has_labels_by_tick else self.label)

    def answer(self, tick: int) -> tuple[str, float]:
        """Return what the model says at a tick, counted from 0, and its mean probability."""
        answers, labels = self.probabilities[tick].argmax(-1), self.labels_at(tick)
        text = " ".join(self.class_names[answer] for answer in np.ravel(answers))
        if np.ndim(answers) and (graded := np.sum(labels != UNGRADED)):
            text = f"{np.sum(answers == labels)}/{graded} right,"
        return text, float(self.probabilities[tick].max(-1).mean())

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
    info = run.info
    recorded = record(taking_prepared(run), examples.inputs)
    recording = {name: np.nan_to_num(x) for name, x in recorded.items()}
    grid = token_grid(run) if "attention" in recording else None
    own_drawing = task is not None and task.overrides("draw")
    draw = task.draw if task else functools.partial(drawing.draw, info)
    traces = []
    for index, prepared in enumerate(examples.inputs):
        arrays = {name: values[:, index] for name, values in recording.items()}
        label = None if examples.labels is None else examples.labels[index]
        probabilities = scipy.special.softmax(arrays["logits"].astype(np.float64), axis=-1)
        maps = saliency(arrays["attention"], grid) if "attention" in arrays else None
        frames = None
        if own_drawing or info.kind != "images" or info.input_per_tick:
            frames = [
                draw(Moment(prepared, label, tick, now, None if maps is None else maps[tick]))
                for tick, now in enumerate(probabilities)
            ]
        traces.append(
            Trace(
                examples.names[index],
                drawing.picture_of(info, prepared),
                label if label is None or np.ndim(label) else int(label),
                info.class_names,
                probabilities,
                arrays["certainty"],
                maps,
                [
                    Population(*look, np.abs(arrays[name]).reshape(len(probabilities), -1))
                    for name, look in _POPULATIONS.items()
                    if name in arrays
                ],
                frames,
            )
        )
    return traces
