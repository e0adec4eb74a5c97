"""A bare circuit under Dale's principle that weighs noisy evidence, and is certified stable.

tide train --config=decision
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "decision"
    config.data.batch_size = 128

    model = config.model
    model.input, model.readout = "direct", "rates"
    model.current_norm = model.nlm = model.self_connections = False
    model.lateral_steps = 0
    model.memory = "off"
    model.ticks = 40
    model.dropout = 0.0
    model.d_model = 100
    model.tau_e = model.tau_i = 5.0
    model.noise = 0.02
    model.recurrent_radius = 0.6

    config.loss.lds_weight = 1.0
    config.loss.lds_margin = 0.95
    config.loss.ei_weight = config.loss.game_weight = 0.0
    config.optim.lr = 5e-3
    config.optim.warmup_steps = 100
    config.optim.betas = (0.9, 0.99)
    config.train.steps = 3000
    config.train.log_every = 100
    config.train.eval_every = 500
    return config
