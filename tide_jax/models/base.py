"""What training, evaluation and analysis ask of a model."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
from flax.linen import kw_only_dataclasses
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree, Shaped

from tide_jax.circuit import Circuit
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.data.sources import Source
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.models.encoding import Encoding
from tide_jax.models.padding import Padded
from tide_jax.ops.tuning import plain_unless
from tide_jax.rollout import Step, Tick, Until, rollout
from tide_jax.targets import Target

Inputs = Shaped[ArrayLike, "batch ..."]
Tokens = Float[Array, "batch *ticks tokens features"]
Context = Tokens | Padded
Logits = Float[Array, "ticks batch classes"]
Scalar = Float[Array, ""]
Variables = Mapping[str, Any]
Focus = Callable[[Logits], Int[Array, "chosen batch"]]


class Output(NamedTuple):
    """The result of calling a model."""

    logits: Logits
    """Those of every tick, as (tick, batch, `classes`)."""
    summary: PyTree = None
    """What the model's own `penalties` need to know of the run."""
    ticks: Int[Array, "ticks"] | None = None
    """The tick of each row of `logits`, counted from 1, if training grades only some ticks."""


class Penalty(NamedTuple):
    """One auxiliary term of the objective, which adds weight · value."""

    weight: Scalar | float
    value: Scalar


class Settling(NamedTuple):
    """Says that a model runs each example until its answers stop changing.

    Attributes:
        patience: An example has settled once its logits have been still for so many ticks. With 0
            it never settles.
        ticks_per_place: An example is given up after about so many ticks for each of its sites.
        most_ticks: If not 0, it is given up after so many ticks, whatever its size.
    """

    patience: int
    ticks_per_place: int
    most_ticks: int = 0


class Pooling(NamedTuple):
    """Says that a model's training examples go on from one step to another.

    Attributes:
        batches: How many batches of examples are under way.
        lifetime: The mean ticks that an example stays, for each of its sites.
        ticks: The mean ticks that it stays besides.
    """

    batches: int
    lifetime: float = 0.0
    ticks: float = 0.0


