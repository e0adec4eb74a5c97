"""The pool: examples whose rates go on from one training step to another.

A step runs a few dozen ticks, and a large maze needs hundreds. So a step takes its examples from
the pool, goes on from the rates where each last stopped, and puts them back. An example leaves at
random, later the larger it is, and one from the step's fresh batch takes its slot.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Shaped

from tide_jax.config import Config
from tide_jax.data import Spec
from tide_jax.models.tide.sheet import inside_of
from tide_jax.targets.grading import blank


class Slots(NamedTuple):
    """A batch of examples under way. The pool is a few of these, stacked along a first axis."""

    inputs: Shaped[Array, "batch ..."]
    labels: Shaped[Array, "batch ..."]
    rates: Float[Array, "batch rows columns neurons"]
    taken: Bool[Array, "batch"]
    """False for a slot whose example is due to leave, or that has had none."""


def empty(config: Config, info: Spec) -> dict[str, Array]:
    """Return the pool before the first step. Its examples are nothing but padding."""
    lead = (config.model.sheet.pool, config.data.batch_size)
    inputs = jnp.full((*lead, *info.input_shape), blank(info.input_dtype), info.input_dtype)
    labels = jnp.full((*lead, *info.label_shape), blank(info.target.dtype), info.target.dtype)
    grid = inside_of(inputs[0]).shape[1:]
    rates = jnp.zeros((*lead, *grid, config.model.d_model))
    return Slots(inputs, labels, rates, jnp.zeros(lead, bool))._asdict()


def take(pool: dict[str, Array], inputs: Array, labels: Array, step: Int[Array, ""]) -> Slots:
    """Return the slots whose turn it is, with fresh examples at rest in those that were free."""
    old = Slots(**{name: x[step % len(x)] for name, x in pool.items()})
    filled = ~old.taken
    new = Slots(inputs, labels, jnp.zeros_like(old.rates), filled)
    return jax.tree.map(
        lambda x, y: jnp.where(filled.reshape(-1, *[1] * (x.ndim - 1)), x, y), new, old
    )


def aged(
    slots: Slots,
    rates: Array,
    ticks: Int[Array, ""],
    key: PRNGKeyArray,
    config: Config,
) -> Slots:
    """Return the slots after a step of so many ticks that ended at `rates`. Some become free."""
    lifetime = config.model.sheet.lifetime * inside_of(slots.inputs).sum((1, 2))
    stays = jax.random.uniform(key, lifetime.shape) * lifetime > ticks
    return slots._replace(rates=rates, taken=slots.taken & stays)


def put_back(pool: dict[str, Array], slots: Slots, step: Int[Array, ""]) -> dict[str, Array]:
    """Return the pool with these slots in the place that `take` had them from."""
    return {name: x.at[step % len(x)].set(getattr(slots, name)) for name, x in pool.items()}


def freed(pool: dict[str, Array]) -> dict[str, Array]:
    """Return the pool with every slot open to a fresh example."""
    return pool | {"taken": jnp.zeros_like(pool["taken"])}
