"""Which recurrent weights exist, and how they start. Blocks are stored (source, target)."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, PRNGKeyArray

from tide_jax.config.model import ModelConfig
from tide_jax.errors import TideError
from tide_jax.models.layers import uniform

BLOCKS = ("ee", "ei", "ie", "ii")


def block_of(matrix: ArrayLike, block: str, config: ModelConfig) -> Array:
    """Return the block "xy", which leads to x from y, of matrices (..., target, source)."""
    part = {"e": slice(config.n_excitatory), "i": slice(config.n_excitatory, None)}
    return jnp.asarray(matrix)[..., part[block[0]], part[block[1]]].mT


def first_weights(
    key: PRNGKeyArray, block: str, config: ModelConfig, taps: tuple[int, ...] = ()
) -> Array:
    """Draw a block, before any mask. A sheet has one for each of its kernel's `taps`.

    Balanced weights are exponential, and I cancels E on average. Their eigenvalues then fill a
    disc whose radius follows from the variances (Rajan and Abbott, 2006).
    """
    size = {"e": config.n_excitatory, "i": config.n_inhibitory}
    target, source = block[0], block[1]
    shape = (*taps, size[source], size[target])
    size = {y: count * math.prod(taps) for y, count in size.items()}  # Now of a neuron's sources.
    if not config.recurrent_radius:
        return uniform(0.0, 2 / size[source])(key, shape)
    share = {y: max(config.density[BLOCKS.index(target + y)], 1 / size[y]) for y in "ei"}
    variance = sum((2 / share[y] - 1) / size[y] for y in "ei")
    total = config.recurrent_radius / variance**0.5
    return jax.random.exponential(key, shape) * total / (size[source] * share[source])


def draw_mask(key: PRNGKeyArray, config: ModelConfig) -> Bool[Array, "neurons neurons"]:
    """Draw which weights exist, (target, source), by `density` and `self_connections`."""
    sizes = [config.n_excitatory, config.n_inhibitory]
    shares = np.reshape(config.density, (2, 2)).repeat(sizes, 0).repeat(sizes, 1)
    mask = jax.random.bernoulli(key, shares)
    return mask if config.self_connections else mask & ~jnp.eye(config.d_model, dtype=bool)


def masked(circuit: Mapping[str, Any], mask: ArrayLike, config: ModelConfig) -> dict[str, Any]:
    """Return a `Circuit`'s parameters with the absent weights at 0."""
    kept = {f"w_{x}": jnp.where(block_of(mask, x, config), circuit[f"w_{x}"], 0) for x in BLOCKS}
    return {**circuit, **kept}


def read_connectivity(config: ModelConfig) -> np.ndarray:
    """Return the mask in the file that `connectivity` names."""
    path, wanted = Path(config.connectivity).expanduser(), (config.d_model,) * 2
    try:
        mask = np.asarray(np.load(path))
    except (OSError, ValueError, EOFError) as error:
        raise TideError(
            f"Cannot read model.connectivity, {path}, as a .npy file: {error}"
        ) from error
    if mask.shape != wanted or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise TideError(
            f"model.connectivity must hold only 0 and 1, in the shape {wanted}: (target, source), "
            f"with the {config.n_excitatory} E neurons first. {path} has {mask.dtype} of the shape "
            f"{mask.shape}."
        )
    return mask.astype(bool)
