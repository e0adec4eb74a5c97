"""From pixels to logits, and from logits to an answer."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree, UInt8

from tide_jax.data import DataInfo
from tide_jax.devices import normalise
from tide_jax.evaluation.early_exit import run_until_certain
from tide_jax.models.base import Classifier, Logits, Scalar, Variables, certainty

PixelBatch = UInt8[Array, "batch height width channels"]


class Answers(NamedTuple):
    """What each example's most certain tick says. Ticks count from 1."""

    labels: Int[Array, "batch"]
    probability: Float[Array, "batch"]
    certainty: Float[Array, "batch"]
    tick: Int[Array, "batch"]


def read_answers(logits: Logits) -> Answers:
    """Read each example's answer at its most certain tick, the first if several are."""
    certainties = certainty(logits)
    index = certainties.argmax(0)
    chosen = at_tick(logits, index + 1)
    return Answers(chosen.argmax(-1), jax.nn.softmax(chosen).max(-1), certainties.max(0), index + 1)


def at_tick(logits: Logits, tick: Int[Array, "batch"]) -> Float[Array, "batch classes"]:
    """Return each example's logits at its own tick, counted from 1."""
    return jnp.take_along_axis(logits, tick[None, :, None] - 1, axis=0)[0]


@dataclasses.dataclass(frozen=True)
class Forward:
    """A model behind its normalisation. Equal ones share their compiled code.

    Attributes:
        classes: The labels whose logits are kept; None keeps all.
    """

    model: Classifier = dataclasses.field(compare=False)
    info: DataInfo
    classes: tuple[int, ...] | None = None
    _identity: tuple[type, str] = dataclasses.field(init=False)

    def __post_init__(self) -> None:  # A model's config is mutable, so the model has no hash.
        object.__setattr__(self, "_identity", (type(self.model), repr(self.model)))

    def all_ticks(self, variables: Variables, images: PixelBatch) -> Logits:
        """Run every tick."""
        output = self.model.apply(variables, normalise(images, self.info), train=False)
        return self._keep_classes(output.logits)  # type: ignore[union-attr]

    def __call__(
        self,
        variables: Variables,
        images: PixelBatch,
        mask: Bool[Array, "batch"],
        exit_certainty: Scalar | None,
    ) -> tuple[Logits, Int[Array, "batch"]]:
        """Return the logits, and the ticks that each example ran. See `run_until_certain`."""
        if exit_certainty is None:
            logits = self.all_ticks(variables, images)
            return logits, jnp.full(len(images), len(logits), jnp.int32)

        def tick(context: PyTree, state: PyTree) -> tuple[PyTree, Array]:
            state, logits, *_ = self.model.apply(variables, context, state, method="tick")
            return state, self._keep_classes(logits)

        context, state = self.model.apply(variables, normalise(images, self.info), method="start")
        shape = (self.model.ticks, len(images), len(self.classes or self.info.class_names))
        return run_until_certain(tick, context, state, mask, exit_certainty, shape)

    def _keep_classes(self, logits: PyTree) -> Array:
        kept = logits if self.classes is None else logits[..., np.array(self.classes)]
        return kept.astype(jnp.float32)
