"""A circuit at each place of a picture or a sequence."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from tide_jax import ops
from tide_jax.circuit.populations import Neurons
from tide_jax.circuit.wiring import StandardStep, Wiring, seeds_of
from tide_jax.errors import TideError
from tide_jax.ops import links, noise, sheet


@dataclasses.dataclass(frozen=True)
class Grid(Wiring):
    """A site at each place of a picture, which hears the places around it.

    Rates are (batch, row, column, neuron), of any size. A sequence is a grid with one row. The
    circuit's `sites` may mark the places that have neurons, as booleans (batch, row, column). The
    others, such as walls, pass nothing on.

    Attributes:
        rows: The height of the stencil, which is the patch that a place hears. It is odd.
        columns: Its width.
        cross: Whether a place hears only those of its own row and column. The weights then have
            one axis of taps, in reading order: for 3×3, up, left, itself, right and down.
    """

    rows: int = 3
    columns: int = 3
    cross: bool = False

    site_axes = 2

    def __post_init__(self) -> None:
        sides = self.rows, self.columns
        if not all(isinstance(x, int) and x > 0 and x % 2 for x in sides):
            raise TideError(f"A grid's stencil needs odd sides, such as (3, 3), not {sides}.")

    @property
    def taps(self) -> tuple[int, ...]:
        return (len(self.offsets),) if self.cross else (self.rows, self.columns)

    @property
    def offsets(self) -> np.ndarray:
        """Where each tap's source lies from its target, as (rows down, columns right)."""
        sides = np.array([self.rows, self.columns])
        offsets = np.array(list(np.ndindex(self.rows, self.columns))) - sides // 2
        return offsets[(offsets == 0).any(1)] if self.cross else offsets

    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        if self.taps == (3, 3):
            return ops.conv(rates, kernel)
        # XLA's gradient of a convolution is slow on a CPU, so the neighbours lie side by side.
        (_, rows, columns, _), reach = rates.shape, self.offsets.max(0)
        padded = jnp.pad(rates, [(0, 0), *zip(reach, reach, strict=True), (0, 0)])
        shifted = [padded[:, y : y + rows, x : x + columns] for y, x in self.offsets + reach]
        return jnp.concatenate(shifted, -1) @ jax.lax.collapse(kernel, 0, -1)

    def present(self, neurons: Neurons, sites: Any) -> Array | None:
        return None if sites is None else jnp.asarray(sites, bool)[..., None]

    def noise(self, key: PRNGKeyArray, tick: ArrayLike, shape: tuple[int, ...]) -> Array:
        return noise.draw(seeds_of(key, shape[0]), tick, shape)

    def fast_ticks(
        self, step: StandardStep, rates: Array, inputs: Array, ticks: Any, sites: Any, key: Any
    ) -> Array | None:
        if type(self) is not Grid or not step.suits_cpu(rates, inputs):
            return None
        kernel, scale, share, deviation, neurons = step
        inside = jnp.ones(rates.shape[:-1], bool) if sites is None else jnp.asarray(sites, bool)
        if self.taps not in ((3, 3), (1, 3)) or scale is None or len(neurons.populations) != 2:
            linked = links.Sites(jax.lax.collapse(inside, 1) - 1, stencil=self.offsets)
            return step.on_links(
                rates, inputs, ticks, linked, np.ones((1, neurons.size), bool), key
            )
        if not sheet.is_built(neurons.size):  # Winograd's convolution, for a full stencil.
            return None
        constants = sheet.Neurons(share, deviation * (key is not None), neurons.owner == 0)
        seeds = seeds_of(key, len(rates))
        return sheet.advance(rates, inputs, inside, kernel, scale, constants, seeds, ticks)
