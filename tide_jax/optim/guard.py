"""Skipping steps that are not finite.

`optax.apply_if_finite` gives in after a limit, lets through a gradient whose square overflows, and
cannot protect BatchNorm's statistics.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from tide_jax import ops


def all_finite(tree: PyTree) -> Bool[Array, ""]:
    """Say whether every number in `tree` is finite."""
    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]).all()
    # XLA would otherwise compile the whole test into the update of every array.
    return ops.computed_once(finite.astype(jnp.float32)) > 0


def keep_if(sound: Bool[Array, ""], new: PyTree, old: PyTree) -> PyTree:
    """Return `new` if the step is sound, and otherwise `old`, bit for bit."""
    return jax.tree.map(functools.partial(jnp.where, sound), new, old)
