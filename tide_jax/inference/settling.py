"""Run a sheet until its answers stop changing, and compute no example for longer than that."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tide_jax.models.base import Variables
from tide_jax.models.tide.sheet import Sheet

CHECK_EVERY = 17
"""Ticks between two looks at the answers. It is a prime, so that a short cycle shows as change."""
VALUE_TOLERANCE = 0.01
"""A value counts as unchanged within this many deviations of the training targets."""
LOGIT_TOLERANCE = 0.1
"""A class's logit counts as still if it moves by less than this between two looks."""

_MOST_KEPT = 32
_SPARE_TICKS = 100


class Settled(NamedTuple):
    """What a batch has produced.

    Attributes:
        logits: At the ticks that are kept. Those that an example did not run repeat its last.
        ticks_run: How many each example ran.
        settled: Whether its answers had stopped changing by then.
    """

    logits: Float[Array, "kept batch classes"]
    ticks_run: Int[Array, "batch"]
    settled: Bool[Array, "batch"]


class _Progress(NamedTuple):
    now: Int[Array, ""]
    rates: Array
    logits: Array
    reference: Array
    """The logits when the answers last changed."""
    changed_at: Int[Array, ""]
    moved_at: Int[Array, ""]
    """When a logit last moved, whether or not an answer changed."""


def tick_limit(model: Sheet, places: Any) -> Any:
    """Return the ticks after which an example of so many places is given up."""
    options = model.config.sheet
    return options.ticks_per_place * places + options.patience + _SPARE_TICKS


def kept_ticks(limit: int) -> tuple[int, ...]:
    """Return the ticks whose logits are kept: a few, at even ratios, with the limit as the last."""
    checks = np.geomspace(1, max(limit / CHECK_EVERY, 1), _MOST_KEPT)[:-1].round().astype(int)
    return (*sorted({int(x) for x in checks * CHECK_EVERY if x < limit}), limit)


def settle(
    model: Sheet,
    variables: Variables,
    inputs: Array,
    watched: Bool[Array, "batch places"],
    kept: tuple[int, ...],
    by_size: bool,
) -> Settled:
    """Run each example until its logits have been still for `model.sheet.patience` ticks.

    Unchanged answers alone prove little, since a signal can travel far without changing any. But
    some logits never stop flickering. So an example also stops once its answers have stood for a
    tick for each watched place, in which time a signal could have passed through all of them.

    On a CPU the examples run one after another, so one that has settled costs nothing more. On an
    accelerator they run side by side, and a batch takes as long as its slowest.

    Args:
        model: The sheet.
        variables: Its weights.
        inputs: A normalised batch, of any size.
        watched: The places whose answers count. An example with none is not run.
        kept: From `kept_ticks`. No example runs past the last.
        by_size: Nor past its own `tick_limit`, so that padding changes nothing.
    """
    patience, width = model.config.sheet.patience or kept[-1] + 1, model.encoding.width

    def one(example: Array, watched: Array) -> tuple[Array, Array, Array]:
        drive, (rates,) = model.apply(variables, example[None], method="start")
        limit = tick_limit(model, drive.inside.sum()) if by_size else kept[-1]

        def differ(logits: Array, reference: Array) -> Array:
            if width == 1:
                moved = jnp.abs(logits - reference) > VALUE_TOLERANCE
            else:
                moved = jnp.not_equal(
                    *(x.reshape(-1, width).argmax(1) for x in (logits, reference))
                )
            return (moved & watched).any()

        def has_settled(at: _Progress) -> Array:
            is_still = at.now - at.moved_at >= patience
            has_stood = at.now - at.changed_at >= jnp.maximum(patience, watched.sum())
            return is_still | has_stood | ~watched.any()

        def up_to(at: _Progress, stop: Array) -> tuple[_Progress, Array]:
            def is_running(at: _Progress) -> Array:
                return (at.now < stop) & ~has_settled(at)

            def advance(at: _Progress) -> _Progress:
                now = jnp.minimum(at.now + CHECK_EVERY, stop)
                rates = model.apply(variables, drive, at.rates, now - at.now, method="advance")
                logits = jnp.asarray(model.apply(variables, rates, method="read"))[0]
                changed = differ(logits, at.reference)
                reference = jnp.where(changed, logits, at.reference)
                changed_at = jnp.where(changed, now, at.changed_at)
                step = jnp.abs(logits - at.logits).reshape(-1, width).max(1)
                moved = changed | ((step > LOGIT_TOLERANCE) & watched).any()
                moved_at = jnp.where(moved, now, at.moved_at)
                return _Progress(now, rates, logits, reference, changed_at, moved_at)

            at = jax.lax.while_loop(is_running, advance, at)
            return at, at.logits

        logits, zero = jnp.zeros(drive.inside.size * width), jnp.int32(0)
        first = _Progress(zero, rates, logits, logits, zero, zero)
        last, logits = jax.lax.scan(up_to, first, jnp.minimum(jnp.array(kept, jnp.int32), limit))
        return logits, last.now, has_settled(last)

    if jax.default_backend() == "cpu":
        logits, *rest = jax.lax.map(lambda given: one(*given), (inputs, watched))
    else:
        logits, *rest = jax.vmap(one)(inputs, watched)
    return Settled(logits.swapaxes(0, 1), *rest)
