"""Centre-surround filters along time, at scales from one step to hundreds."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.config.model import BackboneConfig
from tide_jax.layers import linear
from tide_jax.models.backbones.blocks import batch_norm
from tide_jax.models.backbones.sequences import Positions, Tokens
from tide_jax.models.padding import is_real

Steps = Float[Array, "batch length channels"]

_TAPS = 9
_MIXING_SPACINGS = (2, 8)


class TimeScales(nn.Module):
    """A token for each step, which says how the series around it differs from it at each scale.

    At scale j the series is smoothed over about 2^j steps, and a learned filter compares each step
    with eight others that lie 2^j steps apart. Gaps and padding take no part in either. Two more
    layers then mix those responses, the step's own values and its gaps, over nearby steps.
    """

    config: BackboneConfig

    @nn.compact
    def __call__(
        self, steps: Steps, present: Array | None, lengths: Array | None, *, train: bool
    ) -> Tokens:
        features, scales = self.config.features, self.config.time_scales
        weight = jnp.ones_like(steps[:1]) if present is None else present.astype(steps.dtype)
        real = None if lengths is None else is_real(lengths, steps)[..., None]

        def activate(x: Array, name: str) -> Array:
            mask = None if real is None else jnp.broadcast_to(real, x.shape)
            x = nn.relu(batch_norm(x, train=train, name=name)(x, mask=mask))
            return x if real is None else jnp.where(real, x, 0)

        width = features // (scales + 1)
        own = steps if present is None else jnp.concatenate([steps, 1 - weight], -1)
        smooth, responses = steps, [linear(features - scales * width, "own", bias=False)(own)]
        for scale in range(scales):
            around = zip(*(_shifted(x, _TAPS, 2**scale) for x in (smooth, weight)), strict=True)
            contrasts = jnp.concatenate([(x - smooth) * w * weight for x, w in around], -1)
            responses.append(linear(width, f"scale{scale}", bias=False)(contrasts))
            smooth = _blurred(smooth, weight, 2**scale)
        x = activate(jnp.concatenate(responses, -1), "first_norm")
        for spacing in _MIXING_SPACINGS:
            nearby = jnp.concatenate(_shifted(x, 3, spacing), -1)
            mixed = activate(
                linear(features, f"mix{spacing}", bias=False)(nearby), f"norm{spacing}"
            )
            x += mixed
        return Positions(name="positions")(x, lengths) if self.config.positions else x


def _shifted(x: Steps, count: int, spacing: int) -> list[Steps]:
    """Return `count` copies of x, shifted by multiples of `spacing`. The middle one is x."""
    length, reach = x.shape[1], count // 2 * spacing
    padded = jnp.pad(x, [(0, 0), (reach, reach), (0, 0)])
    return [padded[:, start : start + length] for start in range(0, 2 * reach + 1, spacing)]


def _blurred(x: Steps, weight: Steps, spacing: int) -> Steps:
    """Return the mean of each step and its two neighbours at that spacing, of those present."""

    def blur(x: Steps) -> Steps:
        before, here, after = _shifted(x, 3, spacing)
        return before + 2 * here + after

    return blur(x * weight) / blur(weight).clip(1)
