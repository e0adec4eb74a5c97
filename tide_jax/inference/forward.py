"""From prepared inputs to logits."""

import dataclasses
import math
import numbers

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from tide_jax.data import PlaceSpec, Spec
from tide_jax.errors import TideError
from tide_jax.inference import settling
from tide_jax.inference.early_exit import Ticked, check_exit_certainty, run_ticks
from tide_jax.models import Sheet
from tide_jax.models.base import Classifier, Scalar, Variables
from tide_jax.models.padding import at_tick, held
from tide_jax.models.tide.sheet import inside_of
from tide_jax.ops.tuning import for_these_devices
from tide_jax.targets import UNGRADED
from tide_jax.tasks.answers import (
    Labels,
    ShapedLogits,
    answering_logits,
    answering_tick,
    last_graded_tick,
    tick_certainty,
)

MOST_KEPT = 500
"""Of the ticks past those that a model was trained with, the logits of so many are kept."""
_SURE = 20.0
"""The logit of a class that is known."""


@dataclasses.dataclass(frozen=True)
class Forward:
    """A model behind its normalisation. Equal ones share their compiled code.

    Attributes:
        classes: The labels whose logits are kept; None keeps all.
        ticks: How many ticks to run; None for those of the model, or of an input with ticks.
            A sheet stops sooner if it settles, and by default its limit grows with the input.
    """

    model: Classifier = dataclasses.field(compare=False)
    info: Spec
    classes: tuple[int, ...] | None = None
    ticks: int | None = None
    _identity: tuple[object, ...] = dataclasses.field(init=False)

    def __post_init__(self) -> None:  # A model's config is mutable, so the model has no hash.
        model, network = self.model, self.model.encoding.network
        object.__setattr__(self, "_identity", (type(model), repr(model), network and id(network)))
        if self.ticks is None:
            return
        if not isinstance(self.ticks, numbers.Integral) or not 1 <= self.ticks < 2**31:
            raise TideError(f"The ticks must be a whole number from 1 on, not {self.ticks!r}.")
        if self.info.input_per_tick:
            raise TideError(
                "This model runs a tick for each step of its input, so the ticks cannot be set. "
                "Give it a longer input instead."
            )
        if model.with_ticks(self.ticks).ticks != self.ticks:
            raise TideError(
                f"{type(model).__name__} has no recurrence, so it cannot run for more ticks."
            )

    @property
    def running(self) -> Classifier:
        """The model with the ticks that it is to run."""
        ticks = self.info.ticks if self.info.input_per_tick else self.ticks
        return self.model.with_ticks(int(ticks)) if ticks else self.model

    @property
    def kept_ticks(self) -> tuple[int, ...]:
        """The ticks whose logits are given: the trained ones, and others at even intervals."""
        if isinstance(self.model, Sheet):
            places = math.prod(self.info.output_shape)
            return settling.kept_ticks(int(self.ticks or settling.tick_limit(self.model, places)))
        ticks = self.running.ticks
        trained = min(self.model.ticks, ticks) if self._is_looped else ticks
        further = np.linspace(trained, ticks, 1 + min(ticks - trained, MOST_KEPT)).round()
        return (*range(1, trained), *further.astype(int).tolist())

    @property
    def _is_looped(self) -> bool:
        return bool(self.ticks) and self.model.runs_by_tick and not self.info.labels_per_tick

    def check_exit(self, certainty: float | None) -> None:
        """Refuse an early exit that cannot apply."""
        check_exit_certainty(certainty)
        if certainty is None:
            return
        if isinstance(self.model, Sheet):
            raise TideError(
                "Early exit cannot apply: a sheet stops each example when it has settled. "
                "For a quicker answer, lower model.sheet.patience."
            )
        if self.info.labels_per_tick:
            raise TideError("Early exit cannot apply: each tick of this task has its own labels.")
        if not self.info.target.has_certainty:
            raise TideError(
                f"Early exit cannot apply: {self.info.target.name} have no certainty. "
                "For a quicker answer, ask for fewer ticks."
            )
        if not self.model.runs_by_tick:
            raise TideError(f"Early exit needs {type(self.model).__name__}.start and .tick.")

    def all_ticks(self, variables: Variables, inputs: Array) -> ShapedLogits:
        """Run every tick, and keep them all."""
        output = self.running.apply(variables, self.info.normalise(inputs), train=False)
        return self._shaped(output.logits)

    def __call__(
        self,
        variables: Variables,
        inputs: Array,
        mask: Bool[Array, "batch"],
        exit_certainty: Scalar | None,
        labels: Labels | None = None,
    ) -> tuple[ShapedLogits, Int[Array, "batch"]]:
        """Return the logits and the ticks run of `run`."""
        return self.run(variables, inputs, mask, exit_certainty, labels)[:2]

    def run(
        self,
        variables: Variables,
        inputs: Array,
        mask: Bool[Array, "batch"],
        exit_certainty: Scalar | None,
        labels: Labels | None = None,
    ) -> Ticked:
        """Run the rows in `mask`. With `labels`, only the certainty of graded outputs counts."""
        with for_these_devices():
            if isinstance(self.model, Sheet):
                return self._until_settled(self.model, variables, inputs, mask, labels)
            if exit_certainty is not None or self._is_looped:
                return self._by_tick(variables, inputs, mask, exit_certainty, labels)
            return self.read(self.all_ticks(variables, inputs), inputs, labels)

    def read(self, logits: ShapedLogits, inputs: Array, labels: Labels | None = None) -> Ticked:
        """Find the answers in the logits of all ticks."""
        target, per_tick = self.info.target, self.info.labels_per_tick
        lengths = self.info.real_ticks(inputs)
        if lengths is not None and per_tick and labels is not None:
            lengths = last_graded_tick(labels)
        if not per_tick or labels is not None:  # Otherwise a gap at the end may want answers.
            logits = held(logits, lengths, len(logits))
        tick = answering_tick(logits, labels, per_tick=per_tick, target=target, lengths=lengths)
        return Ticked(
            logits,
            jnp.full(logits.shape[1], len(logits), jnp.int32) if lengths is None else lengths,
            tick,
            answering_logits(logits, tick, per_tick=per_tick),
            at_tick(tick_certainty(logits, labels, target=target), tick),
        )

    def _until_settled(
        self, model: Sheet, variables: Variables, inputs: Array, mask: Array, labels: Labels | None
    ) -> Ticked:
        info = PlaceSpec.of(self.info)
        known = info.known(inputs)
        watched = inside_of(inputs).reshape(known.shape) & ~known & mask[:, None]
        given = (model, variables, info.normalise(inputs), watched, self.kept_ticks)
        ran = settling.settle(*given, by_size=not self.ticks)
        logits = self._shaped(ran.logits)
        known, watched = (x.reshape(logits.shape[1:-1]) for x in (known, watched))
        first = _SURE * (np.arange(logits.shape[-1]) == 0).reshape([1] * (logits.ndim - 1) + [-1])
        logits = jnp.where(known[None, ..., None], first, logits)
        labels = jnp.where(watched, 0, UNGRADED) if labels is None else labels
        certainty = tick_certainty(logits[-1:], labels, target=info.target)[0]
        return Ticked(logits, ran.ticks_run, ran.ticks_run, logits[-1], certainty, ran.settled)

    def _by_tick(
        self,
        variables: Variables,
        inputs: Array,
        mask: Array,
        threshold: Scalar | None,
        labels: Labels | None,
    ) -> Ticked:
        model, info = self.running, self.info

        def tick(context: PyTree, state: PyTree, now: Array) -> tuple[PyTree, Array, Array]:
            seen = model.context_at(context[0], now)
            state, logits, *_ = model.apply(variables, seen, state, method="tick")
            logits = self._shaped(logits)
            return state, logits, tick_certainty(logits[None], context[1], target=info.target)[0]

        context, state = model.apply(variables, info.normalise(inputs), method="start")
        lengths = info.real_ticks(inputs)
        most = jnp.where(mask, model.ticks if lengths is None else lengths, 0)
        shape = (len(inputs), *info.output_shape, len(self.classes or ()) or info.target.width)
        return run_ticks(tick, (context, labels), state, most, threshold, self.kept_ticks, shape)

    def _shaped(self, logits: PyTree) -> Array:
        logits = self.info.shape_logits(logits)
        kept = logits if self.classes is None else logits[..., np.array(self.classes)]
        return kept.astype(jnp.float32)
