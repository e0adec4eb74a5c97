"""A bare circuit under Dale's principle, fitted to recorded spikes.

tide train --config=spikes --config.data.dir=FILE.nwb
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("decision")
    config.data.name = "spikes"
    config.data.batch_size = 32
    config.data.holdout_share = 0.2

    config.model.d_model = 64
    config.model.tau_e = config.model.tau_i = 4.0
    config.model.noise = 0.1
    config.model.future = 32
    config.loss.lds_weight = 0.0  # A recording may need more than one fixed point.
    config.optim.weight_decay = 1.0  # A few hundred trials are soon overfitted.
    config.train.steps = 800
    return config
