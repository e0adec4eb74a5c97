"""CTM on the demo's backbone, data, neurons, ticks and optimiser, with about as many parameters.

tide train --config=ctm_demo
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("demo")
    model = config.model
    model.kind = "ctm"
    model.nlm_hidden = 8
    model.ctm.synapse_depth = 5
    model.ctm.output_pairs = 256
    model.ctm.action_pairs = 128
    return config
