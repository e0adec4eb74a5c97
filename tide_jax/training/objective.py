"""What training minimises: the task's loss, the model's penalties, and the user's."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray, PyTree

from tide_jax.compat import formerly
from tide_jax.config.loss import LossConfig
from tide_jax.config.user_code import call_with
from tide_jax.data import Spec
from tide_jax.errors import TideError
from tide_jax.models.base import Classifier, Inputs, Output, Penalty, Scalar
from tide_jax.tasks.answers import Labels, at_tick, read_answers, share_right
from tide_jax.tasks.loss import graded_ticks, task_loss
from tide_jax.training.parts import PenaltyFunction


@formerly(images="inputs")
def objective(
    params: PyTree,
    state: PyTree,
    inputs: Inputs,
    labels: Labels,
    step: Int[ArrayLike, ""],
    key: PRNGKeyArray,
    *,
    model: Classifier,
    config: LossConfig,
    info: Spec | None = None,
    loss: Callable[[Array, Labels, LossConfig], Array] | None = None,
    penalties: Mapping[str, PenaltyFunction] | None = None,
) -> tuple[Scalar, tuple[PyTree, dict[str, Array]]]:
    """Return the loss of a batch, with the updated `state` and the metrics to log.

    `state` holds every variable collection but the parameters. Without a spec, an example has one
    label. `loss` takes the place of `task_loss`.
    """
    shaped = info.shape_logits if info else lambda logits: logits
    per_tick = info is not None and info.labels_per_tick
    reads_two_ticks = not (config.anytime or per_tick or loss or penalties)

    def focus(logits: Array) -> Array:
        return graded_ticks(shaped(logits), labels, config)

    output, updated = model.apply(
        {"params": params, **state},
        inputs,
        train=True,
        focus=focus if reads_two_ticks and model.config.tuned else None,
        rngs={"dropout": key},
        mutable=[name for name in state if name != "constants"],
    )
    logits = shaped(output.logits)
    answers = read_answers(logits, labels, per_tick=per_tick)
    if per_tick:
        output = _ending_at(output, answers.tick)

    graded = (loss or task_loss)(logits, labels, config).mean()
    terms = model.penalties(params, output, config, step)
    for name, function in (penalties or {}).items():
        if name in (*terms, "task"):
            raise TideError(f"The loss has a term called {name} already. Rename your penalty.")
        terms[name] = _as_penalty(name, call_with(function, params, output, step=step))
    total = graded + sum(weight * value for weight, value in terms.values())
    metrics = {
        "train/loss": total,
        "train/top1": share_right(answers.labels, labels),
        "loss/task": graded,
        **{f"loss/{name}": penalty.value for name, penalty in terms.items()},
        **{f"stability/{name}": value for name, value in model.activity(output).items()},
    }
    return total, ({**state, **updated}, metrics)


def _ending_at(output: Output, tick: Int[Array, "batch"]) -> Output:
    """Penalties read the last tick, which may be padding. Put the last graded one in its place."""

    def moved(x: Array) -> Array:
        if x.shape[:2] != output.logits.shape[:2]:
            return x
        return jnp.concatenate([x[:-1], at_tick(x, tick)[None].astype(x.dtype)])

    return output._replace(summary=jax.tree.map(moved, output.summary))


def _as_penalty(name: str, term: Scalar | Penalty) -> Penalty:
    penalty = term if isinstance(term, Penalty) else Penalty(1.0, term)
    if penalty.value is None or jnp.ndim(penalty.value):
        found = "None" if penalty.value is None else f"the shape {jnp.shape(penalty.value)}"
        raise TideError(f"The penalty {name} must return one number, not {found}.")
    return penalty
