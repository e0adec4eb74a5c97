"""The loop over ticks. Training, prediction and recording all run their step through `rollout`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree

# A compiled loop has one batch size. So the ticks run in a few loops of falling size, and the
# unfinished examples move on to the next as soon as they fit. Each loop compiles the step again.
_BATCH_DIVISORS = (1, 1.5, 2, 3, 6, 16)


class Tick(NamedTuple):
    """What a step is told.

    Attributes:
        now: How many ticks have run.
        given: This tick's row of what `rollout` was given, such as its noise.
        stride: How many ticks to run in one go. It is None, for one, unless `Until.every` is more.
    """

    now: Int[Array, ""]
    given: PyTree = None
    stride: Int[Array, ""] | None = None


Step = Callable[[PyTree, PyTree, Tick], tuple[PyTree, PyTree]]
"""From (context, state, tick) to the next state and the tick's outputs."""


class Until(NamedTuple):
    """A rule that stops each example by itself, as when it is certain or has settled.

    Attributes:
        look: From (notes, outputs, ticks run) to the new notes, and which examples are done.
        notes: What the rule remembers before the first tick. Each array leads with the batch.
        every: The ticks between two looks.
        shrinks: Whether to drop finished examples from the batch. It costs time to compile.
    """

    look: Callable[[PyTree, PyTree, Array], tuple[PyTree, Bool[Array, "batch"]]]
    notes: PyTree
    every: int = 1
    shrinks: bool = False


class Rolled(NamedTuple):
    """The result of a rollout.

    Attributes:
        outputs: The step's outputs, stacked over the kept ticks. An example that has stopped
            repeats its last.
        state: The state after the last tick; None under `until`.
        ticks_run: How many ticks each example ran; None without `until`.
        notes: The last notes of `until`.
    """

    outputs: PyTree
    state: PyTree = None
    ticks_run: Int[Array, "batch"] | None = None
    notes: PyTree = None


def rollout(
    step: Step,
    context: PyTree,
    state: PyTree,
    ticks: Any,
    *,
    given: PyTree = None,
    kept: Sequence[int] | None = None,
    until: Until | None = None,
    scan: Callable[..., tuple[PyTree, PyTree]] = jax.lax.scan,
) -> Rolled:
    """Run a step again and again.

    Args:
        step: Runs one tick. Every array of its context, state and outputs leads with the batch.
        context: What all ticks share.
        state: The state before the first tick.
        ticks: How many to run. Only a Python integer gives a gradient, and a traced one keeps no
            outputs. Under `until` it is each example's limit, (batch,).
        given: Arrays with a row for each tick.
        kept: The ticks whose outputs are kept, counted from 1. The default is all. With `kept`,
            which `until` needs, memory does not grow with the ticks.
        until: A rule that may stop an example before its limit.
        scan: Takes the place of `jax.lax.scan`, as one that is tuned for the gradient does.
    """

    def step_at(context: PyTree, state: PyTree, tick: Tick) -> tuple[PyTree, PyTree]:
        row = jax.tree.map(lambda x: jnp.asarray(x)[tick.now], given)
        return step(context, state, tick._replace(given=row))

    if until is not None:
        assert kept is not None
        run = functools.partial(_until_done, step_at, kept, until._replace(notes=None))
        batch = (context, state, ticks, until.notes)
        return run(*batch) if until.every == 1 else _by_example(run, batch)
    if not isinstance(ticks, int):
        last = jax.lax.fori_loop(0, ticks, lambda i, x: step_at(context, x, Tick(i))[0], state)
        return Rolled(None, last)
    rows = (jnp.arange(ticks), given)
    if kept is None:
        state, outputs = scan(lambda x, row: step(context, x, Tick(*row)), state, rows)
        return Rolled(outputs, state)

    def keep(carry: PyTree, row: PyTree) -> tuple[PyTree, None]:
        state, outputs = step(context, carry[0], Tick(*row))
        slot = jnp.searchsorted(jnp.asarray(kept), row[0] + 1)
        return (state, jax.tree.map(lambda x, y: x.at[slot].set(y), carry[1], outputs)), None

    (state, outputs), _ = scan(keep, (state, _room_for(step_at, context, state, kept)), rows)
    return Rolled(outputs, state)


