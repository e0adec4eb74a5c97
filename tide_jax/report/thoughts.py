"""What a model does with one image, tick by tick, as arrays ready to be drawn."""

import dataclasses
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
import scipy.special
from matplotlib.colors import to_rgb
from PIL import Image

from tide_jax.analysis import record, saliency
from tide_jax.analysis.examples import Examples
from tide_jax.report.style import EXCITATORY, INHIBITORY

if TYPE_CHECKING:
    from tide_jax.run import Run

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
class Thought:
    """One image's run. Arrays lead with the tick; `saliency` is None without attention."""

    name: str
    image: Image.Image
    label: int | None
    class_names: tuple[str, ...]
    probabilities: np.ndarray
    certainty: np.ndarray
    saliency: np.ndarray | None
    populations: list[Population]

    def answer(self, tick: int) -> tuple[str, float]:
        """Return the likeliest class at a tick, counted from 0, and its probability."""
        label = self.probabilities[tick].argmax()
        return self.class_names[label], float(self.probabilities[tick, label])

    def heat(self, tick: int) -> Image.Image:
        """Return a pixel a token, to lay over the image: dark where the attention is not."""
        assert self.saliency is not None
        level = (self.saliency[tick] / (self.saliency[tick].max() or 1)) ** 0.7
        colours = mpl.colormaps["inferno"](0.9 * level, alpha=0.5 + 0.35 * level, bytes=True)
        return Image.fromarray(colours)

    def overlay(self, tick: int, size: int) -> Image.Image:
        """Return the image under its saliency, `size` pixels a side."""
        image = self.image.convert("RGBA").resize((size, size), Image.Resampling.NEAREST)
        heat = self.heat(tick).resize((size, size), Image.Resampling.BICUBIC)
        return Image.alpha_composite(image, heat).convert("RGB")


def think(run: "Run", examples: Examples) -> list[Thought]:
    """Record the model on each example."""
    recording = {name: np.nan_to_num(x) for name, x in record(run, examples.images).items()}
    thoughts = []
    for index, image in enumerate(examples.images):
        arrays = {name: values[:, index] for name, values in recording.items()}
        thoughts.append(
            Thought(
                examples.names[index],
                Image.fromarray(image[..., 0] if image.shape[-1] == 1 else image),
                None if examples.labels is None else int(examples.labels[index]),
                run.info.class_names,
                scipy.special.softmax(arrays["logits"].astype(np.float64), axis=-1),
                arrays["certainty"],
                saliency(arrays["attention"]) if "attention" in arrays else None,
                [
                    Population(*look, np.abs(arrays[name]))
                    for name, look in _POPULATIONS.items()
                    if name in arrays
                ],
            )
        )
    return thoughts
