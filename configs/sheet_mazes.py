"""A sheet that learns small mazes, and solves large ones by running for longer.

tide train --config=sheet_mazes

It takes about four minutes of one core. How well it carries over depends on the seed; docs/sheet.md
has five.
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "sheet_mazes"
    config.data.maze_side = 25
    config.data.batch_size = 16

    model = config.model
    model.kind = "sheet"
    model.d_model = 32
    model.tau_e, model.tau_i = 1.5, 1.0
    model.noise = 0.1
    model.recurrent_radius = 1.0
    model.sheet.first_places = 11 * 11

    config.loss.anytime = 1.0
    config.loss.ei_weight = 0.0
    config.optim.kind = "muon"
    config.optim.lr = 0.025
    config.optim.warmup_steps = 100
    config.train.steps = 6000
    config.train.log_every = 100
    config.train.eval_every = 3000
    return config
