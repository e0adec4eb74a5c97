"""What training minimises: the task loss and the model's own penalties."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray, PyTree

from tide_jax.config.loss import LossConfig
from tide_jax.models.base import Classifier, Images, Scalar, certainty
from tide_jax.models.task import Labels, graded_ticks, task_loss


def objective(
    params: PyTree,
    state: PyTree,
    images: Images,
    labels: Labels,
    step: Int[ArrayLike, ""],
    key: PRNGKeyArray,
    *,
    model: Classifier,
    config: LossConfig,
) -> tuple[Scalar, tuple[PyTree, dict[str, Array]]]:
    """Return the loss of a batch, with the updated `state` and the figures to log.

    `state` holds every variable collection but the parameters.
    """
    focus = functools.partial(graded_ticks, labels=labels, config=config)
    output, updated = model.apply(
        {"params": params, **state},
        images,
        train=True,
        focus=None if config.anytime else focus,
        rngs={"dropout": key},
        mutable=[name for name in state if name != "constants"],
    )
    task = task_loss(output.logits, labels, config).mean()
    penalties = model.penalties(params, output, config, step)
    loss = task + sum(weight * value for weight, value in penalties.values())

    most_certain = certainty(output.logits).argmax(0)[None]
    predictions = jnp.take_along_axis(output.logits.argmax(-1), most_certain, axis=0)[0]
    metrics = {
        "train/loss": loss,
        "train/top1": jnp.mean(predictions == labels),
        "loss/task": task,
        **{f"loss/{name}": penalty.value for name, penalty in penalties.items()},
        **{f"stability/{name}": value for name, value in model.activity(output).items()},
    }
    return loss, ({**state, **updated}, metrics)
