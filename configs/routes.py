"""A sheet that learns a wave on fields of 13×13, and finds shortest routes on maps of any size.

tide train --config=routes

docs/routes.md has the scores and the time.
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "routes"
    config.data.maze_side = 13
    config.data.validation_side = 61
    config.data.batch_size = 16

    model = config.model
    model.kind = "sheet"
    model.d_model = 16
    model.tau_e = model.tau_i = 1.0
    model.noise = 0.1
    model.recurrent_radius = 1.0

    sheet = model.sheet
    sheet.stencil, sheet.walls, sheet.input_reach = "cross", True, 0
    sheet.span, sheet.grade_every = 24, 4
    sheet.lead, sheet.lead_share, sheet.pool = 60, 0.33, 0
    sheet.settle_weight, sheet.rate_weight = 0.0, 0.1
    sheet.patience, sheet.ticks_per_place = 34, 1

    config.loss.anytime = 1.0
    config.loss.ei_weight = 0.0
    config.optim.kind = "muon"
    config.optim.lr = 0.018
    config.optim.warmup_steps = 100
    config.train.steps = 10_000
    config.train.log_every = 250
    config.train.monitor_every = 250
    config.train.eval_every = 0
    config.train.checkpoint_every = 5000
    config.eval.batch_size = 16
    return config
