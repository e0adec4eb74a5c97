"""A sheet for your own problem, with a label at each pixel of a picture or step of a sequence.

tide train --config=sheet --config.data.dir=cells    # It holds images/ and masks/.
tide_jax.train("sheet", "runs/mine", task=tide_jax.tasks.from_arrays(train=(pictures, masks)))

docs/sheet.md says what makes a problem carry over to larger inputs.
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "masks"
    config.data.batch_size = 16

    model = config.model
    model.kind = "sheet"
    model.d_model = 16
    model.tau_e, model.tau_i = 1.5, 1.0
    model.noise = 0.1
    model.recurrent_radius = 1.0
    model.sheet.span, model.sheet.lead, model.sheet.lifetime = 32, 40, 3.0
    model.sheet.rate_weight = 0.1

    config.loss.anytime = 1.0
    config.loss.ei_weight = 0.0
    config.optim.kind = "muon"
    config.optim.lr = 0.025
    config.optim.warmup_steps = 100
    config.train.steps = 8000
    config.train.log_every = 250
    config.train.monitor_every = 250
    config.train.eval_every = 0
    config.train.checkpoint_every = 2000
    config.eval.batch_size = 16
    return config
