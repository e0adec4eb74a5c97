"""How a circuit's recurrent weights lie among the variables. They are sizes, without their signs.

Like any Flax kernel, a matrix is stored as (source, target).
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from tide_jax.circuit.connections import BLOCKS
from tide_jax.circuit.populations import Neurons

Params = Mapping[str, Any]


class Whole:
    """One parameter, `w_recurrent`, of the shape (tap..., source, target). Muon sees all of it."""

    names: tuple[str, ...] = ("w_recurrent",)
    pattern = "w_recurrent"

    def __init__(self, neurons: Neurons) -> None:
        self._neurons = neurons

    def keys(self, make_key: Any) -> list[Array]:
        """Return the random keys of the first weights."""
        return list(jax.random.split(make_key(), len(BLOCKS)))

    def pack(self, sizes: Array) -> dict[str, Array]:
        """Return the parameters that hold an array (tap..., source, target)."""
        return {"w_recurrent": sizes}

    def turn(self, mask: ArrayLike) -> Array:
        """Turn a mask (source, target) as it is stored, or back."""
        return jnp.asarray(mask)

    def signed(self, params: Params) -> Array:
        """Return the weights with their signs, (tap..., source, target)."""
        sizes = jnp.asarray(params["w_recurrent"])
        is_excitatory = np.broadcast_to(self._neurons.each("sign")[:, None] > 0, sizes.shape)
        return jnp.where(is_excitatory, sizes, -sizes)

    def blocks(self, params: Params) -> dict[str, Array]:
        """Return the paper's four blocks, `w_ee` to `w_ii`, by sign and summed over the taps."""
        sizes = jnp.asarray(params["w_recurrent"])
        return _by_sign(sizes.sum(tuple(range(sizes.ndim - 2))), self._neurons)


class FourBlocks(Whole):
    """The paper's `w_ee`, `w_ei`, `w_ie` and `w_ii`, for its populations E and I at one site."""

    names = tuple(f"w_{block}" for block in BLOCKS)
    pattern = "w_[ei][ei]"

    def keys(self, make_key: Any) -> list[Array]:
        return [make_key() for _ in BLOCKS]

    def pack(self, sizes: Array) -> dict[str, Array]:
        return _by_sign(sizes, self._neurons)

    def turn(self, mask: ArrayLike) -> Array:
        return jnp.asarray(mask).T  # The paper's order, (target, source).

    def signed(self, params: Params) -> Array:
        return effective_weights(params).T

    def blocks(self, params: Params) -> dict[str, Array]:
        return {name: jnp.asarray(params[name]) for name in self.names}


def layout_of(neurons: Neurons, taps: tuple[int, ...]) -> Whole:
    """Return how a circuit with these populations and taps is stored."""
    is_the_papers = [(x.name, x.sign) for x in neurons.populations] == [("E", 1), ("I", -1)]
    return FourBlocks(neurons) if is_the_papers and not taps else Whole(neurons)


def effective_weights(blocks: Params) -> Array:
    """Return W_eff = [[W_EE, −W_EI], [W_IE, −W_II]], as (target, source), from the four blocks."""
    ee, ei, ie, ii = (jnp.asarray(blocks[f"w_{block}"]).T for block in BLOCKS)
    return jnp.block([[ee, -ei], [ie, -ii]])


def _by_sign(sizes: Array, neurons: Neurons) -> dict[str, Array]:
    onto = dict(zip("ei", neurons.by_sign(sizes), strict=True))
    parts = {x: dict(zip("ei", neurons.by_sign(y.T), strict=True)) for x, y in onto.items()}
    return {f"w_{block}": parts[block[0]][block[1]].T for block in BLOCKS}
