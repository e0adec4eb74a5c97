"""Running parity: for each bit, whether the count of ones up to and with it is odd."""

import functools
from typing import Any

import numpy as np
from PIL import Image

from tide_jax.data import ArraySpec
from tide_jax.tasks.canvas import GLOW, INK, MUTED, RIGHT, WRONG, Canvas, blend
from tide_jax.tasks.drawing import Moment
from tide_jax.tasks.generated import three_sets
from tide_jax.tasks.task import Task

_LEAST_BITS_TO_SPLIT = 8
_MOST_BITS_WRITTEN = 24


class Parity(Task):
    """Strings of bits, each labelled with whether the count of ones so far is odd.

    Args:
        bits: The length of a string. From 8 on, training never meets a test string.
    """

    difficulty_name = "bits"

    def __init__(self, bits: int = 16) -> None:
        info = ArraySpec(("even", "odd"), "tokens", (bits,), vocabulary=2, outputs=bits)
        super().__init__(info, **sets(bits))

    def difficulty(self, labels: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.arange(1, labels.shape[1] + 1), labels.shape)

    def draw(self, moment: Moment) -> Image.Image:
        """Return the bits, with the attention over them and the answers under them.

        Args:
            moment: The example's input and labels, and the model's answers and attention at that
                tick.
        """
        bits, answers = moment.input, moment.probabilities.argmax(-1)
        sure = 2 * moment.probabilities.max(-1) - 1
        right = answers == bits.cumsum() % 2
        canvas, edges = Canvas(), np.linspace(0.03, 0.97, len(bits) + 1)
        for top, caption in ((0.02, "attention"), (0.46, "bits"), (0.72, "odd so far?")):
            canvas.text(0.03, top, caption, MUTED, anchor="la")
        glow = np.zeros(len(bits)) if moment.saliency is None else moment.saliency.ravel()
        for i, (left, end) in enumerate(zip(edges, edges[1:] - 0.004, strict=False)):
            canvas.box(left, 0.42 - 0.32 * glow[i] / (glow.max() or 1), end, 0.425, GLOW)
            canvas.box(left, 0.53, end, 0.68, INK if bits[i] else blend(MUTED, 0.25))
            canvas.box(
                left, 0.79, end, 0.94, blend(RIGHT if right[i] else WRONG, 0.08 + 0.92 * sure[i])
            )
            if len(bits) <= _MOST_BITS_WRITTEN:
                canvas.text((left + end) / 2, 0.605, str(bits[i]), "white" if bits[i] else INK)
                canvas.text((left + end) / 2, 0.865, str(answers[i]), "white")
        return canvas.finish()


def sets(bits: int, **sizes: int) -> dict[str, Any]:
    """Return the three sets of sequences; see `three_sets`."""
    identity = _identity if bits >= _LEAST_BITS_TO_SPLIT else None
    return three_sets(functools.partial(_sequence, bits), identity, **sizes)


def _sequence(length: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    bits = random.integers(2, size=length, dtype=np.int32)
    return bits, bits.cumsum() % 2


def _identity(bits: np.ndarray) -> bytes:
    return np.packbits(bits).tobytes()
