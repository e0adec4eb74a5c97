"""How a batch is spread over devices, as far as traced code can tell."""

import math
from typing import Any

import jax


def device_shares(batch: Any) -> int:
    """Guess over how many devices the batch is split. Only speed depends on the answer."""
    if not isinstance(batch, int) or jax.sharding.get_abstract_mesh().manual_axes:
        return 1  # Symbolic, as in an export, or already one device's share.
    return math.gcd(batch, jax.device_count())
