"""A bare circuit under Dale's principle that holds three bits, in eight stable states.

tide train --config=flip_flop
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("decision")
    config.data.name = "flip_flop"
    config.data.batch_size = 64

    config.model.ticks = 60
    config.model.tau_e = config.model.tau_i = 3.0
    config.model.noise = 0.05
    config.loss.lds_weight = 0.0  # A certified circuit has only one fixed point.
    config.train.steps = 2000
    return config
