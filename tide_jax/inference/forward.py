"""From prepared inputs to logits."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from tide_jax.compat import formerly
from tide_jax.data import Spec
from tide_jax.errors import TideError
from tide_jax.inference.early_exit import check_exit_certainty, exit_when_certain
from tide_jax.models.base import Classifier, Scalar, Variables
from tide_jax.ops.tuning import for_these_devices
from tide_jax.tasks.answers import Labels, ShapedLogits, tick_certainty


@dataclasses.dataclass(frozen=True)
class Forward:
    """A model behind its normalisation. Equal ones share their compiled code.

    Attributes:
        classes: The labels whose logits are kept; None keeps all.
    """

    model: Classifier = dataclasses.field(compare=False)
    info: Spec
    classes: tuple[int, ...] | None = None
    _identity: tuple[object, ...] = dataclasses.field(init=False)

    def __post_init__(self) -> None:  # A model's config is mutable, so the model has no hash.
        model, network = self.model, self.model.encoding.network
        object.__setattr__(self, "_identity", (type(model), repr(model), network and id(network)))

    def check_exit(self, certainty: float | None) -> None:
        """Refuse an early exit that cannot apply."""
        check_exit_certainty(certainty)
        if certainty is not None and self.info.labels_per_tick:
            raise TideError("Early exit cannot apply: each tick of this task has its own labels.")
        if certainty is not None and not self.model.runs_by_tick:
            raise TideError(f"Early exit needs {type(self.model).__name__}.start and .tick.")

    @formerly(images="inputs")
    def all_ticks(self, variables: Variables, inputs: Array) -> ShapedLogits:
        """Run every tick."""
        output = self.model.apply(variables, self.info.normalise(inputs), train=False)
        return self._shaped(output.logits)

    @formerly(images="inputs")
    def __call__(
        self,
        variables: Variables,
        inputs: Array,
        mask: Bool[Array, "batch"],
        exit_certainty: Scalar | None,
        labels: Labels | None = None,
    ) -> tuple[ShapedLogits, Int[Array, "batch"]]:
        """Return the logits, and the ticks that each example ran. See `exit_when_certain`.

        With `labels`, only the certainty of the graded outputs decides an exit.
        """
        with for_these_devices():
            if exit_certainty is not None:
                return self._until_certain(variables, inputs, mask, exit_certainty, labels)
            logits = self.all_ticks(variables, inputs)
        return logits, jnp.full(len(inputs), len(logits), jnp.int32)

    def _until_certain(
        self,
        variables: Variables,
        inputs: Array,
        mask: Array,
        threshold: Scalar,
        labels: Labels | None,
    ) -> tuple[ShapedLogits, Array]:
        def tick(context: PyTree, state: PyTree, now: Array) -> tuple[PyTree, Array, Array]:
            seen = self.model.context_at(context[0], now)
            state, logits, *_ = self.model.apply(variables, seen, state, method="tick")
            logits = self._shaped(logits)
            return state, logits, tick_certainty(logits[None], context[1])[0]

        context, state = self.model.apply(variables, self.info.normalise(inputs), method="start")
        classes = len(self.classes or self.info.class_names)
        shape = (self.model.ticks, len(inputs), *self.info.output_shape, classes)
        return exit_when_certain(tick, (context, labels), state, mask, threshold, shape)

    def _shaped(self, logits: PyTree) -> Array:
        logits = self.info.shape_logits(logits)
        kept = logits if self.classes is None else logits[..., np.array(self.classes)]
        return kept.astype(jnp.float32)