class Classifier(nn.Module):
    """A model that gives logits at every tick.

    Calling it runs all ticks, which is all that training and scoring need. `start` and `tick` run
    the same computation in evaluation mode a tick at a time, for early exit and recordings; reach
    them with `model.apply(variables, ..., method="tick")`. Every array in their context and state
    leads with the batch axis, so examples can be dropped or swapped.

    Attributes:
        config: The `model` section of a config.
        classes: The number of logits at a tick: the task's outputs times its target's width.
        encoding: What the inputs are. Hand it to `Backbone`.
        title: What a report calls the model.
        neuron_field: The field of the state that holds the neurons' activity, if there is one.
        takes_padding: Whether it takes the `Padded` tokens of sequences that differ in length.
        finishing: What an example has done when it stops by itself. The last word names a score.
        muon_takes_bounded: Whether Muon also updates the kernels that have `bounds`.
    """

    config: ModelConfig
    classes: int
    encoding: Encoding = kw_only_dataclasses.field(default=Encoding(), kw_only=True)

    title: ClassVar[str] = ""
    neuron_field: ClassVar[str] = ""
    takes_padding: ClassVar[bool] = False
    finishing: ClassVar[str] = "settled"
    muon_takes_bounded: ClassVar[bool] = False

    @classmethod
    def spec_for(cls, info: Spec, config: ModelConfig, examples: Source | None = None) -> Spec:
        """Return a task's spec as this model reads it, or raise `TideError` if it cannot.

        Args:
            info: The task's own spec.
            config: The `model` section of a config.
            examples: Its training set, if that is at hand.
        """
        return info

    @classmethod
    def build(cls, config: ModelConfig, given: int | Spec, backbone: Any = None) -> Any:
        """Make the model for a task, or raise `TideError`. `build_model` calls this.

        Args:
            config: The `model` section of a config.
            given: The task's spec; or the number of classes, for pictures with one label.
            backbone: A user's Flax module or its class, if there is one.
        """
        if not isinstance(given, Spec):
            return cls(config, given, encoding=Encoding(network=backbone))
        if given.kind == "graphs":
            raise TideError(
                f"{cls.__name__} does not read graphs. Use the recipe `graphs`, or `sudoku` for "
                "exact-cover problems."
            )
        if given.masked and given.any_length and not (given.input_per_tick or cls.takes_padding):
            raise TideError(
                f"The sequences may differ in length, and {cls.__name__} does not say that it "
                "leaves out their padding. Its Backbone gives Padded(tokens, lengths): use the "
                "lengths, and set takes_padding = True in the class."
            )
        vocabulary = getattr(given, "vocabulary", 0)
        encoding = Encoding(given.kind, vocabulary, given.input_per_tick, backbone, given.masked)
        return cls(config, given.logit_count, encoding=encoding)

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        """Return the logits of all ticks, as (tick, batch, `classes`).

        Args:
            inputs: Normalised; pictures are NHWC.
            train: Use dropout (the "dropout" random stream) and update every collection but
                "params" and "constants".
            focus: A promise that the loss reads only the ticks this function picks from the
                logits, which lets a model skip the other ticks' gradients.
        """
        raise NotImplementedError

    def start(self, inputs: Inputs) -> tuple[PyTree, PyTree]:
        """Prepare to run a tick at a time.

        Args:
            inputs: A normalised batch. Pictures are (batch, row, column, channel).

        Returns:
            The context, which is what all ticks share, and the state before the first tick.
        """
        raise NotImplementedError

    def tick(
        self, context: PyTree, state: PyTree
    ) -> tuple[PyTree, Float[Array, "batch classes"], dict[str, Array]]:
        """Run one tick.

        Override this in a subclass of TIDE, the sheet, CTM or the LSTM, and training, prediction
        and recording all run your tick.

        Args:
            context: What `context_at` gives for this tick.
            state: The state after the tick before.

        Returns:
            The next state, the logits as (batch, `classes`), and the tick's activity by name. A
            model that attends reports "attention" (batch, head, token), and one with neurons
            "activations" (batch, neuron).
        """
        raise NotImplementedError

    def leap(
        self, context: PyTree, state: PyTree, ticks: Any, key: PRNGKeyArray | None = None
    ) -> tuple[PyTree, Float[Array, "batch classes"]]:
        """Run several ticks under one input, and return the last state and logits.

        Args:
            context: From `start`.
            state: The state before the first of them.
            ticks: How many, at least one.
            key: The random key of any noise.
        """
        ran = rollout(lambda *x: (self.tick(*x[:2])[0], None), context, state, ticks - 1)
        return self.tick(context, ran.state)[:2]

    @nn.nowrap
    def stepping(self, variables: Variables) -> Step:
        """Return the model's tick as a step of `rollout`, whose outputs are (logits, activity).

        What the rollout is given goes to `tick` as further arguments. A leap has no activity.

        Args:
            variables: The model's variables.
        """

        def step(context: PyTree, state: PyTree, tick: Tick) -> tuple[PyTree, PyTree]:
            seen = self.context_at(context, tick.now)
            if tick.stride is not None:
                state, logits = self.apply(variables, seen, state, tick.stride, method="leap")
                return state, (logits, {})
            given = tick.given or ()
            state, logits, activity = self.apply(variables, seen, state, *given, method="tick")
            return state, (logits, activity)

        return step

    @nn.nowrap
    def apply(self, *args: Any, **keywords: Any) -> Any:
        """Return what Flax's `apply` does, with the CPU kernels off unless `config.tuned`.

        Args:
            *args: The variables, and then the method's arguments.
            **keywords: As in Flax, such as `method`, `rngs` and `mutable`.
        """
        with plain_unless(self.config.tuned):
            return nn.Module.apply(self, *args, **keywords)

    @nn.nowrap
    def with_ticks(self, ticks: int) -> Any:
        """Return the same model with another number of ticks. It takes the same variables.

        Args:
            ticks: How many ticks a call runs.
        """
        if ticks == self.config.ticks:
            return self
        return self.clone(config=dataclasses.replace(self.config, ticks=ticks))

    @nn.nowrap
    def context_at(self, context: PyTree, index: Int[ArrayLike, ""]) -> PyTree:
        """Return the context of one tick. It differs only where the input changes with the tick.

        Args:
            context: From `start`.
            index: The tick, counted from 0.
        """
        if not self.encoding.per_tick:
            return context
        return jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, index, 1, False), context)

    @property
    def runs_by_tick(self) -> bool:
        """Whether the model has `start` and `tick`."""
        return type(self).tick is not Classifier.tick

    @property
    def ticks(self) -> int:
        """How many ticks a call runs."""
        return self.config.ticks

    @property
    def settling_rule(self) -> Settling | None:
        """How each example stops by itself; None for a model that runs for its `ticks`."""
        return None

    @property
    def pooling_rule(self) -> Pooling | None:
        """How examples go on between training steps; None if each step starts them from rest."""
        return None

    @nn.nowrap
    def stopping_rule(self, variables: Variables, inputs: Array) -> Until | None:
        """Return a rule that stops an example in place of settling. Its notes have `settled`.

        Args:
            variables: The model's variables.
            inputs: A normalised batch.
        """
        return None

    @nn.nowrap
    def between_steps(
        self, state: dict[str, Array], logits: Array, labels: Array, key: PRNGKeyArray
    ) -> tuple[dict[str, Array], Any]:
        """Return the state that goes back into the pool, and which examples leave it at once.

        Args:
            state: The fields of the state at the end of a training step.
            logits: Those of its last tick.
            labels: The batch's labels.
            key: A random key.
        """
        return state, False

    @property
    def has_open_questions(self) -> bool:
        """Whether a first, short fit must complete the spec before the model is built for good."""
        return False

    @nn.nowrap
    def answered(self, info: Spec, variables: Variables) -> Spec:
        """Return the spec with what the first fit has found.

        Args:
            info: The task's spec.
            variables: The model's variables after that fit.
        """
        return info

    @property
    def blueprint(self) -> Circuit | None:
        """The model's circuit, without variables; None if it has none."""
        return None

    @property
    def rates_are_state(self) -> bool:
        """Whether a tick depends on nothing but the circuit's rates and the input."""
        return False

    @property
    def synchrony_streams(self) -> tuple[str, ...]:
        """The streams of synchrony that an experiment can silence, such as "EE"."""
        return ()

    @nn.nowrap
    def circuit_in(self, variables: Variables) -> Circuit | None:
        """Return the model's circuit, bound to its variables; None if it has none.

        Args:
            variables: All of the model's variables.
        """
        return None

    @nn.nowrap
    def present_sites(self, context: PyTree) -> Array | None:
        """Mark the circuit's sites that are not padding, as (batch, site...). None marks all.

        Args:
            context: From `start`.
        """
        return None

    @nn.nowrap
    def with_connectivity(self, variables: Variables, given: Variables) -> Variables:
        """Return the first variables with only the connections that `config.connectivity` has.

        Args:
            variables: All of the model's variables.
            given: Those among them that come from another run, and are not random.
        """
        return variables

    @nn.nowrap
    def batch_loss(
        self, losses: Array, output: Output, logits: Array, labels: Array, target: Target
    ) -> tuple[Scalar, Output]:
        """Return the task's loss of a batch, and the output as `penalties` is to see it.

        Args:
            losses: Each example's loss.
            output: What a call in training returned.
            logits: Its logits, shaped as the task's outputs are.
            labels: The batch's labels.
            target: Their kind.
        """
        return losses.mean(), output

    @nn.nowrap
    def penalties(
        self, params: PyTree, output: Output, config: LossConfig, step: Int[ArrayLike, ""]
    ) -> dict[str, Penalty]:
        """Return the model's own loss terms by name. Each is logged as `loss/NAME`.

        Args:
            params: The "params" collection of the variables.
            output: What a call in training returned.
            config: The `loss` section of the config.
            step: The training step, for terms that fade in.
        """
        return {}

    @nn.nowrap
    def activity(self, output: Output) -> dict[str, Scalar]:
        """Return cheap measures of a training batch, logged as `stability/NAME`.

        Args:
            output: What a call in training returned.
        """
        return {}

    @nn.nowrap
    def spectra(self, params: PyTree) -> dict[str, float]:
        """Return costly measures of the weights, logged as `stability/NAME`.

        Args:
            params: The "params" collection of the variables.
        """
        return {}

    @nn.nowrap
    def bounds(self) -> Mapping[str, tuple[float | None, float | None]]:
        """Say which parameters must stay in a range, as Dale's weights must.

        Returns:
            For each glob pattern over "a/b/c" parameter paths, (low, high), with None for an open
            end.
        """
        return {}

    @nn.nowrap
    def constrain(self, variables: Variables) -> Variables:
        """Return the variables with any constraint enforced that `bounds` cannot express.

        Training calls this at the start, and after each step.

        Args:
            variables: All of the model's variables.
        """
        return variables

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        """Assign the parameters to the parts that `optim.group_clip` names.

        Returns:
            For each glob pattern over parameter paths, one of "backbone", "attention", "recurrent",
            "nlm", "sync" and "head", which includes the memory. The first match counts.
        """
        return {"backbone/*": "backbone", "*": "head"}

    @nn.nowrap
    def class_parameters(self) -> str:
        """Return a glob pattern for the parameters whose shape depends on the classes."""
        return "*classifier/*"


def is_decayed(path: str) -> bool:
    """Say whether weight decay applies: only weight matrices, named `kernel` or `w_*`, take it."""
    name = path.rpartition("/")[2]
    return name == "kernel" or name.startswith("w_")
