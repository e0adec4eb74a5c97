"""The pool: examples whose state goes on from one training step to another.

A step runs a few dozen ticks, and a large maze needs hundreds. So a step takes its examples from
the pool, goes on from the state where each last stopped, and puts them back. An example leaves at
random, later the larger it is, and one from the step's fresh batch takes its slot.

The pool is a dictionary of arrays (batch of the pool, example, ...): the "inputs", the "labels",
each field of the model's state, and "taken", which is false where a slot is free.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from tide_jax.data import Spec
from tide_jax.models import Classifier
from tide_jax.models.base import Variables
from tide_jax.targets.grading import blank

Slots = dict[str, Array]
"""One batch of the pool."""

_OURS = ("inputs", "labels", "taken")


def empty(model: Classifier, variables: Variables, info: Spec, batch: int) -> dict[str, Array]:
    """Return the pool before the first step. Its examples are nothing but padding."""
    rule = model.pooling_rule
    assert rule is not None
    inputs = jnp.full((batch, *info.input_shape), blank(info.input_dtype), info.input_dtype)
    labels = jnp.full((batch, *info.label_shape), blank(info.target.dtype), info.target.dtype)
    start = functools.partial(model.apply, method="start")
    _, state = jax.eval_shape(start, variables, info.normalise(inputs))
    slots = jax.tree.map(jnp.zeros_like, state._asdict())
    slots |= {"inputs": inputs, "labels": labels, "taken": jnp.zeros(batch, bool)}
    return jax.tree.map(lambda x: jnp.stack([x] * rule.batches), slots)


def take(
    pool: dict[str, Array], inputs: Array, labels: Array, step: Int[Array, ""]
) -> tuple[Slots, dict[str, Any]]:
    """Fill the free slots of this step's batch. Return it, and the model's collection "pool"."""
    slots = {name: x[step % len(x)] for name, x in pool.items()}
    is_fresh = ~slots["taken"]
    for name, fresh in (("inputs", inputs), ("labels", labels)):
        slots[name] = jax.vmap(jnp.where)(is_fresh, fresh.astype(slots[name].dtype), slots[name])
    state = {name: x for name, x in slots.items() if name not in _OURS}
    return slots, {"state": state, "is_fresh": is_fresh}


def stays(lifetimes: Array, ticks: Int[Array, ""], key: PRNGKeyArray) -> Bool[Array, "batch"]:
    """Draw which examples stay after a step of so many ticks, given their mean lifetimes."""
    return jax.random.uniform(key, lifetimes.shape, jnp.float32) * lifetimes > ticks


def put_back(pool: dict[str, Array], slots: Slots, step: Int[Array, ""]) -> dict[str, Array]:
    """Return the pool with these slots in the place that `take` had them from."""
    return {name: x.at[step % len(x)].set(slots[name]) for name, x in pool.items()}


def freed(pool: dict[str, Array]) -> dict[str, Array]:
    """Return the pool with every slot open to a fresh example."""
    return pool | {"taken": jnp.zeros_like(pool["taken"])}
