"""The optimiser of a run."""

import dataclasses

import optax
from jaxtyping import Array

from tide_jax.config import Config
from tide_jax.models.base import Classifier, is_decayed
from tide_jax.optim.clipping import clip_by_group_norm
from tide_jax.optim.paths import first_match, map_with_path
from tide_jax.optim.projection import project


def learning_rate(config: Config) -> optax.Schedule:
    """Return the rate by the count of earlier updates: a linear rise, then a cosine to 0."""
    peak, warmup = config.optim.lr, config.optim.warmup_steps
    end = max(config.train.steps, warmup + 1)
    return optax.warmup_cosine_decay_schedule(peak / (warmup + 1), peak, warmup, end)


def build_optimiser(config: Config, model: Classifier) -> optax.GradientTransformation:
    """Return the chain: clip by part, clip the whole, AdamW, project onto the model's bounds."""
    options = config.optim
    return optax.chain(
        clip_by_group_norm(model.parts(), dataclasses.asdict(options.group_clip)),
        optax.clip_by_global_norm(options.clip) if options.clip else optax.identity(),
        optax.adamw(
            learning_rate(config),
            *options.betas,
            weight_decay=options.weight_decay,
            mask=lambda params: map_with_path(lambda path, _: is_decayed(path), params),
        ),
        *(
            [_scale_backbone(model, options.backbone_lr_scale)]
            if options.backbone_lr_scale != 1
            else []
        ),
        project(model.bounds()),
    )


def _scale_backbone(model: Classifier, factor: float) -> optax.GradientTransformation:
    def scale(path: str, update: Array) -> Array:
        return factor * update if first_match(model.parts(), path) == "backbone" else update

    return optax.stateless(lambda updates, _: map_with_path(scale, updates))
