"""What training, evaluation and analysis ask of a model."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
from flax.linen import kw_only_dataclasses
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, Shaped

from tide_jax import ops
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.models.encoding import Encoding
from tide_jax.models.padding import Padded

Inputs = Shaped[ArrayLike, "batch ..."]
Images = Float[ArrayLike, "batch height width channels"]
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


class Penalty(NamedTuple):
    """One auxiliary term of the objective, which adds weight · value."""

    weight: Scalar | float
    value: Scalar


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
        muon_takes_bounded: Whether Muon also updates the kernels that have `bounds`.
    """

    config: ModelConfig
    classes: int
    encoding: Encoding = kw_only_dataclasses.field(default=Encoding(), kw_only=True)

    title: ClassVar[str] = ""
    neuron_field: ClassVar[str] = ""
    takes_padding: ClassVar[bool] = False
    muon_takes_bounded: ClassVar[bool] = False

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
        """Run one tick in evaluation mode.

        Args:
            context: What `context_at` gives for this tick.
            state: The state after the tick before.

        Returns:
            The next state, the logits as (batch, `classes`), and the tick's activity by name. A
            model that attends reports "attention" (batch, head, token), and one with neurons
            "activations" (batch, neuron).
        """
        raise NotImplementedError

    @nn.nowrap
    def apply(self, *args: Any, **keywords: Any) -> Any:
        """Return what Flax's `apply` does, with the CPU kernels off unless `config.tuned`.

        Args:
            *args: The variables, and then the method's arguments.
            **keywords: As in Flax, such as `method`, `rngs` and `mutable`.
        """
        with ops.tuning(ops.tuning.value if self.config.tuned else False):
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
