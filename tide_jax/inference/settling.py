"""Stop each example once its answers have stopped changing."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tide_jax.models.base import Settling
from tide_jax.rollout import Until

CHECK_EVERY = 17
"""Ticks between two looks at the answers. It is a prime, so that a short cycle shows as change."""
VALUE_TOLERANCE = 0.01
"""A value counts as unchanged within this many deviations of the training targets."""
LOGIT_TOLERANCE = 0.1
"""A class's logit counts as still if it moves by less than this between two looks."""

_FLICKERS, _IGNORED_SHARE = 6, 0.01
"""An answer that has changed so often only flickers. This share of such answers is ignored."""
_LEAST_KEPT, _MOST_KEPT, _KEPT_LOGITS = 4, 32, 2**20
_SPARE_TICKS = 100


class Progress(NamedTuple):
    """What is remembered of each example between two looks.

    Attributes:
        watched: The outputs whose answers count.
        places: How many places a signal can pass through.
        logits: Those at the last look.
        reference: The logits when the answers last changed.
        changed_at: The tick at which they did.
        moved_at: The tick at which a logit last left its range, whether or not an answer changed.
        range: The lowest and highest that each logit has been since the answers changed.
        changes: How often each answer has changed.
        settled: Whether the example has settled.
    """

    watched: Bool[Array, "batch outputs"]
    places: Int[Array, "batch"]
    logits: Float[Array, "batch outputs width"]
    reference: Float[Array, "batch outputs width"]
    changed_at: Int[Array, "batch"]
    moved_at: Int[Array, "batch"]
    range: Float[Array, "batch 2 outputs width"]
    changes: Int[Array, "batch outputs"]
    settled: Bool[Array, "batch"]


def tick_limit(rule: Settling, places: Any) -> Any:
    """Return the ticks after which an example of so many places is given up."""
    return rule.most_ticks or rule.ticks_per_place * places + rule.patience + _SPARE_TICKS


def kept_ticks(limit: int, logits: int) -> tuple[int, ...]:
    """Return the ticks whose logits are kept: a few, at even ratios, with the limit as the last.

    An example with very many `logits` at a tick keeps fewer ticks.
    """
    count = min(max(_KEPT_LOGITS // logits, _LEAST_KEPT), _MOST_KEPT)
    checks = np.geomspace(1, max(limit / CHECK_EVERY, 1), count)[:-1].round().astype(int)
    return (*sorted({int(x) for x in checks * CHECK_EVERY if x < limit}), limit)


def until_settled(
    rule: Settling, watched: Bool[Array, "batch outputs"], places: Array, width: int
) -> Until:
    """Return the rule that stops an example whose logits have been still for long enough.

    Unchanged answers alone prove little, since a signal can travel far without changing any. But
    some logits never stop oscillating, so one is still if it stays within the range that it has had
    since the answers last changed. A few answers that keep changing are ignored. Failing that, an
    example stops once its answers have stood for a tick for each place, in which time a
    signal could have passed through all of them.

    Args:
        rule: The model's patience.
        watched: The outputs whose answers count.
        places: How many places each example's signals can pass through.
        width: The number of logits that an output has.
    """

    def look(before: Progress, logits: Array, now: Array) -> tuple[Progress, Array]:
        logits, watched = logits.reshape(before.logits.shape), before.watched
        differs = differ(logits, before.reference)
        changes = before.changes + differ(logits, before.logits)
        flickers = watched & (changes >= _FLICKERS) & (width > 1)  # A value may be creeping.
        flickers &= (flickers.sum(1) <= _IGNORED_SHARE * watched.sum(1))[:, None]
        changed = (differs & watched & ~flickers).any(1)
        low, high = before.range[:, 0], before.range[:, 1]
        is_moving = jnp.maximum(low - logits, logits - high).max(-1) > LOGIT_TOLERANCE
        changed_at = jnp.where(changed, now, before.changed_at)
        moved_at = jnp.where(changed | (is_moving & watched).any(1), now, before.moved_at)
        is_still = now - moved_at >= rule.patience
        has_stood = now - changed_at >= jnp.maximum(rule.patience, before.places)
        settled = (is_still | has_stood) & (rule.patience > 0)
        wider = jnp.stack([jnp.minimum(low, logits), jnp.maximum(high, logits)], 1)
        reference = jnp.where(changed[:, None, None], logits, before.reference)
        seen = jnp.where(changed[:, None, None, None], logits[:, None], wider)
        after = Progress(
            watched, before.places, logits, reference, changed_at, moved_at, seen, changes, settled
        )
        return after, settled

    def differ(logits: Array, others: Array) -> Array:
        if width == 1:
            return jnp.abs(logits - others)[..., 0] > VALUE_TOLERANCE
        return logits.argmax(-1) != others.argmax(-1)

    logits = jnp.zeros((*watched.shape, width), jnp.float32)
    never, changes = jnp.zeros(watched.shape[0], jnp.int32), jnp.zeros(watched.shape, jnp.int32)
    seen = jnp.stack([logits, logits], 1)
    first = Progress(watched, places, logits, logits, never, never, seen, changes, ~watched.any(1))
    return Until(look, first, CHECK_EVERY)
