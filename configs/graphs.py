"""A circuit at every node, which learns on small graphs and runs on large ones until it settles.

tide_jax.train("graphs", "runs/graphs", task=tide_jax.tasks.from_graphs(train=graphs))
tide train --config=graphs --config.data.name=mine:task    # A task that mine.py defines.

docs/graphs.md has the scores and the time.
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.batch_size = 32

    model = config.model
    model.kind = "graph"
    model.d_model = 16
    model.tau_e, model.tau_i = 1.5, 1.0
    model.noise = 0.1
    model.recurrent_radius = 1.0

    sheet = model.sheet
    sheet.lead, sheet.lead_share, sheet.pool = 40, 0.5, 0
    sheet.rate_weight, sheet.input_init_scale = 0.1, 1.0

    config.loss.anytime = 1.0
    config.loss.ei_weight = 0.0
    config.optim.kind = "muon"
    config.optim.lr = 0.025
    config.optim.warmup_steps = 100
    config.train.steps = 4000
    config.train.log_every = 250
    config.train.monitor_every = 250
    config.train.eval_every = 0
    config.train.checkpoint_every = 2000
    config.eval.batch_size = 32
    return config
