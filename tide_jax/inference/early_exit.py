"""Stop each example at its first tick above a certainty, and stop computing it.

A compiled loop has one batch size. So the ticks run in a few loops of falling size, and the
unfinished examples move on to the next as soon as they fit. The host takes no part.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from tide_jax.errors import TideError
from tide_jax.models.base import Scalar
from tide_jax.tasks.answers import ShapedLogits

Tick = Callable[[PyTree, PyTree, Array], tuple[PyTree, Array, Float[Array, "batch"]]]
"""(context, state, ticks so far) -> (state, logits, certainty)."""

# Finer steps waste fewer rows, but each compiles the tick once more.
_BATCH_DIVISORS = (1, 1.5, 2, 3, 6, 16)


class _Rows(NamedTuple):
    """The examples in the present loop."""

    place: Int[Array, "rows"]
    running: Bool[Array, "rows"]
    state: PyTree


class _Record(NamedTuple):
    """What the whole batch has produced so far."""

    now: Int[Array, ""]
    logits: ShapedLogits
    ticks_run: Int[Array, "batch"]


def check_exit_certainty(threshold: float | None) -> None:
    """Refuse a threshold that is no certainty."""
    if threshold is not None and not 0 <= threshold <= 1:
        raise TideError(f"The exit certainty must be from 0 to 1, such as 0.8, not {threshold}.")


def exit_when_certain(
    tick: Tick,
    context: PyTree,
    state: PyTree,
    mask: Bool[Array, "batch"],
    threshold: Scalar,
    shape: tuple[int, ...],
) -> tuple[ShapedLogits, Int[Array, "batch"]]:
    """Return logits of the given shape, and how many ticks each example ran.

    The ticks that an example did not run repeat its last logits. Rows outside `mask` run none.
    """
    batch = len(mask)
    rows = _Rows(jnp.arange(batch), mask, state)
    record = _Record(jnp.int32(0), jnp.zeros(shape, jnp.float32), jnp.zeros(batch, jnp.int32))
    sizes = sorted({math.ceil(batch / divisor) for divisor in _BATCH_DIVISORS}, reverse=True)
    for room in [*sizes[1:], 0]:
        rows, record = _tick_until_room(tick, context, rows, record, threshold, room)
        kept = jnp.argsort(~rows.running)[:room]
        context, rows = jax.tree.map(lambda x, kept=kept: x[kept], (context, rows))
    held = jnp.minimum(jnp.arange(shape[0])[:, None], record.ticks_run[None] - 1)
    return record.logits[held, jnp.arange(batch)[None]], record.ticks_run


def _tick_until_room(
    tick: Tick, context: PyTree, rows: _Rows, record: _Record, threshold: Scalar, room: int
) -> tuple[_Rows, _Record]:
    """Tick until no more than `room` examples are running, or the ticks are used up."""

    def crowded(carry: tuple[_Rows, _Record]) -> Array:
        rows, record = carry
        return (rows.running.sum() > room) & (record.now < len(record.logits))

    def advance(carry: tuple[_Rows, _Record]) -> tuple[_Rows, _Record]:
        rows, record = carry
        state, logits, certainty = tick(context, rows.state, record.now)
        record = _Record(
            record.now + 1,
            record.logits.at[record.now, rows.place].set(logits),
            record.ticks_run.at[rows.place].add(rows.running.astype(jnp.int32)),
        )
        return _Rows(rows.place, rows.running & ~(certainty > threshold), state), record

    return jax.lax.while_loop(crowded, advance, (rows, record))
