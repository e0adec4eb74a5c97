"""Many ticks of a sheet of circuits in one call to `sheet.cc`.

At each place that is inside, a tick is

    h = scale · RMSNorm_X(kernel ∗ r + drive) + noise · draw,   r ← (1 − share)·r + share·ReLU(h),

where X is the neuron's population. Elsewhere r is 0. The plain twin is `Circuit.step`. Unlike the
other kernels, this one has no forward-mode derivative.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from tide_jax.ops import native
from tide_jax.ops.noise import BYTES_DEVIATION, Seeds

Rates = Float[Array, "batch rows columns neurons"]
Inside = Bool[Array, "batch rows columns"]

_LANES = 16


class Neurons(NamedTuple):
    """The constants of a place's neurons, one value for each."""

    share: np.ndarray
    """Δt/τ."""
    noise: np.ndarray
    """The deviation of the noise on the current."""
    is_first: np.ndarray
    """Whether the neuron is in the first of the two populations."""


def is_built(neurons: int) -> bool:
    """Build and load the kernel for so many neurons a place, and say whether that worked."""
    return _calls(neurons) is not None


def advance(
    rates: Rates,
    drive: Rates,
    inside: Inside,
    kernel: Float[Array, "taps 3 neurons neurons"],
    scale: Float[Array, "neurons"],
    neurons: Neurons,
    seeds: Seeds,
    ticks: int | Int[Array, ""],
) -> Rates:
    """Return the rates after so many ticks. `is_built` must hold.

    Args:
        rates: Before the first tick.
        drive: The input to each neuron, the same at every tick.
        inside: Which places are part of the example. The others cost next to nothing.
        kernel: The signed weights, as (row, column, source, target), with 3 rows or 1.
        scale: The gain of the RMSNorm.
        neurons: The neurons' constants.
        seeds: Of each example's noise; see `noise.draw`.
        ticks: How many. Only with a Python integer is there a gradient.
    """
    count = rates.shape[-1]
    spare = -count % _LANES

    def padded(x: ArrayLike, axes: int = 1) -> Array:
        return jnp.pad(x, [(0, 0)] * (np.ndim(x) - axes) + [(0, spare)] * axes)

    share, noise, is_first = neurons
    constants = np.array([share, noise / BYTES_DEVIATION, is_first, ~is_first], "float32")
    table = padded(jnp.concatenate([scale[None], constants]))

    def run(kernel: Array, table: Array, count: Array, *own: Array) -> Array:
        if isinstance(ticks, int) and ticks:
            return _differentiable(ticks, kernel, table, *own)
        return _forward(kernel, table, *own, count, kept=0)[0]

    shared = (padded(kernel, 2), table, jnp.int32(ticks))
    own = (inside, seeds, padded(rates), padded(drive))
    return native.on_each_device(run, shared, own)[..., :count]


def _calls(neurons: int) -> dict[str, str] | None:
    source = Path(__file__).with_suffix(".cc")
    return native.load(source, ("advance", "gradient"), f"-DNEURONS={neurons + -neurons % _LANES}")


def _call(name: str, shapes: list[tuple[int, ...]], *operands: Array) -> Any:
    calls = _calls(shapes[0][-1])
    assert calls is not None
    results = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]
    return jax.ffi.ffi_call(calls[name], results, vmap_method="sequential")(*operands)


def _forward(*operands: Array, kept: int) -> Any:
    """Return the last rates, and the first rates and the currents of `kept` ticks."""
    shape = operands[-2].shape
    return _call("advance", [shape, (max(kept, 1), *shape), (kept, *shape)], *operands)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _differentiable(ticks: int, *operands: Array) -> Array:
    return _forward(*operands, jnp.int32(ticks), kept=0)[0]


def _with_trail(ticks: int, *operands: Array) -> tuple[Array, Any]:
    last, *trail = _forward(*operands, jnp.int32(ticks), kept=ticks)
    return last, (operands[:4], trail)


def _backward(_: int, kept: Any, dlast: Array) -> tuple[Array | None, ...]:
    (kernel, table, *rest), trail = kept
    shapes = [dlast.shape, dlast.shape, kernel.shape, table.shape[1:]]
    drates, ddrive, dkernel, dscale = _call("gradient", shapes, kernel, table, *rest, dlast, *trail)
    return dkernel, jnp.zeros_like(table).at[0].set(dscale), None, None, drates, ddrive


_differentiable.defvjp(_with_trail, _backward)
