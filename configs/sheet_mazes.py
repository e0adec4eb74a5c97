"""A sheet that learns mazes of 11×11, and solves far larger ones by running for longer.

tide train --config=sheet_mazes

It makes eight attempts, and keeps the one that does best on validation mazes of 61×61.
docs/sheet.md has the scores and the time.
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "sheet_mazes"
    config.data.maze_side = 11
    config.data.validation_side = 61
    config.data.batch_size = 16

    model = config.model
    model.kind = "sheet"
    model.d_model = 32
    model.tau_e, model.tau_i = 1.5, 1.0
    model.noise = 0.1
    model.recurrent_radius = 1.0

    config.loss.anytime = 1.0
    config.loss.ei_weight = 0.0
    config.optim.kind = "muon"
    config.optim.lr = 0.025
    config.optim.warmup_steps = 100
    config.train.steps = 48_000
    config.train.attempt_steps = 6000
    config.train.log_every = 200
    config.train.monitor_every = 200
    config.train.eval_every = 0
    return config
