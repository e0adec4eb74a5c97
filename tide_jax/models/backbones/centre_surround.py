"""The centre-surround filters of the hierarchical receptive field (HRF) backbones."""

import functools
from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax import ops
from tide_jax.layers import uniform
from tide_jax.models.backbones.blocks import Maps, batch_norm, pool
from tide_jax.models.base import Variables


def gaussian(size: int, sigma: float) -> np.ndarray:
    """Return a size × size Gaussian that sums to 1."""
    profile = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2


class ReceptiveField(nn.Module):
    """The kernel w_c·C − w_s·S at scale s: a centre inside a surround 2s+1 wide.

    It is (size, size, channels), or (size, size, inputs, outputs) if not `depthwise`.
    """

    scale: int
    filters: str
    depthwise: bool = True

    @nn.compact
    def __call__(self, channels: int) -> Float[Array, "size size *channels"]:
        centre = self._filter("w_centre", 1 if self.scale == 1 else 3, self.scale / 4, channels)
        surround = self._filter("w_surround", 2 * self.scale + 1, self.scale / 2, channels)
        gains = self.param("gains", lambda _: jnp.array([1.0, 0.5]))
        margin = [((len(surround) - len(centre)) // 2,) * 2] * 2 + [(0, 0)] * (centre.ndim - 2)
        return gains[0] * jnp.pad(centre, margin) - gains[1] * surround

    def _filter(self, name: str, size: int, sigma: float, channels: int) -> Array:
        own = np.ones(channels) if self.depthwise else np.eye(channels)
        if self.filters == "random":
            bound = 1 / size if self.depthwise else 1 / size / channels**0.5
            return self.param(name, uniform(-bound, bound), (size, size, *own.shape))
        bell = jnp.asarray(np.multiply.outer(gaussian(size, sigma), own), jnp.float32)
        return bell if self.filters == "frozen_dog" else self.param(name, lambda _: bell)


class CentreSurround(nn.Module):
    """ReLU(BN(w_c·C(x) − w_s·S(x))) at each scale, pooled where a grid is given."""

    scales: Sequence[int]
    filters: str = "random"
    grid: int | None = None
    depthwise: bool = True

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> list[Maps]:
        kernels = [
            ReceptiveField(s, self.filters, self.depthwise, name=f"field{s}")(x.shape[-1])
            for s in self.scales
        ]
        norms = [batch_norm(x, train=train, name=f"norm{s}") for s in self.scales]
        if not self.depthwise:
            maps = [nn.relu(norm(ops.conv(x, k))) for norm, k in zip(norms, kernels, strict=True)]
            return [pool(branch, self.grid) for branch in maps] if self.grid else maps
        if self.is_initializing():  # The variables must exist before the branches read them.
            for norm in norms:
                norm(x)
        maps, statistics = ops.by_channel(
            functools.partial(_branches, self.grid, train),
            x.transpose(1, 2, 0, 3),
            kernels,
            [norm.variables for norm in norms],
            mixes_examples=train,
        )
        if train and not self.is_initializing():
            for scale, updated in zip(self.scales, statistics, strict=True):
                self.put_variable("batch_stats", f"norm{scale}", updated)
        return [branch.transpose(2, 0, 1, 3) for branch in maps]


def _branches(
    grid: int | None,
    train: bool,
    x: Float[Array, "height width batch *channels"],
    kernels: list[Array],
    norms: list[Variables],
) -> tuple[list[Array], list[Variables]]:
    """Return each branch's maps, and its BatchNorm's running statistics."""
    norm = batch_norm(x, train=train, axis=tuple(range(3, x.ndim)), parent=None)
    maps, statistics = [], []
    for response, variables in zip(ops.depthwise_bank(x, kernels), norms, strict=True):
        y, updated = norm.apply(variables, response, mutable="batch_stats")
        maps.append(ops.adaptive_average_pool(nn.relu(y), grid) if grid else nn.relu(y))
        statistics.append(updated["batch_stats"])
    return maps, statistics
