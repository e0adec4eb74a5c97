"""A circuit of the recorded neurons themselves, which predicts what a perturbation will do.

tide_jax.train("recorded", "runs/v1", task=tide_jax.tasks.from_spikes(..., cell_types=...))
tide train --config=recorded --config.data.dir=FILE.nwb --config.data.type_column=cell_type

docs/recorded.md has the scores, the time, and what a fit does not identify.
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "spikes"
    config.data.driven = True
    config.data.batch_size = 32
    config.data.holdout_share = 0.2

    model = config.model
    model.kind = "recorded"
    model.tau_e, model.tau_i = 6.0, 3.0
    model.current_norm = False
    model.recurrent_radius = 0.6

    config.optim.lr = 3e-3
    config.optim.warmup_steps = 100
    config.optim.weight_decay = 0.0
    config.train.steps = 4000
    config.train.log_every = 250
    config.train.monitor_every = 1000
    config.train.eval_every = 0
    config.train.eval_examples = 128
    config.train.checkpoint_every = 2000
    config.eval.batch_size = 32
    return config
