"""What training minimises: the task's loss, the model's penalties, and the user's."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray, PyTree

from tide_jax.config.loss import LossConfig
from tide_jax.config.user_code import call_with
from tide_jax.data import Spec
from tide_jax.errors import TideError
from tide_jax.models.base import Classifier, Inputs, Output, Penalty, Scalar
from tide_jax.models.padding import held, real_ticks
from tide_jax.targets.classes import Classes, share_right
from tide_jax.tasks.answers import ANY_CLASSES, Labels, last_graded_tick, read_answers
from tide_jax.tasks.loss import graded_ticks
from tide_jax.tasks.task import grade
from tide_jax.training.parts import PenaltyFunction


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
    target, per_tick = (info.target, info.labels_per_tick) if info else (ANY_CLASSES, False)
    lengths = info.real_ticks(jnp.asarray(inputs)) if info else None
    reads_two_ticks = not (config.anytime or per_tick or loss or penalties)
    if info and info.input_per_tick:
        model = model.with_ticks(jnp.shape(inputs)[1])

    def focus(logits: Array) -> Array:
        return graded_ticks(shaped(logits), labels, config, target=target, lengths=lengths)

    output, updated = model.apply(
        {"params": params, **state},
        inputs,
        train=True,
        focus=focus if reads_two_ticks and model.config.tuned else None,
        rngs={"dropout": key},
        mutable=[name for name in state if name != "constants"],
    )
    output = _ending_at(output, last_graded_tick(labels) if per_tick else lengths)
    logits = shaped(output.logits)

    is_timed = config.timed and output.ticks is not None
    wanted = target.at_ticks(jnp.asarray(labels), output.ticks) if is_timed else labels
    losses = grade(loss, logits, wanted, config, target, lengths)
    graded, output = model.batch_loss(losses, output, logits, jnp.asarray(labels), target)
    terms = model.penalties(params, output, config, step)
    for name, function in (penalties or {}).items():
        if name in (*terms, "task"):
            raise TideError(f"The loss has a term called {name} already. Rename your penalty.")
        terms[name] = _as_penalty(name, call_with(function, params, output, step=step))
    total = graded + sum(weight * value for weight, value in terms.values())
    metrics = {
        "train/loss": total,
        "loss/task": graded,
        **{f"loss/{name}": penalty.value for name, penalty in terms.items()},
        **{f"stability/{name}": value for name, value in model.activity(output).items()},
    }
    if isinstance(target, Classes):
        answers = read_answers(logits, labels, per_tick=per_tick, lengths=lengths)
        metrics["train/top1"] = share_right(answers.labels, labels)
    return total, ({**state, **updated}, metrics)


def _ending_at(output: Output, tick: Int[Array, "batch"] | None) -> Output:
    """Penalties read the last tick, which may be padding. Repeat each example's own last there.

    A summary by name also gets "real", which marks the ticks up to that one.
    """
    if tick is None:
        return output
    ticks = len(output.logits)
    summary, marks = held(output.summary, tick, ticks), {"real": real_ticks(tick, ticks)}
    return output._replace(summary=summary | marks if isinstance(summary, dict) else summary)


def _as_penalty(name: str, term: Scalar | Penalty) -> Penalty:
    penalty = term if isinstance(term, Penalty) else Penalty(1.0, term)
    if penalty.value is None or jnp.ndim(penalty.value):
        found = "None" if penalty.value is None else f"the shape {jnp.shape(penalty.value)}"
        raise TideError(f"The penalty {name} must return one number, not {found}.")
    return penalty
