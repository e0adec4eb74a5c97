"""Projected gradient descent as an Optax transform."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PyTree

from tide_jax.optim.paths import first_match, map_with_path


def project(
    bounds: Mapping[str, tuple[float | None, float | None]],
) -> optax.GradientTransformation:
    """Shorten updates so that parameters stay in their ranges: u ← clip(p + u, low, high) − p.

    Put it last in a chain. The ranges hold exactly after `optax.apply_updates`, rounding included.
    Updates that stay in range, and NaNs, pass unchanged.

    Args:
        bounds: Maps glob patterns over "a/b/c" parameter paths to (low, high), with None for an
            open end. The first pattern that matches counts.

    Returns:
        An Optax transformation.

    Examples:
        >>> params = {"dense": {"kernel": jnp.array([0.5, 2.0])}}
        >>> optimiser = optax.chain(optax.sgd(1.0), project({"*/kernel": (0, None)}))
        >>> gradient = optax.tree.ones_like(params)
        >>> updates, _ = optimiser.update(gradient, optimiser.init(params), params)
        >>> optax.apply_updates(params, updates)["dense"]["kernel"].tolist()
        [0.0, 1.0]
    """
    for pattern, (low, high) in bounds.items():
        if low is not None and high is not None and not low <= high:
            raise ValueError(f"The range of {pattern!r}, from {low} to {high}, is empty.")

    def shorten(path: str, update: Array, param: Array) -> Array:
        low, high = first_match(bounds, path) or (None, None)
        if low is not None:
            update = _floored(update, param, low)
        if high is not None:
            update = -_floored(-update, -param, -high)
        return update

    def transform(updates: PyTree, params: PyTree | None) -> PyTree:
        if params is None:
            raise ValueError("project needs the parameters: call update(updates, state, params).")
        return map_with_path(shorten, updates, params)

    return optax.stateless(transform)


def _floored(update: Array, param: Array, low: float) -> Array:
    """Raise `update` where `param + update` would fall below `low`."""
    param = jnp.asarray(param)
    up = np.asarray(math.inf, param.dtype)
    floor = np.asarray(low, param.dtype)
    if float(floor) < low:  # As for 0.01, whose nearest float32 is smaller.
        floor = np.nextafter(floor, up)
    # The barrier keeps the compiler from cancelling `param` in the test for rounding.
    least = jax.lax.optimization_barrier(floor - param)
    least = jnp.where(param + least < floor, jnp.nextafter(least, up), least)
    return jnp.where(update < least, least, update)
