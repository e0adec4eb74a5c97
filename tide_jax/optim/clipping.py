"""Gradient clipping for each part of a model."""

from collections.abc import Mapping

import optax
from jaxtyping import PyTree

from tide_jax.optim.paths import first_match, map_with_path


def clip_by_group_norm(
    groups: Mapping[str, str], limits: Mapping[str, float]
) -> optax.GradientTransformation:
    """Scale each group's gradient g by min(1, limit / ‖g‖).

    Args:
        groups: Maps glob patterns over parameter paths to group names; the first match counts.
        limits: The limit of each group. One that has none, or 0, is left alone.

    Returns:
        An Optax transformation.
    """

    def transform(updates: PyTree, _: PyTree) -> PyTree:
        names = map_with_path(lambda path, _: first_match(groups, path) or "", updates)
        clips = {
            name: optax.clip_by_global_norm(limits[name]) if limits.get(name) else optax.identity()
            for name in ("", *groups.values())
        }
        clip = optax.partition(clips, names)
        return clip.update(updates, clip.init(updates))[0]

    return optax.stateless(transform)
