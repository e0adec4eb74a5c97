"""A circuit that learns to search, on Sudoku puzzles that it draws itself.

tide train --config=sudoku

It also trains on any other exact-cover problem. docs/search.md has the scores and the time.
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "sudoku"
    config.data.batch_size = 8

    model = config.model
    model.kind = "search"
    model.d_model = 32
    model.tau_e = model.tau_i = 1.0
    model.noise = 0.1
    model.recurrent_radius = 1.0

    sheet = model.sheet
    sheet.span, sheet.lead, sheet.pool = 10, 10, 8
    sheet.settle_weight, sheet.rate_weight = 0.0, 0.0

    config.loss.anytime = 1.0
    config.loss.ei_weight = 0.0
    config.optim.kind = "muon"
    config.optim.lr = 0.016
    config.optim.warmup_steps = 100
    config.train.steps = 12_000
    config.train.log_every = 250
    config.train.monitor_every = 250
    config.train.eval_every = 0
    config.train.checkpoint_every = 3000
    config.eval.batch_size = 8
    return config
