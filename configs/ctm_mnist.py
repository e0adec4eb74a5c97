"""CTM's small-image architecture, at the neurons and optimiser of TIDE's MNIST recipe.

tide train --config=ctm_mnist
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("mnist")
    model = config.model
    model.kind = "ctm"
    model.backbone.kind = "resnet"
    model.backbone.layers = 18
    model.backbone.stages = 1
    model.d_attn = 64
    model.heads = 16
    model.nlm_window = 15
    model.nlm_hidden = 64
    model.ctm.synapse_depth = 5
    model.ctm.output_pairs = 256
    model.ctm.action_pairs = 512
    return config
