"""From prepared inputs to logits."""

import dataclasses
import numbers
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from tide_jax.circuit.description import own_classes
from tide_jax.config.user_code import is_code
from tide_jax.data import Spec
from tide_jax.errors import TideError
from tide_jax.inference import settling
from tide_jax.inference.early_exit import check_exit_certainty, until_certain
from tide_jax.models.base import Classifier, Scalar, Variables
from tide_jax.models.padding import at_tick, held
from tide_jax.ops.tuning import for_these_devices
from tide_jax.rollout import Rolled, Tick, Until, rollout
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


class Ticked(NamedTuple):
    """What a batch has produced.

    Attributes:
        logits: Those of the kept ticks. An example that has stopped repeats its last.
        ticks_run: How many ticks each example ran.
        tick: The tick that answers, counted from 1.
        chosen: The logits that answer.
        certainty: Their certainty.
        settled: For a model that settles, whether each example's answers had stopped changing.
    """

    logits: ShapedLogits
    ticks_run: Int[Array, "batch"]
    tick: Int[Array, "batch"]
    chosen: Float[Array, "batch ..."]
    certainty: Float[Array, "batch"]
    settled: Bool[Array, "batch"] | None = None


@dataclasses.dataclass(frozen=True)
class Forward:
    """A model behind its normalisation. Equal ones share their compiled code.

    A user's code may read values that have changed between two runs, such as a notebook's global
    variables. So a model that runs any is equal only to itself and its clones.

    Attributes:
        classes: The labels whose logits are kept; None keeps all.
        ticks: How many ticks to run; None for those of the model, or of an input with ticks.
            A model that settles stops sooner, and by default its limit grows with the input.
    """

    model: Classifier = dataclasses.field(compare=False)
    info: Spec
    classes: tuple[int, ...] | None = None
    ticks: int | None = None
    _identity: tuple[object, ...] = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        model = self.model  # Its config is mutable, so it has no hash.
        own = (model.config, model.encoding.network) if _runs_users_code(model, self.info) else ()
        object.__setattr__(self, "_identity", (type(model), repr(model), *map(id, own)))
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
        if rule := self.model.settling_rule:
            limit = int(self.ticks or settling.tick_limit(rule, self.info.most_sites))
            return settling.kept_ticks(limit, self.info.logit_count)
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
        if self.model.settling_rule:
            raise TideError(
                "Early exit cannot apply: this model stops each example when it has settled. "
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
            if self.model.settling_rule:
                return self._until_settled(variables, inputs, mask, labels)
            if exit_certainty is not None or self._is_looped:
                return self._until_certain(variables, inputs, mask, exit_certainty, labels)
            return self.read(self.all_ticks(variables, inputs), inputs, labels)

    def read(self, logits: ShapedLogits, inputs: Array, labels: Labels | None = None) -> Ticked:
        """Find the answers in the logits of all kept ticks."""
        if self.model.settling_rule:
            ticks = jnp.full(logits.shape[1], self.kept_ticks[-1], jnp.int32)
            return self._read_last(logits, inputs, labels, ticks)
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
        self, variables: Variables, inputs: Array, mask: Array, labels: Labels | None
    ) -> Ticked:
        info, rule, most = self.info, self.model.settling_rule, self.kept_ticks[-1]
        assert rule is not None
        real = jnp.asarray(info.real_places(inputs))
        watched = real & ~info.known(inputs) & mask[:, None]
        # Each example has the limit of its own size, so that padding changes nothing.
        sites, width = info.sizes(inputs).prod(1), len(self.classes or ()) or info.target.width
        limits = most if self.ticks else jnp.minimum(settling.tick_limit(rule, sites), most)
        places = sites - real.sum(1) + watched.sum(1)
        until = self.model.stopping_rule(variables, info.normalise(inputs))
        until = until or settling.until_settled(rule, watched, places, width)
        ran = self._roll(variables, inputs, jnp.where(watched.any(1), limits, 0), until)
        assert ran.ticks_run is not None
        last = self._read_last(ran.outputs, inputs, labels, ran.ticks_run)
        return last._replace(settled=ran.notes.settled)

    def _read_last(
        self, logits: ShapedLogits, inputs: Array, labels: Labels | None, ticks: Array
    ) -> Ticked:
        """Answer at the last tick. Outputs that the input decides get their known class."""
        info, shape = self.info, logits.shape[1:-1]
        known, real = info.known(inputs).reshape(shape), info.real_places(inputs).reshape(shape)
        sure = _SURE * (np.arange(logits.shape[-1]) == info.known_class)
        sure = sure.reshape([1] * (logits.ndim - 1) + [-1])
        logits = jnp.where(known[None, ..., None], sure.astype(logits.dtype), logits)
        labels = jnp.where(real & ~known, 0, UNGRADED) if labels is None else labels
        certainty = tick_certainty(logits[-1:], labels, target=info.target)[0]
        return Ticked(logits, ticks, ticks, logits[-1], certainty)

    def _until_certain(
        self,
        variables: Variables,
        inputs: Array,
        mask: Array,
        threshold: Scalar | None,
        labels: Labels | None,
    ) -> Ticked:
        info = self.info

        def certainty(logits: Array, labels: Labels | None) -> Array:
            return tick_certainty(logits[None], labels, target=info.target)[0]

        lengths = info.real_ticks(inputs)
        limits = jnp.where(mask, self.running.ticks if lengths is None else lengths, 0)
        shape = (len(inputs), *info.output_shape, len(self.classes or ()) or info.target.width)
        ran = self._roll(
            variables, inputs, limits, until_certain(certainty, threshold, shape, labels)
        )
        assert ran.ticks_run is not None
        best = ran.notes
        return Ticked(ran.outputs, ran.ticks_run, best.tick, best.logits, best.certainty)

    def _roll(self, variables: Variables, inputs: Array, limits: Array, until: Until) -> Rolled:
        """Run the model a tick at a time, and keep its logits."""
        model_step = self.running.stepping(variables)

        def step(context: PyTree, state: PyTree, tick: Tick) -> tuple[PyTree, Array]:
            state, (logits, _) = model_step(context, state, tick)
            return state, self._shaped(logits)

        context, state = self.running.apply(variables, self.info.normalise(inputs), method="start")
        return rollout(step, context, state, limits, kept=self.kept_ticks, until=until)

    def _shaped(self, logits: PyTree) -> Array:
        logits = self.info.shape_logits(logits)
        kept = logits if self.classes is None else logits[..., np.array(self.classes)]
        return kept.astype(jnp.float32)


def _runs_users_code(model: Classifier, info: Spec) -> bool:
    circuit, kinds = model.config.circuit, map(type, (model, info, info.target))
    is_ours = all(kind.__module__.startswith("tide_jax.") for kind in kinds)
    return bool(not is_ours or model.encoding.network or is_code(circuit) or own_classes(circuit))
