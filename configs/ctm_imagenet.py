"""CTM's ImageNet architecture, with the optimiser of TIDE's ImageNet recipe.

tide train --config=ctm_imagenet --config.data.dir=DIR

The paper also trains both models for longer: --config.train.steps=200000, or 500000.
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("imagenet")
    model = config.model
    model.kind = "ctm"
    model.backbone.kind = "resnet"
    model.backbone.layers = 152
    model.backbone.stages = 4
    model.nlm_hidden = 64
    model.ctm.synapse_depth = 8
    model.ctm.output_pairs = 8196
    model.ctm.action_pairs = 2048
    # TIDE's stabilisers are no part of CTM.
    model.tbptt = 0
    model.sync_decay_init = 0.0
    model.sync_clamp = 0.0
    return config