def _room_for(step: Step, context: PyTree, state: PyTree, kept: Sequence[int]) -> PyTree:
    _, outputs = jax.eval_shape(step, context, state, Tick(jnp.int32(0)))
    return jax.tree.map(lambda x: jnp.zeros((len(kept), *x.shape), x.dtype), outputs)


class _Running(NamedTuple):
    """The examples in the present loop."""

    place: Int[Array, "rows"]
    """Where each is in the whole batch."""
    left: Int[Array, "rows"]
    """How many more ticks each may run; 0 once it has finished."""
    state: PyTree


def _until_done(
    step: Step,
    kept: Sequence[int],
    until: Until,
    context: PyTree,
    state: PyTree,
    limits: Array,
    notes: PyTree,
) -> Rolled:
    batch, numbers = len(limits), jnp.asarray(kept)
    record = Rolled(_room_for(step, context, state, kept), None, jnp.zeros(batch, jnp.int32), notes)
    now, rows = jnp.int32(0), _Running(jnp.arange(batch), limits.astype(jnp.int32), state)

    def advance(context: PyTree, carry: PyTree) -> PyTree:
        now, rows, record = carry
        stride = None if until.every == 1 else jnp.minimum(until.every, rows.left.max())
        state, outputs = step(context, rows.state, Tick(now, stride=stride))
        later = now + (1 if stride is None else stride)
        notes, done = until.look(_rows_of(record.notes, rows.place), outputs, later)

        # Rows that have finished write past the record's end, which is dropped.
        place, slot = jnp.where(rows.left > 0, rows.place, batch), jnp.searchsorted(numbers, later)
        record = Rolled(
            jax.tree.map(lambda x, y: x.at[slot, place].set(y, mode="drop"), record[0], outputs),
            None,
            record.ticks_run.at[place].set(later, mode="drop"),
            jax.tree.map(lambda x, y: x.at[place].set(y, mode="drop"), record.notes, notes),
        )
        left = jnp.where(done, 0, jnp.maximum(rows.left - (later - now), 0))
        return later, _Running(rows.place, left, state), record

    divisors = _BATCH_DIVISORS if until.shrinks else (1,)
    sizes = sorted({math.ceil(batch / divisor) for divisor in divisors}, reverse=True)
    for room in [*sizes[1:], 0]:
        now, rows, record = jax.lax.while_loop(
            lambda carry, room=room: (carry[1].left > 0).sum() > room,  # type: ignore[misc]
            functools.partial(advance, context),
            (now, rows, record),
        )
        context, rows = _rows_of((context, rows), jnp.argsort(rows.left == 0)[:room])
    assert record.ticks_run is not None
    last = jnp.searchsorted(numbers, record.ticks_run)
    held = jnp.minimum(jnp.arange(len(kept))[:, None], last[None]), jnp.arange(batch)[None]
    return record._replace(outputs=_rows_of(record.outputs, held))


def _by_example(run: Callable[..., Rolled], batch: PyTree) -> Rolled:
    """Give each example a loop of its own, so that its looks fall where they would if it ran alone.

    On a CPU the examples run one after another, and one that has stopped costs nothing more. On an
    accelerator they run side by side, and a batch takes as long as its slowest.
    """

    def alone(example: PyTree) -> Rolled:
        return run(*jax.tree.map(lambda x: x[None], example))

    is_cpu = jax.default_backend() == "cpu"
    each = jax.lax.map(alone, batch) if is_cpu else jax.vmap(alone)(batch)
    outputs = jax.tree.map(lambda x: x[:, :, 0].swapaxes(0, 1), each.outputs)
    return Rolled(outputs, None, *jax.tree.map(lambda x: x[:, 0], (each.ticks_run, each.notes)))


def _rows_of(tree: PyTree, index: Any) -> PyTree:
    return jax.tree.map(lambda x: x[index], tree)
