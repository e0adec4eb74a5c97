"""The optimiser of a run."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import optax
from jaxtyping import Array

from tide_jax import ops
from tide_jax.config import Config
from tide_jax.errors import TideError
from tide_jax.models.base import Classifier, is_decayed
from tide_jax.optim.clipping import clip_by_group_norm
from tide_jax.optim.muon import muon_beside
from tide_jax.optim.paths import first_match, map_with_path
from tide_jax.optim.projection import project


def learning_rate(config: Config) -> optax.Schedule:
    """Make the schedule: a linear rise to `optim.lr`, and then a cosine to 0.

    Args:
        config: A whole config. The cosine ends at its `train.steps`, or with each attempt.

    Returns:
        A function from the number of earlier updates to the rate.
    """
    peak, warmup = config.optim.lr, config.optim.warmup_steps
    steps = config.train.attempt_steps if config.train.has_attempts else config.train.steps
    end = max(steps, warmup + 1)
    return optax.warmup_cosine_decay_schedule(peak / (warmup + 1), peak, warmup, end)


def build_optimiser(
    config: Config, model: Classifier, optimiser: Any = None
) -> optax.GradientTransformation:
    """Return the chain: clip by part, clip the whole, AdamW, project onto the model's bounds.

    Args:
        config: The `optim` options, and the run's length.
        model: Gives the parts and the bounds.
        optimiser: Replaces AdamW or Muon: an Optax optimiser, or a function from a schedule to one.

    Returns:
        An Optax transformation.
    """
    options = config.optim
    backbone_scale = 0.0 if config.model.backbone.frozen else options.backbone_lr_scale
    return optax.chain(
        clip_by_group_norm(model.parts(), dataclasses.asdict(options.group_clip)),
        optax.clip_by_global_norm(options.clip) if options.clip else optax.identity(),
        _named(config, model) if optimiser is None else _own(optimiser, config),
        *([_scale_backbone(model, backbone_scale)] if backbone_scale != 1 else []),
        project(model.bounds()),
    )


def _named(config: Config, model: Classifier) -> optax.GradientTransformation:
    def rate(updates: Any) -> Array:
        """XLA would otherwise compile the schedule into the update of every array."""
        return ops.computed_once(jnp.asarray(learning_rate(config)(updates)))

    adamw = optax.adamw(
        rate,
        *config.optim.betas,
        weight_decay=config.optim.weight_decay,
        mask=lambda params: map_with_path(lambda path, _: is_decayed(path), params),
    )
    if config.optim.kind != "muon":
        return adamw
    return muon_beside(adamw, rate, config.optim.weight_decay, model)


def _own(optimiser: Any, config: Config) -> optax.GradientTransformation:
    made = optimiser(learning_rate(config)) if callable(optimiser) else optimiser
    if not isinstance(made, optax.GradientTransformation):
        raise TideError(
            "An optimiser must be an optax.GradientTransformation, or a function from a learning "
            f"rate to one, not {made!r}."
        )
    return made


def _scale_backbone(model: Classifier, factor: float) -> optax.GradientTransformation:
    def scale(path: str, update: Array) -> Array:
        return factor * update if first_match(model.parts(), path) == "backbone" else update

    return optax.stateless(lambda updates, _: map_with_path(scale, updates))
