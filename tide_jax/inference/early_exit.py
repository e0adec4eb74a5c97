"""Running a tick at a time: for as many ticks as are asked, or until each example is certain.

A compiled loop has one batch size. So for early exit the ticks run in a few loops of falling size,
and the unfinished examples move on to the next as soon as they fit. The host takes no part.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from tide_jax.errors import TideError
from tide_jax.models.base import Scalar
from tide_jax.tasks.answers import ShapedLogits

Tick = Callable[[PyTree, PyTree, Array], tuple[PyTree, Array, Float[Array, "batch"]]]
"""(context, state, ticks so far) -> (state, logits, certainty). NaN stands for no certainty."""

# Finer steps waste fewer rows, but each compiles the tick once more.
_BATCH_DIVISORS = (1, 1.5, 2, 3, 6, 16)


class Ticked(NamedTuple):
    """What a batch has produced.

    Attributes:
        logits: Of the ticks that are kept. Those that an example did not run repeat its last.
        ticks_run: How many each example ran.
        tick: The one that answers, counted from 1.
        chosen: The logits that answer.
        certainty: Of those.
        settled: For a sheet, whether its answers had stopped changing.
    """

    logits: ShapedLogits
    ticks_run: Int[Array, "batch"]
    tick: Int[Array, "batch"]
    chosen: Float[Array, "batch ..."]
    certainty: Float[Array, "batch"]
    settled: Bool[Array, "batch"] | None = None


class _Rows(NamedTuple):
    """The examples in the present loop."""

    place: Int[Array, "rows"]
    left: Int[Array, "rows"]
    """How many more ticks each may run; 0 once it has finished."""
    state: PyTree


def check_exit_certainty(threshold: float | None) -> None:
    """Refuse a threshold that is no certainty."""
    if threshold is not None and not 0 <= threshold <= 1:
        raise TideError(f"The exit certainty must be from 0 to 1, such as 0.8, not {threshold}.")


def run_ticks(
    tick: Tick,
    context: PyTree,
    state: PyTree,
    most: Int[Array, "batch"],
    threshold: Scalar | None,
    kept: Sequence[int],
    shape: tuple[int, ...],
) -> Ticked:
    """Run each example for its `most` ticks, or until its certainty is above the threshold.

    Memory grows with the `kept` ticks alone. `shape` is that of one tick's logits.
    """
    batch, numbers = len(most), jnp.asarray(kept)
    counts = jnp.zeros(batch, jnp.int32)
    logits = jnp.zeros((len(kept), *shape), jnp.float32)
    record = Ticked(logits, counts, counts + 1, logits[0], jnp.full(batch, -jnp.inf, jnp.float32))
    rows, now = _Rows(jnp.arange(batch), most, state), jnp.int32(0)

    def advance(context: PyTree, carry: PyTree) -> PyTree:
        now, rows, record = carry
        state, logits, certainty = tick(context, rows.state, now)
        record = _noted(record, rows, jnp.searchsorted(numbers, now + 1), logits, certainty)
        left = jnp.maximum(rows.left - 1, 0)
        left = left if threshold is None else jnp.where(certainty > threshold, 0, left)
        return now + 1, _Rows(rows.place, left, state), record

    divisors = (1,) if threshold is None else _BATCH_DIVISORS
    sizes = sorted({math.ceil(batch / divisor) for divisor in divisors}, reverse=True)
    for room in [*sizes[1:], 0]:
        now, rows, record = jax.lax.while_loop(
            lambda carry, room=room: (carry[1].left > 0).sum() > room,  # type: ignore[misc]
            functools.partial(advance, context),
            (now, rows, record),
        )
        running = jnp.argsort(rows.left == 0)[:room]
        context, rows = jax.tree.map(lambda x, running=running: x[running], (context, rows))
    last = jnp.searchsorted(numbers, record.ticks_run)
    held = jnp.minimum(jnp.arange(len(kept))[:, None], last[None])
    return record._replace(logits=record.logits[held, jnp.arange(batch)[None]])


def _noted(record: Ticked, rows: _Rows, slot: Array, logits: Array, certainty: Array) -> Ticked:
    """Add a tick to the record. Rows that have finished write past its end, which is dropped."""
    nowhere = len(record.tick)
    place = jnp.where(rows.left > 0, rows.place, nowhere)
    surer = jnp.where(certainty <= record.certainty[rows.place], nowhere, place)
    ticks_run = record.ticks_run.at[place].add(1, mode="drop")
    return Ticked(
        record.logits.at[slot, place].set(logits, mode="drop"),
        ticks_run,
        record.tick.at[surer].set(ticks_run[rows.place], mode="drop"),
        record.chosen.at[surer].set(logits, mode="drop"),
        record.certainty.at[surer].set(certainty, mode="drop"),
    )
